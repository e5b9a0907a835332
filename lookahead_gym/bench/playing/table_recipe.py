"""The recipe of a tabular problem, with any wrappers of the user's."""

import hashlib
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self, cast

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from lookahead_gym._discovery import catalog
from lookahead_gym.bench.playing.recipe import FoundRecipe, Wrapper
from lookahead_gym.bench.playing.sources import source_digests
from lookahead_gym.envs.config import EnvConfig, config_of, day_of, remaining_of
from lookahead_gym.envs.factory import registered_config
from lookahead_gym.envs.single import LookaheadEnv
from lookahead_gym.model.env_layout import Action, Observation
from lookahead_gym.model.layout import Layout
from lookahead_gym.systems.battery import Battery
from lookahead_gym.toolkit.traits import Needs


@dataclass(frozen=True)
class TableRecipe:
    """A `Recipe` that holds its problem, so that no worker reads a file.

    Attributes:
        config: The problem and its settings.
        wrappers: Wrappers to apply, innermost first.
        spec: A registered id that wraps one of ours, to make in place of the plain environment.
        arguments: The arguments for `spec`.
    """

    default_agent: ClassVar[str] = "abp"

    config: EnvConfig
    wrappers: Sequence[Wrapper] = ()
    spec: EnvSpec | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)

    @property
    def layout(self) -> Layout:
        return self.config.layout

    @property
    def days(self) -> tuple[str, ...]:
        return self.config.days

    @property
    def model(self) -> EnvConfig | None:
        """A wrapper may change what is paid, and the model then says nothing."""
        return None if self.wrappers or self.spec else self.config

    @property
    def baseline(self) -> str:
        if self.layout.exact:
            return "abp"
        return "hedged-mpc" if self.config.errors[-1] else "mpc"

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
            made = config_of(env)
            if made.layout.protocol != self.layout.protocol:
                raise ValueError(f"{self.spec.id} must pass protocol= on to the id it wraps")
            if made.observes_inputs != self.config.observes_inputs:
                raise ValueError(f"{self.spec.id} must pass observe_inputs= on to the id it wraps")
        else:
            env = LookaheadEnv(self.config, render_mode)
        for wrapper in self.wrappers:
            env = wrapper(env)
        return env

    def make_to_show(self, is_drawn: bool, most_steps: int | None) -> gym.Env:
        shown = self
        if most_steps is not None and not self.config.objective.is_finite:
            shown = self._changed(episode_length=min(self.layout.episode_length, most_steps))
        return shown.make("rgb_array" if is_drawn else "human")

    def caption(self, obs: Observation, action: Action, reward: float, after: Observation) -> str:
        return ""

    def settings(self) -> dict[str, Any]:
        config = self.config
        recordings = config.problem.recordings
        fit = config.fit
        settings: dict[str, Any] = {
            "lookahead_cost": config.cost,
            "problem": config.problem.mdp.fingerprint,
            "replay": config.problem.played.fingerprint if recordings else None,
        }
        if config.errors[-1]:
            settings["forecast_error"] = list(config.errors)
        if recordings and recordings.forecasts:
            settings["forecasts"] = recordings.forecasts.fingerprint
        if fit and (
            fit.history.forecasts[0] is not None or not isinstance(fit.operation.system, Battery)
        ):
            arrays = fit.history.values, *fit.history.forecasts
            history = b"".join(each.tobytes() for each in arrays if each is not None)
            settings["history"] = hashlib.sha256(history).hexdigest()[:16]
        settings |= self.layout.sight
        if not config.objective.is_finite:
            settings["episode_length"] = self.layout.episode_length
            settings["discount"] = self.layout.discount
        if config.observes_inputs:
            settings["observe_inputs"] = True
        return settings

    def details(self) -> dict[str, Any]:
        return {"horizon": self.layout.period}

    def remaining(self, unwrapped: gym.Env, obs: Observation) -> int:
        return remaining_of(cast(LookaheadEnv, unwrapped))

    def day(self, unwrapped: gym.Env) -> int:
        return day_of(cast(LookaheadEnv, unwrapped))

    def _changed(self, **changes: Any) -> Self:
        """The recipe with these arguments of `gym.make` changed."""
        config = self.config.under(**{"protocol": self.layout.protocol, **changes})
        arguments = {**self.arguments, **changes} if self.spec else {}
        return replace(self, config=config, arguments=arguments)


def find_table(
    family: str | Callable[..., object], arguments: Mapping[str, Any], wrappers: Sequence[Wrapper]
) -> FoundRecipe:
    """The recipe of an id, a function or its name. One that gives no table is refused."""
    if isinstance(family, str) and catalog.wraps_one(family):
        spec = gym.spec(family)
        env = gym.make(spec, **arguments)
        if not isinstance(env.unwrapped, LookaheadEnv):
            raise ValueError(f"{spec.id} is not a Lookahead environment, nor does it wrap one")
        recipe = TableRecipe(config_of(env), wrappers, spec, arguments)
        sources = source_digests(env, arguments)
        names = [spec.entry_point, spec.kwargs.get("problem")]
        names += [each.entry_point for each in spec.additional_wrappers]
        maker = [catalog.load_family(each) for each in names if each]
    else:
        maker = catalog.load_family(catalog.env_defaults(family)["problem"])
        sources = {}  # the problem's fingerprint covers them
        recipe = TableRecipe(registered_config(family, arguments), wrappers)
    system = arguments.get("system")
    if isinstance(system, str):  # its module makes the System, which belongs to no module itself
        system = sys.modules.get(system.partition(":")[0].removesuffix(".py"))
    return FoundRecipe(recipe, maker, parts=(system, *wrappers), sources=sources)
