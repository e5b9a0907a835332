"""The step function's outcomes for the inputs of a plan."""

from collections.abc import Sequence

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym.systems.dynamics.step_function import Dynamics, StepOutcomes
from lookahead_gym.systems.forecasting.grid import Grid

_SPARE = 64  # rows for known inputs that are not on the grid


class StepTables:
    """Tabulates the step function for scenarios.

    A single input is rounded to a grid, whose points are each tabulated once. Several inputs are
    tabulated afresh for each plan. With listed states, the step function is given only values that
    occurred in the history or that are known.
    """

    def __init__(
        self, dynamics: Dynamics, grids: Sequence[Grid], period: int, is_continuing: bool
    ) -> None:
        self._dynamics = dynamics
        self._period = period if dynamics.is_timed else 1
        self._grids = [
            grid.widened() if is_continuing and (grid.whole or len(grid.values) > 64) else grid
            for grid in grids
        ]
        self._cuts = self._grids[0].cuts
        rows = self._period * len(self._grids[0].values)
        shape = rows + _SPARE, len(dynamics.actions), len(dynamics.states)
        self.is_pooled = len(grids) == 1 and rows * shape[1] * shape[2] <= 2 * limits.OUTCOMES.most
        if self.is_pooled:
            self._pool = StepOutcomes(
                np.empty(shape, float if dynamics.states.interval else np.int32), np.empty(shape)
            )
            self._is_filled = np.zeros(rows, bool)

    def snap(self, inputs: np.ndarray, known: Sequence[int]) -> None:
        """Make the scenarios ``[L, N, C]`` values that the step function takes, in place."""
        for c, grid in enumerate(self._grids):
            drawn = inputs[known[c] :, :, c]
            if self.is_pooled or not self._dynamics.states.interval:
                drawn[:] = grid.snapped(drawn)
            elif grid.whole:
                drawn.round(out=drawn)

    def typed(self, inputs: np.ndarray) -> np.ndarray:
        """From ``[rows, C]``, as `Dynamics.outcomes` takes them."""
        if len(self._grids) == 1:
            return self._grids[0].typed(np.ascontiguousarray(inputs[:, 0]))
        is_whole = all(grid.whole for grid in self._grids)
        return self._grids[0].typed(inputs) if is_whole else np.ascontiguousarray(inputs)

    def __call__(self, inputs: np.ndarray, phases: np.ndarray) -> tuple[StepOutcomes, np.ndarray]:
        """The outcomes, and the index among them of each step of each scenario."""
        steps, count, width = inputs.shape
        if self.is_pooled:
            return self._from_pool(inputs[..., 0], phases % self._period)
        rows = inputs.reshape(-1, width)
        phases = (phases % self._period).repeat(count)
        which = np.arange(len(rows))
        if not self._dynamics.states.interval:
            distinct, which = _distinct_rows(np.column_stack([rows, phases]))
            rows = distinct[:, :-1]
            phases = distinct[:, -1].astype(np.int64)
        size = len(rows) * len(self._dynamics.states) * len(self._dynamics.actions)
        limits.PLAN.check(size, "the plan", "use fewer states or actions, or a shorter period")
        return self._dynamics.outcomes(self.typed(rows), phases), which.reshape(steps, count)

    def _from_pool(self, inputs: np.ndarray, phases: np.ndarray) -> tuple[StepOutcomes, np.ndarray]:
        values = self._grids[0].values
        which = self._cuts.searchsorted(inputs)
        new = np.flatnonzero(values[which[:, 0]] != inputs[:, 0])  # known, and so the same in all
        if (lacking := len(self._is_filled) + len(new) - len(self._pool.rewards)) > 0:
            more = (0, 2 * lacking), (0, 0), (0, 0)
            self._pool = StepOutcomes(*(np.pad(each, more) for each in self._pool))
        which += phases[:, None] * len(values)
        if not (is_filled := self._is_filled[which]).all():
            is_filled[new] = True
            rows = np.unique(which[~is_filled])
            self._put(rows, values[rows % len(values)], rows // len(values))
            self._is_filled[rows] = True
        which[new] = rows = len(self._is_filled) + np.arange(len(new))[:, None]
        self._put(rows[:, 0], inputs[new, 0], phases[new])
        return self._pool, which

    def _put(self, rows: np.ndarray, inputs: np.ndarray, phases: np.ndarray) -> None:
        if len(rows):
            outcomes = self._dynamics.outcomes(self.typed(inputs[:, None]), phases)
            self._pool.places[rows], self._pool.rewards[rows] = outcomes


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique` along axis 0, with its inverse, in a fraction of the time."""
    order = np.lexsort(rows.T[::-1])
    in_order = rows[order]
    is_first = np.ones(len(rows), bool)
    is_first[1:] = (in_order[1:] != in_order[:-1]).any(axis=1)
    which = np.empty(len(rows), np.intp)
    which[order] = is_first.cumsum() - 1
    return in_order[is_first], which
