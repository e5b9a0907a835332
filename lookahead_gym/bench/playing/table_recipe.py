"""The recipe of a tabular problem, with any wrappers of the user's."""

import hashlib
from typing import Any, ClassVar, cast

import gymnasium as gym

from lookahead_gym.bench.playing.problem_recipe import ProblemRecipe
from lookahead_gym.envs.config import EnvConfig, day_of
from lookahead_gym.envs.single import LookaheadEnv
from lookahead_gym.model.layout import Layout
from lookahead_gym.systems.battery import Battery


class TableRecipe(ProblemRecipe[EnvConfig]):
    default_agent: ClassVar[str] = "abp"

    @property
    def layout(self) -> Layout:
        return self.config.layout

    @property
    def model(self) -> EnvConfig | None:
        """A wrapper may change what is paid, and the model then says nothing."""
        return None if self.wrappers or self.spec else self.config

    @property
    def baseline(self) -> str:
        if self.layout.exact:
            return "abp"
        return "hedged-mpc" if self.config.errors[-1] else "mpc"

    def make_to_show(self, is_drawn: bool, most_steps: int | None) -> gym.Env:
        shown = self
        if most_steps is not None and not self.config.objective.is_finite:
            shown = self._changed(episode_length=min(self.layout.episode_length, most_steps))
        return shown.make("rgb_array" if is_drawn else "human")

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

    def day(self, unwrapped: gym.Env) -> int:
        return day_of(cast(LookaheadEnv, unwrapped))
