"""A problem together with the settings that it is played under."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv

from lookahead_gym._base import checks, limits
from lookahead_gym.envs import protocol as kernels
from lookahead_gym.envs.base import LAST_EPISODE, SharedAttributes, any_config_of
from lookahead_gym.envs.inputs import fill_inputs
from lookahead_gym.model.env_layout import PROTOCOLS
from lookahead_gym.model.layout import Layout
from lookahead_gym.model.mdp import TabularMDP, objective_of, tables_of
from lookahead_gym.model.outcomes import cumulative
from lookahead_gym.model.problem import Problem
from lookahead_gym.model.sample_path import (
    ForecastNoise,
    ObservationMask,
    checked_visibility,
    redraw_probabilities,
)
from lookahead_gym.model.window import PADDING, Window, empty_window
from lookahead_gym.systems.fitting import FittedProblem

_DEFAULT_EPISODE_LENGTH = 1000  # steps, after which an infinite-horizon episode is truncated


class EnvConfig:
    """The checked settings that single and vector environments share, and derived values."""

    def __init__(
        self,
        problem: Problem,
        lookahead: int,
        protocol: str,
        feedback: str,
        lookahead_cost: float,
        forecast_error: float | Sequence[float] = 0.0,
        observe_inputs: bool = False,
        episode_length: int | None = None,
        reveals: str = "both",
        hidden: float = 0.0,
    ) -> None:
        self.problem = problem
        mdp = problem.mdp
        self.fit = problem.fit if isinstance(problem, FittedProblem) else None
        lookahead = checks.integer("lookahead", lookahead, 1, limits.MOST_LOOKAHEAD)
        self.errors = checks.errors_by_lead(forecast_error, lookahead)
        self.forecast_noise = _forecast_noise(problem, self.errors)
        recordings = problem.recordings
        shown = recordings.shown if recordings and self.forecast_noise else problem.played
        bounds = 0.0, *mdp.reward_range  # a window's padding is 0
        reveals, hidden = checked_visibility(reveals, hidden)
        self.objective = objective_of(mdp)
        self.layout = Layout(
            n_states=mdp.n_states,
            n_actions=mdp.n_actions,
            horizon=mdp.horizon,
            lookahead=lookahead,
            low=min(bounds),
            high=max(bounds) if any(bounds) else 1.0,
            protocol=checks.choice("protocol", protocol, PROTOCOLS),
            feedback=checks.choice("feedback", feedback, ("requested", "full")),
            fingerprint=mdp.fingerprint,
            allowed=None if mdp.allowed.all() else mdp.allowed,
            exact=self.forecast_noise is None,
            period=mdp.period,
            discount=self.objective.discount,
            episode_length=_episode_length(problem, episode_length),
            reveals=reveals,
            hidden=hidden,
        )
        self.mask = _observation_mask(self.layout, problem, observe_inputs)
        self.cost = checks.number("lookahead_cost", lookahead_cost, 0, limits.MOST_REWARD)
        self.observes_inputs = checks.flag("observe_inputs", observe_inputs)
        if self.observes_inputs:
            self._check_inputs_can_be_observed()
        self.shape = self.layout.shape
        self.outcomes = tables_of(problem.played).outcomes
        self.played = kernels.PlayedTables(
            outcomes=self.outcomes,
            initial=cumulative(problem.played.initial),
            cost=self.cost,
            shown=tables_of(shown).outcomes,
        )
        self.seen = np.zeros(mdp.n_states, np.uint8)

    @property
    def days(self) -> tuple[str, ...]:
        """The recorded days that a replay plays."""
        recordings = self.problem.recordings
        return recordings.names if recordings else ()

    @property
    def issued_ahead(self) -> bool:
        """Whether a replay shows one real forecast of each step at every lead."""
        recordings = self.problem.recordings
        return bool(recordings and recordings.forecasts and self.fit and not self.fit.leads)

    def __reduce__(self) -> tuple[Any, ...]:
        return EnvConfig, tuple(self._arguments().values())

    def under(self, protocol: str, **changes: Any) -> "EnvConfig":
        """A copy of this configuration with `protocol`, and with any other arguments changed."""
        return EnvConfig(**{**self._arguments(), "protocol": protocol, **changes})

    def observation_space(self) -> spaces.Dict:
        space = self.layout.observation_space(bounded=not self.problem.recordings)
        for key, found in self.inputs(np.zeros((1, len(self.new_cursor())), np.int64)).items():
            space[key] = spaces.Box(
                -limits.MOST_REWARD, limits.MOST_REWARD, found.shape[1:], np.float64
            )
        return space

    def new_cursor(self) -> np.ndarray:
        layout = self.layout
        horizon = int(min(layout.horizon, kernels.NEVER))
        cursor = kernels.new_cursor(
            horizon, layout.episode_length, layout.lookahead, layout.protocol, layout.feedback
        )
        if self.problem.recordings:
            cursor[kernels.RECORDINGS] = len(self.problem.recordings.names)
        return cursor

    def begin(
        self,
        cursor: np.ndarray,
        stream: int | None,
        options: Mapping[str, Any] | None,
    ) -> None:
        """Start the cursor's next episode, or the first of a new `stream` of sample paths."""
        state, episode, day = self._read_options(options) if options else (kernels.ANY,) * 3
        if stream is not None:
            cursor[kernels.STREAM] = stream
            cursor[kernels.EPISODE] = 0
        if episode != kernels.ANY:
            cursor[kernels.EPISODE] = episode
        kernels.begin(cursor, self.played.initial, state, day)

    def observe(self, cursor: np.ndarray) -> dict[str, Any]:
        window = empty_window(self.shape)
        kernels.write_one_window(
            self.played.shown, cursor, self.seen, *window, self.forecast_noise, self.mask
        )
        state, step, remaining = cursor.tolist()[kernels.STATE : kernels.REMAINING + 1]
        step = self.objective.step_index(step)
        found = {"state": state, "step": step, "remaining": remaining, **self.as_keys(window)}
        if self.observes_inputs:
            found |= {key: rows[0] for key, rows in self.inputs(cursor[None]).items()}
        return found

    def as_keys(self, window: Window) -> dict[str, np.ndarray]:
        """A window as the entries of an observation, without what is not revealed."""
        states, rewards, next_states = window
        found = {"states": states, "rewards": rewards, "next_states": next_states}
        if self.mask:
            if self.layout.hidden:
                found["known"] = (next_states >= 0).view(np.int8)
            if self.layout.reveals == "rewards":
                next_states.fill(PADDING)
        return found

    def inputs(self, cursors: np.ndarray) -> dict[str, np.ndarray]:
        """The entries that `observe_inputs` adds to an observation, with one row per cursor.

        If the inputs shown can be wrong, the true inputs of the episode's past steps are added too.
        """
        fit = self.fit
        recordings = self.problem.recordings
        if not self.observes_inputs or not fit:
            return {}
        true = shown = recordings.inputs if recordings else fit.inputs
        if recordings and self.forecast_noise:
            shown = recordings.shown_inputs
        found = {"inputs": np.zeros((len(cursors), self.layout.lookahead))}
        fill_inputs(self.played.shown, shown, self.forecast_noise, cursors, False, found["inputs"])
        if self.forecast_noise is not None:
            found["past_inputs"] = np.zeros((len(cursors), self.layout.period))
            fill_inputs(self.outcomes, true, None, cursors, True, found["past_inputs"])
        return found

    def info(self, state: int | np.ndarray) -> dict[str, Any]:
        """The `info` for one state, or for an array with the state of each copy."""
        if self.layout.allowed is None:
            return {}
        info = {"action_mask": self.layout.action_mask(state).astype(np.int8)}
        return info | {"_action_mask": np.ones(np.shape(state), bool)} if np.ndim(state) else info

    def _check_inputs_can_be_observed(self) -> None:
        if not self.fit:
            raise ValueError(
                "observe_inputs=True, which an agent such as ScenarioMPC needs, is for a problem "
                "with a history of exogenous inputs: System or Battery, without "
                "transform_reward"
            )
        if not self.objective.is_finite or len(self.fit.history.columns) > 1:
            raise ValueError(
                "observe_inputs=True is for one input and a finite horizon; for several inputs or"
                " an infinite horizon, use bench.backtest"
            )

    def _arguments(self) -> dict[str, Any]:
        return {
            "problem": self.problem,
            "lookahead": self.layout.lookahead,
            "protocol": self.layout.protocol,
            "feedback": self.layout.feedback,
            "lookahead_cost": self.cost,
            "forecast_error": self.errors,
            "observe_inputs": self.observes_inputs,
            "episode_length": None if self.objective.is_finite else self.layout.episode_length,
            "reveals": self.layout.reveals,
            "hidden": self.layout.hidden,
        }

    def _read_options(self, options: Mapping[str, Any]) -> tuple[int, ...]:
        most = {"state": self.problem.mdp.n_states - 1, "episode": LAST_EPISODE}
        if self.problem.recordings:
            most["day"] = len(self.problem.recordings.names) - 1
        for name in options:
            checks.choice("reset option", name, most)
        if "state" in options:
            state = tables_of(self.problem.mdp).state_index("state to reset to", options["state"])
            options = {**options, "state": state}
        chosen = {
            name: checks.integer(f"the {name} to reset to", value, 0, most[name])
            for name, value in options.items()
        }
        return tuple(chosen.get(name, kernels.ANY) for name in ("state", "episode", "day"))


