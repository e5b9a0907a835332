"""An `ExogenousMDP` together with the settings that it is played under."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from lookahead_gym._base import checks, limits
from lookahead_gym.envs.base import SharedAttributes
from lookahead_gym.model.env_layout import PROTOCOLS
from lookahead_gym.model.exogenous.checked import CheckedMDP
from lookahead_gym.model.exogenous.layout import ExogenousLayout
from lookahead_gym.model.exogenous.mdp import ExogenousMDP, has_listed_inputs, is_built_in
from lookahead_gym.model.exogenous.trial import draws_nothing, try_out
from lookahead_gym.model.sample_path import redraw_probabilities

# The arguments that only a table takes: each one's default, and what to do without it.
_FOR_TABLES = {
    "feedback": ("requested", "request the whole lookahead"),
    "reveals": ("both", "a window always shows the inputs"),
    "hidden": (0.0, "use forecast_error"),
    "observe_inputs": (False, "every observation has the key inputs"),
    "discount": (None, "give it to the agent"),
    "transform_reward": (None, "override step in a subclass"),
}


class ExogenousConfig:
    """The checked settings that single and vector environments share. It is a `PlayConfig`.

    Attributes:
        redraw: As in `ForecastNoise`, or None if windows are exact.
        versions: The number of input sequences behind an episode: the true one, and under
            `forecast_error` another for each lead.
    """

    days: tuple[str, ...] = ()
    observes_inputs = True

    def __init__(
        self,
        problem: CheckedMDP,
        lookahead: int,
        protocol: str,
        lookahead_cost: float,
        forecast_error: float | Sequence[float],
    ) -> None:
        self.problem = problem
        self.cost = checks.number("lookahead_cost", lookahead_cost, 0, limits.MOST_REWARD)
        # Without lookahead there is no forecast, so one number stands for no errors.
        self.errors = checks.errors_by_lead(forecast_error, lookahead)[:lookahead]
        self.redraw = redraw_probabilities(self.errors) if any(self.errors) else None
        self.versions = 1 if self.redraw is None else 1 + min(lookahead, problem.episode_length)
        self._check_size(lookahead, 1, "the environment", "")
        self.layout = ExogenousLayout(
            lookahead=lookahead,
            protocol=checks.choice("protocol", protocol, PROTOCOLS),
            states=problem.state_space,
            inputs=problem.input_space,
            actions=problem.action_space,
            n_features=problem.n_features,
            episode_length=problem.episode_length,
            shows_true_rewards=self.redraw is None,
        )

    def under(self, protocol: str, **changes: Any) -> Self:
        _refuse_settings_of_tables(changes)
        return type(self)(self.problem, self.layout.lookahead, protocol, self.cost, self.errors)

    def observation_space(self) -> spaces.Dict:
        return self.layout.observation_space()

    def check_copies(self, count: int) -> None:
        """Refuse a vector environment that would be too large."""
        self._check_size(self.layout.lookahead, count, f"{count:,} copies", "fewer copies, ")

    def _check_size(self, lookahead: int, count: int, what: str, fewer: str) -> None:
        problem = self.problem
        shown = problem.states.size + lookahead * problem.inputs.size + 16
        if problem.has_masks:
            shown += problem.n_actions or 0
        limit = limits.OBSERVATION if count == 1 else limits.VECTOR_OBSERVATION
        advice = f"use {fewer}a shorter lookahead or smaller spaces"
        limit.check(count * shown, f"the observation of {what}", advice)
        if not has_listed_inputs(problem.mdp):
            steps = count * self.versions * problem.episode_length
            advice = f"use {fewer}a shorter episode_length, or smaller inputs"
            if self.versions > 1:
                advice += ". With forecast_error, they are drawn again for each step of lookahead"
            size = steps * problem.inputs.nbytes
            limits.INPUTS.check(size, f"an episode of {what}", advice)


def exogenous_config(
    mdp: ExogenousMDP,
    lookahead: int,
    protocol: str,
    lookahead_cost: float,
    forecast_error: float | Sequence[float],
    episode_length: int | None = None,
    **for_tables: Any,
) -> ExogenousConfig:
    """Check the arguments of `gym.make`, then the sizes, and then the problem's methods."""
    _refuse_settings_of_tables(for_tables)
    problem = CheckedMDP(mdp, episode_length)
    config = ExogenousConfig(problem, lookahead, protocol, lookahead_cost, forecast_error)
    # Ours are tried in the tests. Here that would compile kernels that may never be used.
    if not is_built_in(mdp):
        try_out(problem)
    if config.redraw is not None and draws_nothing(problem):
        raise ValueError(
            f"forecast_error shows inputs from other episodes, and {problem.name}.draw_inputs does "
            "not use its rng, so every forecast would be right; let it draw, for instance the "
            "place at which it cuts a record"
        )
    return config


def _refuse_settings_of_tables(given: dict[str, Any]) -> None:
    for name, value in given.items():
        default, advice = _FOR_TABLES[name]
        if np.ndim(value) or value != default:
            raise ValueError(
                f"{name}={value!r} is for a tabular problem, and not for an ExogenousMDP; leave it "
                f"out: {advice}"
            )


class ExogenousAttributes(SharedAttributes):
    """The read-only attributes of the single and the vector environment."""

    _config: ExogenousConfig

    @property
    def mdp(self) -> ExogenousMDP:
        return self._config.problem.mdp
