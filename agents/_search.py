"""What the agents that search a window have in common."""

import warnings

import gymnasium as gym
import numpy as np

from lookahead_gym import toolkit
from lookahead_gym._base import checks
from lookahead_gym.agents._full_window import FullWindowAgent
from lookahead_gym.model.env_layout import Action, Observation
from lookahead_gym.model.exogenous.arrays import are_close
from lookahead_gym.model.exogenous.mdp import defines
from lookahead_gym.simulators.best_paths import is_as_good
from lookahead_gym.simulators.layout import mapped
from lookahead_gym.toolkit import Branches
from lookahead_gym.toolkit.branching.previews import problem_of
from lookahead_gym.toolkit.trees import ValueFunction, checked_values


class SearchAgent(FullWindowAgent):
    """Plays the first action of the best path that it finds, and requests batches of ℓ steps."""

    function_arguments = ("value",)

    def __init__(
        self, env: gym.Env, value: ValueFunction | None, discount: float, seed: int | None
    ) -> None:
        super().__init__(env, seed)
        if value is not None and not callable(value):
            raise ValueError(f"value must be a function of a batch of observations, not {value!r}")
        self._env = env
        self._value = value
        self._checks_steps = False
        if self._layout.kind == "exogenous":
            problem = problem_of(env)
            if value is None and defines(problem.mdp, "heuristic_values"):
                self._value = problem.heuristic_values
            self._checks_steps = self._layout.shows_true_rewards
        self._discount = checks.number("discount", discount, 0, 1)
        self._rng = np.random.default_rng(self.seed)
        self.saved_arguments = {"value": value, "discount": self._discount}

    def observe(
        self,
        obs: Observation,
        action: Action,
        reward: float,
        next_obs: Observation,
        terminated: bool,
    ) -> None:
        if self._checks_steps and obs["remaining"]:
            self._check_step(obs, action, reward, next_obs)
        super().observe(obs, action, reward, next_obs, terminated)

    def _check_step(
        self, obs: Observation, action: Action, reward: float, next_obs: Observation
    ) -> None:
        """Warn once if a real step differs from the problem's `step`, which the search follows."""
        later = toolkit.branches(self._env, obs).step([self._layout.action(action)[0]])
        for name, planned, real in (
            ("reward", later.rewards[0], reward),
            ("next state", later.observations[0], next_obs["observation"]),
        ):
            if not are_close([planned], [np.reshape(real, planned.shape)]):
                self._checks_steps = False
                warnings.warn(
                    f"a step's {name} is not what the problem's step gives, so "
                    f"{type(self).__name__} plans for another problem; make it for the environment "
                    "that it plays, and in place of a wrapper that changes rewards, actions or "
                    "observations, override step in a subclass",
                    stacklevel=3,
                )
                return

    def _leaf_values(self, ends: Branches, rows: np.ndarray) -> np.ndarray:
        """The discounted values of some rows' observations, and 0 where they have terminated."""
        values = np.zeros(len(rows))
        goes_on = ~ends.terminated[rows]
        if self._value is not None and goes_on.any():
            valued = rows[goes_on]
            given = self._value(mapped(lambda part: part[valued], ends.observations))
            weights = self._discount ** ends.steps[valued]
            values[goes_on] = discounted(checked_values(given, np.ones(len(valued), bool)), weights)
        return values

    def _best(self, values: np.ndarray, survived: np.ndarray) -> int:
        """The place of the best value. A tie goes to the longest survivor, and then at random."""
        check_not_nan(values)
        survived = np.where(is_as_good(values, values.max()), survived, -1)
        best = np.flatnonzero(survived == survived.max())
        return int(best[self._rng.integers(len(best))])


def steps_survived(ends: Branches, depth: int) -> np.ndarray:
    """Of a window's `depth` steps, those that each row takes without terminating."""
    return np.where(ends.terminated, ends.steps - 1, depth)


def check_not_nan(values: np.ndarray) -> None:
    if np.isnan(values).any():
        raise ValueError(
            "a path is worth NaN: the window has a reward of NaN, or rewards and values of both "
            "inf and -inf"
        )


def discounted(rewards: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    """Their product, in which a weight of 0 leaves nothing even of an infinite penalty."""
    return np.where(weights, rewards, 0.0) * weights