def _episode_length(problem: Problem, given: int | None) -> int:
    if objective_of(problem.mdp).is_finite:
        if given is not None:
            raise ValueError("episode_length is for horizon=inf; this problem ends at its horizon")
        return problem.mdp.horizon
    if problem.recordings:
        default = longest = problem.played.period
    else:
        default = _DEFAULT_EPISODE_LENGTH
        longest = kernels.NEVER // 2
    return checks.integer("episode_length", default if given is None else given, 1, longest)


def _observation_mask(
    layout: Layout, problem: Problem, observe_inputs: bool
) -> ObservationMask | None:
    if not layout.partial:
        return None
    others = {
        "replay": problem.recordings,
        "forecast_error": not layout.exact,
        "observe_inputs": observe_inputs,
    }
    for name, is_used in others.items():
        if is_used:
            raise ValueError(f"reveals and hidden cannot be combined with {name}")
    return ObservationMask(layout.reveals != "transitions", layout.hidden)


def _forecast_noise(problem: Problem, errors: tuple[float, ...]) -> ForecastNoise | None:
    recordings = problem.recordings
    if not errors[-1] and not (recordings and recordings.forecasts):
        return None
    redraw = redraw_probabilities(errors)
    if not recordings:
        return ForecastNoise(redraw, 0, 1)
    if errors[-1] and not objective_of(problem.mdp).is_finite:
        raise ValueError(
            "forecast_error cannot be combined with an infinite-horizon replay; use bench.worth"
        )
    leads = recordings.shown_inputs.shape[-1] // recordings.sources
    return ForecastNoise(redraw, recordings.sources, leads)


class EnvAttributes(SharedAttributes):
    """The read-only attributes of the single and the vector environment."""

    _config: EnvConfig
    _cursors: np.ndarray

    @property
    def mdp(self) -> TabularMDP:
        return self._config.problem.mdp

    @property
    def days(self) -> tuple[str, ...]:
        """The recorded days that a replay plays; empty for any other environment."""
        return self._config.days


def config_of(env: gym.Env | VectorEnv) -> EnvConfig:
    """The configuration of a table's environment."""
    return cast(EnvConfig, any_config_of(env))


def day_of(env: EnvAttributes) -> Any:
    """The recording that a replay, or each of its copies, is playing."""
    return -1 - env._cursors[..., kernels.KEY]
