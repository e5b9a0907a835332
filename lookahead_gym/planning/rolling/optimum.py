"""The true optimum with a rolling lookahead."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._base.jit import kernel
from lookahead_gym._base.limits import TooLargeError
from lookahead_gym._base.progress import tracked
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.model.sample_path import drawn
from lookahead_gym.model.window import SHOWS_TOO_LITTLE, Window, row_size
from lookahead_gym.planning.exact.realisations import Draws, joint_draws
from lookahead_gym.planning.fixed_point import fixed_point
from lookahead_gym.planning.induction import exact_tolerance
from lookahead_gym.planning.planners import checked_mdp
from lookahead_gym.planning.results import Estimate
from lookahead_gym.planning.rolling.menus import Menus, menus_of, swept

# Work is counted in sums, of which a core does a few a nanosecond.
QUICK = 4e9
_LONG = 3e10
_MOST_WORK = 2e12
_LISTING = 60
_STEP = 1e5
_VALUE = 30  # the work of listing a move, of a step, and of keeping a value
_SWEEPS = 40  # that an endless problem is likely to need
_MOST_OUTCOMES = 2**18
_MOST_VALUES = 2**25  # of one step


class _StepOutcomes(NamedTuple):
    states: np.ndarray  # that can be met there
    slot_of: np.ndarray  # [S], each one's place among them
    draws: Draws


def optimal_rolling(mdp: TabularMDP, lookahead: int, *, progress: bool | None = None) -> Estimate:
    """The best of all policies that always see the next `lookahead` steps.

    This is NP-hard. It is solved exactly where a step has few joint outcomes N, as when one input
    drives it, in memory that grows as S·N^(ℓ−1). What is too large is refused at once with a
    `ValueError`.

    Args:
        progress: whether to show a bar; by default, if the run is long.
    """
    return Estimate(RollingOptimum(mdp, lookahead, progress=progress).value, 0.0, True)


class RollingOptimum:
    """Solved within `work`, or refused. If it `keeps` each step's values, it can play."""

    def __init__(
        self,
        mdp: TabularMDP,
        lookahead: int,
        work: float = _MOST_WORK,
        keeps: bool = False,
        progress: bool | None = None,
    ) -> None:
        self._mdp = mdp
        self._tables = tables_of(checked_mdp(mdp))
        self._depth = min(checks.integer("lookahead", lookahead, 1), mdp.horizon)
        self._budget = work
        self._keeps = keeps
        self._steps = self._list_steps()
        self._menus = self._list_menus()
        shown = work - self._budget > _LONG if progress is None else progress
        self._values: dict[int, np.ndarray] = {}
        rise = 0.0
        if self._tables.endless:
            start = np.zeros((mdp.n_states, self._ways(0)))
            tolerance = exact_tolerance(mdp) * (mdp.period if mdp.discount == 1 else 1)
            values, rise = fixed_point(
                self._pass, start, mdp.discount**mdp.period, tolerance, shown
            )
        else:
            countdown = tracked(reversed(range(mdp.period)), "Solving", mdp.period, shown)
            values = self._pass(np.zeros((len(self._steps[-1].states), 1)), countdown)
        for h in reversed(range(self._depth - 1)):
            values = values.reshape(len(values), -1, len(self._probs(h))) @ self._probs(h)
        self.value = float(mdp.initial[self._steps[0].states] @ values[:, 0])
        if self._tables.endless and mdp.discount == 1:
            self.value = rise / mdp.period

    def move(self, window: Window, depth: int, h: int) -> int:
        """The best first move. The rest of an outcome, which the window does not show, is out of
        reach, so any outcome that agrees with it will do."""
        outcomes = self._tables.outcomes
        way = 0
        if depth < min(self._depth, self._mdp.horizon - h):
            raise ValueError(SHOWS_TOO_LITTLE)
        for b in range(1, depth):
            draws = self._step(h + b).draws
            way = way * len(draws.probs) + _outcome(
                outcomes, (h + b) % len(outcomes), draws, window, b
            )
        row_size(window, 0, self._mdp.n_states)
        slots = self._step(h + 1).slot_of[window.next_states[0, 0]]
        if self._step(h).slot_of[window.states[0, 0]] < 0 or slots.min() < 0:
            raise ValueError("OptimalRolling is solved only for the problem's own first states")
        next_values = self._values[h + 1][slots, way]
        return int((window.rewards[0, 0] + self._tables.fade * next_values).argmax())

    def _pass(self, values: np.ndarray, steps: Iterable[int] | None = None) -> np.ndarray:
        for h in reversed(range(self._mdp.period)) if steps is None else steps:
            if self._keeps:
                self._values[h + 1] = values
            newest = self._probs(h + self._depth - 1) if self._depth > 1 else None
            values = swept(self._menus[h], values, newest, self._tables.fade)
        return values

    def _step(self, h: int) -> _StepOutcomes:
        return self._steps[h % len(self._steps)]

    def _probs(self, h: int) -> np.ndarray:
        return self._step(h).draws.probs if h < self._mdp.horizon else np.ones(1)

    def _ways(self, h: int) -> int:
        """How many the ℓ − 1 steps from h have."""
        ways = 1
        for b in range(min(self._depth - 1, self._mdp.horizon - h)):
            if (ways := ways * len(self._probs(h + b))) > _MOST_VALUES:
                raise self._too_large()
        return ways

    def _list_steps(self) -> list[_StepOutcomes]:
        """With a horizon, one more follows the last, for the states that it can end in."""
        mdp = self._mdp
        tables = self._tables
        steps: list[_StepOutcomes] = []
        states = np.arange(mdp.n_states) if tables.endless else np.flatnonzero(mdp.initial)
        self._spend(mdp.period * _STEP)
        for h in range(mdp.period + (not tables.endless)):
            if steps and not tables.changes_with_time and np.array_equal(states, steps[-1].states):
                steps.append(steps[-1])
                continue
            draws = joint_draws(
                tables.at(h), states[: len(states) * (h < mdp.horizon)], _MOST_OUTCOMES
            )
            if draws is None:
                raise self._too_large()
            self._spend(_LISTING * len(states) * mdp.n_actions * len(draws.probs))
            slot_of = np.full(mdp.n_states, -1, np.int32)
            slot_of[states] = np.arange(len(states))
            steps.append(_StepOutcomes(states, slot_of, draws))
            if not tables.endless:
                pairs = tables.at(h)[states]
                states = np.flatnonzero(np.bincount(pairs["next_state"][pairs["probability"] > 0]))
        return steps

    def _list_menus(self) -> list[Menus]:
        period = self._mdp.period
        sweeps = _SWEEPS if self._tables.endless else 1
        sizes = [len(self._step(h).states) * self._ways(h) for h in range(period)]
        if max(sizes) > _MOST_VALUES or (self._keeps and sum(sizes) > 4 * _MOST_VALUES):
            raise self._too_large()
        self._spend(sweeps * _VALUE * sum(sizes))
        found: list[Menus] = []
        for h in range(period):
            step = self._step(h)
            after = self._step(h + 1)
            if h and step is self._step(h - 1) is after:
                found.append(found[-1])
            else:
                found.append(
                    menus_of(self._tables.at(h)[None], step.states, step.draws, after.slot_of)
                )
            self._spend(sweeps * len(found[-1].slots) * self._ways(h + 1))
        return found

    def _spend(self, work: float) -> None:
        self._budget -= work
        if self._budget < 0:
            raise self._too_large()

    def _too_large(self) -> TooLargeError:
        return TooLargeError(
            "the problem is too large for optimal_rolling, which lists every possible window of "
            f"{self._depth} steps; rolling_bounds brackets its value, and Rollout comes close to it"
        )


@kernel
def _outcome(outcomes: np.ndarray, t: int, draws: Draws, window: Window, b: int) -> int:
    """The first joint outcome that agrees with row b."""
    size = row_size(window, b, outcomes.shape[1])
    n_actions = outcomes.shape[2]
    for j in range(len(draws.probs)):
        pair = 0
        while pair < size * n_actions:
            w, a = divmod(pair, n_actions)
            s = window.states[b, w]
            next_state, reward = drawn(outcomes, t, s, a, draws.draws[j, draws.columns[s, a]])
            if next_state != window.next_states[b, w, a] or reward != window.rewards[b, w, a]:
                break
            pair += 1
        if pair == size * n_actions:
            return j
    raise ValueError("the observation shows an outcome that the model does not have")
