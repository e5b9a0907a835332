from typing import Any, NamedTuple, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from lookahead_gym import toolkit
from lookahead_gym._base import checks
from lookahead_gym.agents._scaled_actions import has_bounds, neutral_plan, unscaled
from lookahead_gym.agents._search import WORTH_NAN, SearchAgent, advice_to_convert, discounted
from lookahead_gym.model.env_layout import EnvLayout, Observation, own_actions
from lookahead_gym.toolkit.branching.base import check_fits
from lookahead_gym.toolkit.trees import ValueFunction

# Of the samples. Fewer elites would converge sooner, and to worse plans.
_ELITE_SHARE = 1 / 8
# Of the first samples. More would recover sooner from a poor last plan, and refine it less.
_FRESH_SHARE = 1 / 4
# Of the changes to the last plan. More would suit short plans, and improve long ones more slowly.
_WHOLE_SHARE = 1 / 2
# The least change to a plan, over half the range of an action: at first, and its limits as it
# adapts. Less would suit wider bounds, and waste samples where they are tight.
_FIRST_CHANGE = 1e-3
_CHANGE_LIMITS = 1e-6, 0.1
# Of the elites' spread. The elites span too few directions of a long plan without it.
_EXTRA_SPREAD = 0.7
_BYTES_OF_A_NUMBER = 64  # in a plan, which is held in several forms at once


class _Guess(NamedTuple):
    """What is left of the last plan ``[T, D]``, and the size of the least change worth trying."""

    plan: np.ndarray
    least_change: float


class _Scored(NamedTuple):
    """Plans ``[N, T, D]`` scaled to [−1, 1], their values, and the steps that they survive."""

    plans: np.ndarray
    values: np.ndarray
    survived: np.ndarray


