"""Steps from rows that are logged only when a value changes."""

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym.histories.calendars import Calendar
from lookahead_gym.histories.clock_changes import HOUR
from lookahead_gym.histories.rows import Rows


def held(rows: Rows, calendar: Calendar) -> tuple[np.ndarray, np.ndarray]:
    """Each step's slot, and the mean over its time of values that last until the next row.

    The last row lasts to the end of its step. A step is missing if any value in it is.
    """
    assert rows.clock is not None and rows.instants is not None
    times = np.maximum.accumulate(rows.clock)
    first, last = calendar.slots(times[[0, -1]])
    limits.STEPS.check(int(last - first), str(rows.source), "check its first and last dates")
    slots = np.arange(first, last + 1)
    edges = calendar.starts(np.append(slots, last + 1))
    if rows.zone and 0 < calendar.seconds <= HOUR:  # count real time, as the clocks change
        start = rows.instants[0] - (times[0] - edges[0])
        real = np.arange(start, rows.instants[-1] + calendar.seconds + 1, calendar.seconds)
        if (clock := rows.zone.certain_clock(real[:-1])) is not None:
            times, edges, slots = rows.instants, real, calendar.slots(clock)

    knots = np.union1d(times, edges[1:])
    pieces = rows.values[times.searchsorted(knots[:-1], "right") - 1]
    lengths = np.diff(knots)[:, None]
    firsts = knots.searchsorted(edges[:-1])
    # Summing departures from a step's first value keeps one that does not change exact.
    departures = pieces - pieces[firsts].repeat(np.diff(firsts, append=len(pieces)), axis=0)
    means = np.add.reduceat(departures * lengths, firsts) / np.add.reduceat(lengths, firsts)
    order = slots.argsort(kind="stable")
    return slots[order], (pieces[firsts] + means)[order]
