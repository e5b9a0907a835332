"""What the agents that search a window have in common."""

from abc import abstractmethod
from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.agents.base import Agent
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.simulators.best_paths import is_as_good
from lookahead_gym.simulators.layout import mapped
from lookahead_gym.toolkit import Branches
from lookahead_gym.toolkit.trees import ValueFunction, checked_values


class SearchAgent(Agent):
    """Plays the first action of the best path that it finds, and requests batches of ℓ steps."""

    protocols = ("batched", "rolling")
    function_arguments = ("value",)

    def __init__(
        self, env: gym.Env, value: ValueFunction | None, discount: float, seed: int | None
    ) -> None:
        super().__init__(env, seed)
        if value is not None and not callable(value):
            raise ValueError(f"value must be a function of a batch of observations, not {value!r}")
        self._value = value
        self._discount = checks.number("discount", discount, 0, 1)
        self._rng = np.random.default_rng(self.seed)
        self.saved_arguments = {"value": value, "discount": self._discount}

    def act(self, obs: Observation) -> Any:
        if self.protocol == "rolling":
            return self._search(obs)
        lookahead = self._layout.lookahead
        if lookahead and not obs["remaining"]:
            return self._paired(self._unplayed_action(obs), lookahead)
        return self._paired(self._search(obs), 0)

    @abstractmethod
    def _search(self, obs: Observation) -> Any:
        """The action to play."""

    @abstractmethod
    def _unplayed_action(self, obs: Observation) -> Any:
        """An allowed action, to go with a request."""

    def _paired(self, action: Any, request: int) -> Any:
        if self._layout.n_actions is None:
            return action, request
        return np.array([action, request])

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
