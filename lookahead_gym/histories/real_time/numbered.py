"""Numbered periods when the clocks change: counted from midnight, or named by the clock."""

import warnings
from dataclasses import replace

import numpy as np

from lookahead_gym.histories.calendars import DAY, HOUR
from lookahead_gym.histories.rows import Periods, Rows


def with_counted_periods(rows: Rows) -> tuple[Rows, np.ndarray]:
    """Move the periods that are counted from midnight across a change, and mark those rows."""
    assert rows.clock is not None and rows.offsets is not None
    is_counted = np.zeros(len(rows.clock), bool)
    if not rows.origin or not (periods := rows.countable_periods):
        return rows, is_counted
    changes = rows.changes
    starts = np.minimum(changes.old_ends, changes.new_starts).tolist()
    habit = rows.reading.habits.counts_periods
    for start, jump in zip(starts, np.diff(changes.offsets).tolist(), strict=True):
        is_that_day = (periods.midnights == start // DAY * DAY) & (periods.seconds >= 0)
        ends = periods.seconds[is_that_day] + (0 if rows.at_end else periods.size)
        if ends.max(initial=0) <= start % DAY:
            continue
        shown = _shown_to_count(periods, ends, start, jump)
        if habit is None and shown is None and periods.size == HOUR:
            warnings.warn(
                f"{rows.source} does not show whether the hours of "
                f"{np.datetime64(start // DAY, 'D')} follow the clock as it changes, and they are "
                "counted from midnight; give that day's rows from its first",
                stacklevel=4,
            )
        habit = habit if shown is None else shown
        if habit is not False:
            is_counted |= is_that_day

    instants = changes.first_instants(periods.midnights) + periods.seconds
    clock = np.where(is_counted, changes.clock(instants), rows.clock)
    moved = replace(
        rows,
        reading=rows.reading.with_habits(counts_periods=habit),
        clock=clock,
        offsets=np.where(is_counted, clock - instants, rows.offsets),
        origin=rows.origin._replace(odd=rows.origin.odd & ~is_counted),
    )
    return moved, is_counted


def _shown_to_count(periods: Periods, ends: np.ndarray, start: int, jump: int) -> bool | None:
    """Whether a day's numbers count its periods, if the hour from `start` is skipped or repeated.

    Numbers that follow the clock leave that hour out, or have it twice. None means that the rows,
    whose numbers give these `ends`, do not show which.
    """
    ends, counts = np.unique(ends, return_counts=True)
    is_over = periods.midnights.max() > start
    is_inside = (start % DAY < ends) & (ends <= start % DAY + abs(jump))
    if jump > 0:
        if ends[-1] > DAY - jump:
            return False
        if is_inside.any() or (is_over and ends[-1] == DAY - jump):
            return True
        return False if ends[0] <= start % DAY else None
    if ends[-1] > DAY:
        return True
    if counts.max() > counts.min() or (is_over and ends[-1] == DAY):
        return False
    return True if ends[0] <= start % DAY and not is_inside[-1] else None
