"""Steps from rows that are logged only when a value changes."""

import numpy as np

from lookahead_gym.histories.calendars import DAY, HOUR
from lookahead_gym.histories.rows import Rows
from lookahead_gym.histories.steps.intervals import STRICTLY_METERED, Intervals
from lookahead_gym.histories.steps.real_steps import Present, RealSteps, StepValues


def held(
    rows: Rows, intervals: Intervals, column: int, real: RealSteps, present: Present | None
) -> StepValues:
    """Each step's mean over time, of a column's values that last until its next row.

    An empty cell is a missing value, unless its row is there for another input. The last value
    lasts to the end of the history's last step or, in a past that is up to date, of the notice.
    """
    if rows.at_end and intervals.regularity < STRICTLY_METERED:
        raise ValueError(
            f'{rows.source}: its times end their intervals and are irregular, so combine="hold" '
            "cannot tell when a value starts; pass stamped_at_end=False if each starts at its row"
        )
    has_input = ~np.isnan(rows.inputs)
    is_own = ~np.isnan(rows.values[:, column]) | ~has_input.any(axis=1)
    has_happened = is_own | has_input[:, ~rows.reading.is_ahead(rows.columns)].any(axis=1)
    if not is_own.any():
        return StepValues.of_whole_steps(
            real.numbers(intervals.instants[:1]), np.full((1, 1), np.nan)
        )
    times = intervals.instants[is_own]
    latest = rows.instants[has_happened][-1]
    if rows.at_end and intervals.lengths.max() < DAY:  # a date lies within its interval
        latest -= 1
    first, last = real.numbers(np.array([times[0], latest])).tolist()
    if present and real.first_at(present.now) - 1 - last <= present.lags[rows.owners[column]]:
        last = max(last, real.first_at(present.until + HOUR))  # that hour may repeat
    rows.check_span(last - first)
    numbers = np.arange(first, last + 1)
    edges = real.starts(np.append(numbers, last + 1))

    knots = np.union1d(times, edges[1:])
    pieces = rows.values[is_own, column][times.searchsorted(knots[:-1], "right") - 1]
    lengths = np.diff(knots)
    firsts = knots.searchsorted(edges[:-1])
    # Summing departures from a step's first value keeps one that does not change exact.
    departures = pieces - pieces[firsts].repeat(np.diff(firsts, append=len(pieces)))
    means = np.add.reduceat(departures * lengths, firsts) / np.add.reduceat(lengths, firsts)
    found = StepValues.of_whole_steps(numbers, (pieces[firsts] + means)[:, None])
    found.is_part[0] = rows.reading.role == "past" and times[0] > edges[0]
    return found
