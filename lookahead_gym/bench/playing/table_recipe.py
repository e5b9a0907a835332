"""How to make a run's environment, with any wrappers of the user's."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from lookahead_gym.envs.config import EnvConfig, config_of
from lookahead_gym.envs.single import LookaheadEnv


class EnvRecipe(NamedTuple):
    """What is needed to make a run's environment in another process.

    Attributes:
        config: The problem and its settings.
        wrappers: Wrappers to apply, innermost first.
        spec: A registered id that wraps one of ours, to make in place of the plain environment.
        arguments: The arguments for `spec`.
    """

    config: EnvConfig
    wrappers: Sequence[Callable[[gym.Env], gym.Env]] = ()
    spec: EnvSpec | None = None
    arguments: Mapping[str, Any] = {}

    @property
    def is_wrapped(self) -> bool:
        return bool(self.wrappers or self.spec)

    def make(self) -> gym.Env:
        env: gym.Env = LookaheadEnv(self.config)
        if self.spec:
            env = gym.make(self.spec, **self.arguments)
            if _needs(config_of(env)) != _needs(self.config):
                changes = dict(_needs(self.config).items() - _needs(config_of(env)).items())
                env = gym.make(self.spec, **{**self.arguments, **changes})
        for wrapper in self.wrappers:
            env = wrapper(env)
        return env


def recipe_of(spec: EnvSpec, arguments: Mapping[str, Any], wrappers: Sequence[Any]) -> EnvRecipe:
    env = gym.make(spec, **arguments)
    if not isinstance(env.unwrapped, LookaheadEnv):
        raise ValueError(f"{spec.id} is not a Lookahead environment, nor does it wrap one")
    return EnvRecipe(config_of(env), wrappers, spec, arguments)


def _needs(config: EnvConfig) -> dict[str, Any]:
    """The settings that an agent may require to be different."""
    return {"protocol": config.layout.protocol, "observe_inputs": config.observes_inputs}
