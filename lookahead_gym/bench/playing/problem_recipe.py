"""What the recipes of a table and of an `ExogenousMDP` do alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar, cast

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from lookahead_gym.bench.playing.recipe import Wrapper
from lookahead_gym.envs.base import PlayConfig, SingleEnv, any_config_of, remaining_of
from lookahead_gym.envs.factory import single_env
from lookahead_gym.model.env_layout import Action, EnvLayout, Observation
from lookahead_gym.toolkit.traits import Needs

Config = TypeVar("Config", bound=PlayConfig)


@dataclass(frozen=True)
class ProblemRecipe(Generic[Config]):
    """Part of a `Recipe` that holds its problem, so that no worker reads a file.

    Attributes:
        config: The problem and its settings.
        wrappers: Wrappers to apply, innermost first.
        spec: A registered id that wraps one of ours, to make in place of the plain environment.
        arguments: The arguments for `spec`.
    """

    config: Config
    wrappers: Sequence[Wrapper] = ()
    spec: EnvSpec | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)

    @property
    def layout(self) -> EnvLayout:
        return self.config.layout

    @property
    def days(self) -> tuple[str, ...]:
        return self.config.days

    def for_agent(self, needs: Needs, protocol: str) -> Self:
        changes: dict[str, Any] = {}
        if protocol != self.layout.protocol:
            changes["protocol"] = protocol
        if needs.observes_inputs and not self.config.observes_inputs:
            changes["observe_inputs"] = True
        return self._changed(**changes)

    def make(self, render_mode: str | None = None) -> gym.Env:
        if self.spec:
            rendering = {"render_mode": render_mode} if render_mode else {}
            env = gym.make(self.spec, **{**self.arguments, **rendering})
            made = any_config_of(env)
            if made.layout.protocol != self.layout.protocol:
                raise ValueError(f"{self.spec.id} must pass protocol= on to the id it wraps")
            if made.observes_inputs != self.config.observes_inputs:
                raise ValueError(f"{self.spec.id} must pass observe_inputs= on to the id it wraps")
        else:
            env = single_env(self.config, render_mode)
        for wrapper in self.wrappers:
            env = wrapper(env)
        return env

    def caption(self, obs: Observation, action: Action, reward: float, after: Observation) -> str:
        return ""

    def remaining(self, unwrapped: gym.Env, obs: Observation) -> int:
        return remaining_of(cast(SingleEnv, unwrapped))

    def _changed(self, **changes: Any) -> Self:
        """The recipe with these arguments of `gym.make` changed."""
        config = self.config.under(**{"protocol": self.layout.protocol, **changes})
        arguments = {**self.arguments, **changes} if self.spec else {}
        return replace(self, config=config, arguments=arguments)
