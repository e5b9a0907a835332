"""The exact optimum with a rolling window."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._base.jit import kernel
from lookahead_gym._base.limits import MOST_STEPS, TooLargeError
from lookahead_gym._base.progress import tracked
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.model.sample_path import drawn
from lookahead_gym.model.window import SHOWS_TOO_LITTLE, Window, one_of, row_size
from lookahead_gym.planning.exact.realisations import Draws, joint_draws
from lookahead_gym.planning.fixed_point import fixed_point
from lookahead_gym.planning.induction import exact_tolerance
from lookahead_gym.planning.planners import checked_mdp, warn_if_sized_for_less
from lookahead_gym.planning.results import Estimate
from lookahead_gym.planning.rolling.menus import Menus, menus_of, swept

# Work is counted in sums, of which a core does a few a nanosecond.
QUICK = 4e9
_LONG = 3e10
_MOST_WORK = 2e12
_LISTING = 60  # the work of listing one outcome
_STEP = 1e5  # of a step's Python code
_ROW = 1e3  # of counting the joint outcomes in one row of one step's window
_VALUE = 30  # of storing a value
_SWEEPS = 40  # that an infinite horizon is likely to need
_MOST_OUTCOMES = 2**18
_MOST_VALUES = 2**25  # of one step


class _ListedStep(NamedTuple):
    states: np.ndarray  # those that can be reached at this step
    slot_of: np.ndarray  # [S], each one's place among them
    draws: Draws


def optimal_rolling(mdp: TabularMDP, lookahead: int, *, progress: bool | None = None) -> Estimate:
    """Compute the optimal value of a policy that always sees the next `lookahead` steps.

    This is NP-hard. It is solved exactly when a step has few joint outcomes N, as when one
    exogenous input drives it. Memory grows as S·N^(ℓ−1).

    Args:
        mdp: The model, such as ``env.unwrapped.mdp``.
        lookahead: The length ℓ of the rolling window, in steps.
        progress: Whether to show a progress bar. By default it is shown for a long run.

    Returns:
        The exact value.

    Raises:
        ValueError: If the problem is too large, which is found out at once. `rolling_bounds` works
            at any size.
    """
    return Estimate(RollingOptimum(mdp, lookahead, progress=progress).value, 0.0, True)


class RollingOptimum:
    """Solves a problem within a budget of `work`, or refuses it.

    If it `keeps` each step's values, it can also choose actions.
    """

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
        if self._depth > MOST_STEPS:
            raise self._too_large()
        self._spend(mdp.period * self._depth * _ROW)
        warn_if_sized_for_less(mdp, self._depth)
        self._keeps = keeps
        self._steps = self._list_steps()
        self._menus = self._list_menus()
        shown = work - self._budget > _LONG if progress is None else progress
        self._values: dict[int, np.ndarray] = {}
        objective = self._tables.objective
        if objective.is_finite:
            countdown = tracked(reversed(range(mdp.period)), "Solving", mdp.period, shown)
            values = self._pass(np.zeros((len(self._steps[-1].states), 1)), countdown)
        else:
            start = np.zeros((mdp.n_states, self._sequences(0)))
            tolerance = objective.period_tolerance(exact_tolerance(mdp))
            values, period_gain = fixed_point(
                mdp,
                self._pass,
                start,
                tolerance,
                shown,
                contraction=mdp.discount**mdp.period,
                states_first=True,
            )
        if objective.is_average:
            self.value = period_gain / mdp.period
            return
        for h in reversed(range(self._depth - 1)):
            values = values.reshape(len(values), -1, len(self._probs(h))) @ self._probs(h)
        self.value = float(mdp.initial[self._steps[0].states] @ values[:, 0])

    def actions(self, windows: Window, depths: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Each copy's best first action, which is 0 where its depth is 0."""
        actions = np.zeros(len(steps), int)
        for h, depth in set(zip(steps.tolist(), depths.tolist(), strict=True)):
            if depth:
                copies = np.flatnonzero((steps == h) & (depths == depth))
                actions[copies] = self._actions_at(windows, copies, depth, h)
        return actions

    def _actions_at(self, windows: Window, copies: np.ndarray, depth: int, h: int) -> np.ndarray:
        """The best first actions of some copies that are all at step h.

        A window shows a joint outcome only at the reachable states. The rest cannot matter, so any
        outcome that agrees with the window is used.
        """
        outcomes = self._tables.outcomes
        if depth < min(self._depth, self._mdp.horizon - h):
            raise ValueError(SHOWS_TOO_LITTLE)
        _check_first_rows(windows, copies, self._mdp.n_states)
        ways = np.zeros(len(copies), np.int64)
        for b in range(1, depth):
            draws = self._step(h + b).draws
            _extend_ways(outcomes, (h + b) % len(outcomes), draws, windows, copies, b, ways)
        slots = self._step(h + 1).slot_of[windows.next_states[copies, 0, 0]]
        if self._step(h).slot_of[windows.states[copies, 0, 0]].min() < 0 or slots.min() < 0:
            raise ValueError("OptimalRolling is solved only for the problem's own first states")
        next_values = self._values[h + 1][slots, ways[:, None]]
        discount = self._tables.objective.discount
        return (windows.rewards[copies, 0, 0] + discount * next_values).argmax(axis=1)

    def _pass(self, values: np.ndarray, steps: Iterable[int] | None = None) -> np.ndarray:
        for h in reversed(range(self._mdp.period)) if steps is None else steps:
            if self._keeps:
                self._values[h + 1] = values
            newest = self._probs(h + self._depth - 1) if self._depth > 1 else None
            values = swept(self._menus[h], values, newest, self._tables.objective.discount)
        return values

    def _step(self, h: int) -> _ListedStep:
        return self._steps[h % len(self._steps)]

    def _probs(self, h: int) -> np.ndarray:
        return self._step(h).draws.probs if h < self._mdp.horizon else np.ones(1)

    def _sequences(self, h: int) -> int:
        """The number of sequences of joint outcomes in the ℓ − 1 steps from h."""
        ways = 1
        for b in range(min(self._depth - 1, self._mdp.horizon - h)):
            if (ways := ways * len(self._probs(h + b))) > _MOST_VALUES:
                raise self._too_large()
        return ways

    def _list_steps(self) -> list[_ListedStep]:
        """Each step's states and joint outcomes. A finite horizon adds a step at its end."""
        mdp = self._mdp
        tables = self._tables
        is_finite = tables.objective.is_finite
        steps: list[_ListedStep] = []
        states = np.flatnonzero(mdp.initial) if is_finite else np.arange(mdp.n_states)
        self._spend(mdp.period * _STEP)
        for h in range(tables.objective.value_rows):
            if steps and not tables.changes_with_time and np.array_equal(states, steps[-1].states):
                steps.append(steps[-1])
                continue
            acting = states if h < mdp.horizon else states[:0]
            draws = joint_draws(tables.at(h), acting, _MOST_OUTCOMES)
            if draws is None:
                raise self._too_large()
            self._spend(_LISTING * len(states) * mdp.n_actions * len(draws.probs))
            slot_of = np.full(mdp.n_states, -1, np.int32)
            slot_of[states] = np.arange(len(states))
            steps.append(_ListedStep(states, slot_of, draws))
            if is_finite:
                records = tables.at(h)[states]
                states = np.flatnonzero(
                    np.bincount(records["next_state"][records["probability"] > 0])
                )
        return steps

    def _list_menus(self) -> list[Menus]:
        period = self._mdp.period
        sweeps = self._tables.objective.sweeps(_SWEEPS)
        sizes = [len(self._step(h).states) * self._sequences(h) for h in range(period)]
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
            self._spend(sweeps * len(found[-1].slots) * self._sequences(h + 1))
        return found

    def _spend(self, work: float) -> None:
        self._budget -= work
        if self._budget < 0:
            raise self._too_large()

    def _too_large(self) -> TooLargeError:
        return TooLargeError(
            "the problem is too large for optimal_rolling, which lists every possible window of "
            f"{self._depth:,} steps; use a shorter lookahead, or rolling_bounds to bracket its "
            f"value"
        )


@kernel
def _check_first_rows(windows: Window, copies: np.ndarray, n_states: int) -> None:
    for i in range(len(copies)):
        row_size(one_of(windows, copies[i]), 0, n_states)


@kernel
def _extend_ways(
    outcomes: np.ndarray,
    t: int,
    draws: Draws,
    windows: Window,
    copies: np.ndarray,
    b: int,
    ways: np.ndarray,
) -> None:
    """Append row b's joint outcome, as one more digit, to the number of each copy's sequence."""
    for i in range(len(copies)):
        shown = _outcome(outcomes, t, draws, one_of(windows, copies[i]), b)
        ways[i] = ways[i] * len(draws.probs) + shown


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