class SamplingMPC(SearchAgent):
    """Searches a window for a sequence of continuous actions, by the cross-entropy method.

    It draws plans around what is left of its last plan, and some anywhere. Each further iteration
    draws from a normal distribution with the mean and full covariance of the best so far. It plays
    the first action of the best plan. An action costs ℓ · `samples` · `iterations` steps.

    Under the rolling protocol this is MPC. Under the batched one it always requests ℓ steps, which
    is fixed batching. A tie goes to a plan that does not terminate, and then to a random one. The
    last plan is only a first guess, and `predict` keeps one for each copy of a vector environment.

    Args:
        env: An environment whose actions are a bounded ``Box``, under either protocol.
        value: A function from a batch of observations, as `toolkit.Branches` gives them, to their
            values, which are added where a plan ends. By default they are an `ExogenousMDP`'s
            `heuristic_values`, or else 0. On such a problem, a function with a parameter
            ``last_input`` also gets the window's last input.
        discount: The discount per step.
        samples: The number of plans in each iteration.
        iterations: The number of iterations for each action.
        seed: The seed of its samples, and of the episodes that `learn` plays.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym.agents import SamplingMPC
        >>> from lookahead_gym.wrappers import AddLookahead
        >>> env = AddLookahead(gym.make("Pendulum-v1"), 15, "rolling", window="lazy")
        >>> SamplingMPC(env, seed=0).act(env.reset(seed=0)[0]) in env.action_space
        True
    """

    def __init__(
        self,
        env: gym.Env,
        value: ValueFunction | None = None,
        discount: float = 0.99,
        samples: int = 64,
        iterations: int = 3,
        *,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, value, discount, seed)
        self._space = cast(spaces.Box, own_actions(self._layout))
        self._samples = checks.integer("samples", samples, 2)
        self._iterations = checks.integer("iterations", iterations, 1)
        self.saved_arguments |= {"samples": self._samples, "iterations": self._iterations}
        self._check_size(None, self._layout.lookahead)
        self._first_guess = _Guess(neutral_plan(self._space), _FIRST_CHANGE)
        self._last = self._first_guess
        self._last_of_copies: dict[int, _Guess] = {}

    @classmethod
    def check_suits(cls, layout: EnvLayout) -> None:
        super().check_suits(layout)
        space = own_actions(layout)
        if not isinstance(space, spaces.Box):
            raise ValueError(
                f"{cls.__name__} needs a Box of actions, not {space}; for Discrete actions use "
                f"BeamSearch, and {advice_to_convert(layout, 'turn any others into a Box')}"
            )
        if not has_bounds(space):
            raise ValueError(
                f"{cls.__name__} samples between the bounds of its actions, and {space} has none; "
                "give it some in an ExogenousMDP's action_space, or inside AddLookahead with "
                "gymnasium.wrappers.TransformAction(env, lambda action: action, Box(low, high))"
            )

    def _choose(self, obs: Observation) -> np.ndarray:
        now = toolkit.branches(self._env, obs)
        if not now.remaining:
            return unscaled(self._space, self._rng.uniform(-1, 1, self._space.low.size))
        self._check_size(now, now.remaining)
        last, least_change = self._last
        steps = np.minimum(np.arange(now.remaining), len(last) - 1)  # its last action is held
        last = last[steps]
        mean = last
        elites = self._elites(self._scored(now, self._first_plans(last, least_change)))
        for _ in range(self._iterations - 1):
            mean, plans = self._next_plans(elites.plans, mean)
            scored = self._scored(now, plans)
            elites = self._elites(_Scored(*map(np.concatenate, zip(elites, scored, strict=True))))
        plan = elites.plans[self._best(elites.values, elites.survived)]
        # The next search starts a little below the change that paid, or else below the least tried.
        least_change = np.clip(max(np.abs(plan - last).max(), least_change) / 3, *_CHANGE_LIMITS)
        self._last = _Guess(plan[1:] if len(plan) > 1 else plan, least_change)
        return unscaled(self._space, plan[0])

    def _first_plans(self, last: np.ndarray, least: float) -> np.ndarray:
        """The last plan, changes to it of every size from `least` up, and fresh plans."""
        noise = self._noise(last.shape)
        sizes = least ** self._rng.random((self._samples, 1, 1))
        plans = last + sizes * noise * self._changed_steps(len(last))[:, :, None]
        fresh = int(np.ceil(_FRESH_SHARE * self._samples))
        plans[:fresh] = noise[:fresh]
        plans[fresh] = self._first_guess.plan  # in case the last plan was for another state
        plans[-1] = last
        return plans

    def _next_plans(self, elites: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The elites' mean, and plans around it. The weights and the covariance are CMA-ES's."""
        weights = np.log(len(elites) + 0.5) - np.log(np.arange(1, len(elites) + 1))
        weights /= weights.sum()
        # Measured from the old mean, the spread grows in the direction in which the mean moves.
        deviations = np.sqrt(weights)[:, None] * (elites - mean).reshape(len(elites), -1)
        factor = np.linalg.qr(deviations, mode="r")  # whose square is the covariance
        mean = np.tensordot(weights, elites, axes=1)
        along_elites = self._rng.standard_normal((self._samples, len(factor))) @ factor
        spread = np.linalg.norm(deviations, axis=0).reshape(mean.shape)
        plans = mean + along_elites.reshape(-1, *mean.shape)
        plans += _EXTRA_SPREAD * spread * self._noise(mean.shape)
        plans[-1] = mean
        return mean, plans

    def _noise(self, shape: tuple[int, ...]) -> np.ndarray:
        """Standard normal plans, which range from white noise to one action held throughout."""
        noise = self._rng.standard_normal((self._samples, *shape))
        correlation = self._rng.random((self._samples, 1)) ** 2
        noise[:, 1:] *= np.sqrt(1 - correlation**2)[:, None]
        for t in range(1, shape[0]):
            noise[:, t] += correlation * noise[:, t - 1]
        return noise

    def _changed_steps(self, length: int) -> np.ndarray:
        """For each sample, the steps to change: all, or a run of any length from one step up."""
        shape = self._samples, 1
        sizes = np.ceil(length ** self._rng.random(shape))
        starts = self._rng.integers(length, size=shape) - np.floor(sizes * self._rng.random(shape))
        steps = np.arange(length)
        is_whole = self._rng.random(shape) < _WHOLE_SHARE
        return is_whole | ((starts <= steps) & (steps < starts + sizes))

    def _scored(self, now: toolkit.Branches, plans: np.ndarray) -> _Scored:
        plans = plans.clip(-1, 1)
        rewards, ends = now.rollout(unscaled(self._space, plans))
        values = discounted(rewards, self._discount ** np.arange(now.remaining)).sum(axis=1)
        values += discounted(self._leaf_values(ends), self._discount**ends.steps)
        if np.isnan(values).any():
            raise ValueError(WORTH_NAN)
        return _Scored(plans, values, np.where(ends.terminated, ends.steps - 1, now.remaining))

    def _elites(self, scored: _Scored) -> _Scored:
        count = max(int(_ELITE_SHARE * self._samples), 2)
        order = np.lexsort((self._rng.random(len(scored.values)), -scored.survived, -scored.values))
        return _Scored(*(each[order[:count]] for each in scored))

    def _unplayed_action(self, obs: Observation) -> np.ndarray:
        return unscaled(self._space, self._first_guess.plan[0])

    def _predict_copy(self, obs: Observation, copy: int) -> Any:
        own = self._last
        self._last = self._last_of_copies.get(copy, self._first_guess)
        action = super()._predict_copy(obs, copy)
        self._last_of_copies[copy] = self._last
        self._last = own
        return action

    def _check_size(self, now: toolkit.Branches | None, depth: int) -> None:
        what = f"a search of samples={self._samples:,} plans of {depth:,} steps"
        of_a_plan = depth * self._space.low.size * _BYTES_OF_A_NUMBER
        check_fits(now, self._samples, depth, what, "use fewer samples", of_a_plan)
