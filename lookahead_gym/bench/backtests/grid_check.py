"""Noticing that an `Interval`'s grid is too coarse for where play really goes."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from lookahead_gym.systems.control.simulation import Trajectory
from lookahead_gym.systems.dynamics.step_function import Dynamics

_FEWEST_CELLS = 4  # of the grid, that play should range over
_WANTED_CELLS = 32


def warn_if_too_coarse(
    dynamics: Dynamics, perfect: Trajectory, others: Sequence[Trajectory]
) -> None:
    """Warn if perfect foresight lost to a policy, or if play kept to a corner of the grid."""
    best = max([*others, perfect], key=lambda each: each.rewards.sum())
    lost_by = best.rewards.sum() - perfect.rewards.sum()
    has_lost = (
        lost_by
        > 1e-3 * np.abs(best.rewards - perfect.rewards).sum() + 1e-9 * np.abs(best.rewards).sum()
    )
    advice = []
    is_cramped = False
    for what, space, used in (
        ("states", dynamics.states, best.states),
        ("actions", dynamics.actions, best.actions),
    ):
        if not space.interval or not (span := np.ptp(used)):
            continue
        low, high = space.interval.low, space.interval.high
        cells = span / (high - low) * (len(space) - 1)
        is_cramped |= cells < _FEWEST_CELLS and space.interval.points is None
        points = math.ceil((len(space) - 1) * max(_WANTED_CELLS / cells, 2)) + 1
        advice.append(
            f"The {what} kept within {min(used):.3g} to {max(used):.3g}: narrow their Interval, or "
            f"pass points={min(points, 100_000)}"
        )
    if advice and (has_lost or is_cramped):
        warnings.warn(
            "an Interval's grid is too coarse, so the controller and perfect foresight may both "
            f"earn too little. {'. '.join(advice)}",
            stacklevel=4,
        )
