"""Steps from rows that are logged only when a value changes."""

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym.histories.calendars import HOUR
from lookahead_gym.histories.rows import Rows
from lookahead_gym.histories.steps.real_steps import Numbered, Present, RealSteps


def held(rows: Rows, columns: np.ndarray, real: RealSteps, present: Present | None) -> Numbered:
    """Each step's mean over time, of values that last until the next row.

    The last row lasts to the end of its step or, in a past that is up to date, of the notice. A
    step is missing if any value in it is.
    """
    times = rows.instants
    first, last = real.numbers(times[[0, -1]]).tolist()
    if present:
        lag = real.first_at(present.now) - 1 - last
        if lag <= present.lags[rows.owners[columns]].min():
            last = max(last, real.first_at(present.until + HOUR))  # that hour may repeat
    limits.STEPS.check(last - first, str(rows.source), "check its first and last dates")
    numbers = np.arange(first, last + 1)
    edges = real.starts(np.append(numbers, last + 1))

    knots = np.union1d(times, edges[1:])
    pieces = rows.values[:, columns][times.searchsorted(knots[:-1], "right") - 1]
    lengths = np.diff(knots)[:, None]
    firsts = knots.searchsorted(edges[:-1])
    # Summing departures from a step's first value keeps one that does not change exact.
    departures = pieces - pieces[firsts].repeat(np.diff(firsts, append=len(pieces)), axis=0)
    means = np.add.reduceat(departures * lengths, firsts) / np.add.reduceat(lengths, firsts)
    found = Numbered.of_whole_steps(numbers, pieces[firsts] + means)
    found.is_part[0] = rows.reading.role == "past" and times[0] > edges[0]
    return found
