"""What the agents that search a window have in common."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym import toolkit
from lookahead_gym._base import checks
from lookahead_gym._base.jit import kernel
from lookahead_gym.agents._full_window import FullWindowAgent
from lookahead_gym.model.env_layout import Action, EnvLayout, Observation
from lookahead_gym.model.exogenous.mdp import defines
from lookahead_gym.simulators.best_paths import is_as_good
from lookahead_gym.simulators.layout import arrays_in, mapped
from lookahead_gym.toolkit import Branches
from lookahead_gym.toolkit.branching.previews import problem_of
from lookahead_gym.toolkit.trees import ValueFunction, checked_values

WORTH_NAN = (
    "a path is worth NaN: the window has a reward of NaN, or rewards and values of both inf and "
    "-inf"
)


class SearchAgent(FullWindowAgent):
    """Plays the first action of the best path that it finds, and requests batches of ℓ steps."""

    function_arguments: tuple[str, ...] = ("value",)

    def __init__(
        self, env: gym.Env, value: ValueFunction | None, discount: float, seed: int | None
    ) -> None:
        super().__init__(env, seed)
        if value is not None and not callable(value):
            raise ValueError(f"value must be a function of a batch of observations, not {value!r}")
        self._env = env
        self._value: Callable[..., np.ndarray] | None = None
        if value is not None:
            self._value = functools.partial(_values_by, value)
        self._passes_last_input = False
        self._inputs = np.zeros(0)  # of the window that is being searched, for that
        self._checks_steps = False
        if self._layout.kind == "exogenous":
            self._passes_last_input = value is not None and _takes_last_input(value)
            self.knows_model = True  # it is given the step function
            self._problem = problem = problem_of(env)
            if value is None and defines(problem.mdp, "heuristic_values"):
                self._value = problem.heuristic_values
            self._checks_steps = self._layout.shows_true_rewards
        self._discount = checks.number("discount", discount, 0, 1)
        self._rng = np.random.default_rng(self.seed)
        self.saved_arguments = {"value": value, "discount": self._discount}

    def act(self, obs: Observation) -> Any:
        if self._passes_last_input:
            _, self._inputs = self._problem.read(obs, self._layout.lookahead)
        return super().act(obs)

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
            if not np.allclose(planned, real, rtol=1e-5, atol=1e-6):
                self._checks_steps = False
                warnings.warn(
                    f"a step's {name} is not what the problem's step gives, so "
                    f"{type(self).__name__} plans for another problem; make it for the environment "
                    "that it plays, and in place of a wrapper that changes rewards, actions or "
                    "observations, override step in a subclass",
                    stacklevel=3,
                )
                return

    def _leaf_values(self, ends: Branches) -> np.ndarray:
        """The undiscounted value of each row's observation, and 0 where nothing follows it."""
        if self._value is None:
            return np.zeros(len(ends))
        value = self._value
        if self._passes_last_input:
            last = self._inputs[-1 - ends.remaining].copy()
            value = functools.partial(value, last_input=last)
        is_over = ends.terminated
        if self._layout.kind == "exogenous":  # whose return is the sum up to `episode_length`
            is_over = is_over | ends.truncated
        if not np.count_nonzero(is_over):
            return value(ends.observations)
        values = np.zeros(len(ends))
        (rows,) = (~is_over).nonzero()
        if len(rows):
            values[rows] = value(mapped(lambda part: part[rows], ends.observations))
        return values

    def _best(self, values: np.ndarray, survived: np.ndarray) -> int:
        """The place of the best value. A tie goes to the longest survivor, and then at random."""
        places = np.empty(len(values), np.int64)
        count = _list_the_best(values, survived, places)
        return places.item(self._rng.integers(count) if count > 1 else 0)


def advice_to_convert(layout: EnvLayout, how: str) -> str:
    """Where a user can give a search the actions that it needs."""
    if layout.kind == "exogenous":
        return f"{how} in the problem's action_space, and decode them in its step"
    return f"{how} with gymnasium.wrappers.TransformAction"


def discounted(rewards: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Their product, in which a weight of 0 leaves nothing even of an infinite penalty."""
    return np.where(weights, rewards, 0.0) * weights


def _takes_last_input(value: ValueFunction) -> bool:
    try:
        return "last_input" in inspect.signature(value).parameters
    except (TypeError, ValueError):  # a compiled function may have no signature
        return False


def _values_by(value: Callable[..., Any], observations: Any, **keywords: Any) -> np.ndarray:
    """Call a user's function on its own copy of a batch, and check the result."""
    count = len(arrays_in(observations)[0])
    return checked_values(value(mapped(np.array, observations), **keywords), np.ones(count, bool))


equals_best: Callable[[Any, Any], Any] = kernel(is_as_good)


@kernel
def _list_the_best(values: np.ndarray, survived: np.ndarray, places: np.ndarray) -> int:
    """Write the places that tie for the best, and return their number."""
    best = -np.inf
    for value in values:
        if np.isnan(value):
            raise ValueError(WORTH_NAN)
        best = max(best, value)
    longest = -1
    count = 0
    for i in range(len(values)):
        if equals_best(values[i], best) and survived[i] >= longest:
            if survived[i] > longest:
                longest = survived[i]
                count = 0
            places[count] = i
            count += 1
    return count
