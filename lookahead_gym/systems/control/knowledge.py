"""What is known when a step is decided. The back-test and `decide` both take it from here."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.history import History
from lookahead_gym.systems.forecasting.scenarios import KnownInputs

_MOST_REPEATED = 60  # steps in an hour that comes twice


class Outlook(NamedTuple):
    """One input's values from a step on.

    Attributes:
        known: How many of them are exact. The others are forecasts.
        shifts: By each of those that has a row, how many steps the clocks have skipped.
    """

    values: np.ndarray
    known: int
    shifts: np.ndarray

    @classmethod
    def none(cls) -> "Outlook":
        return cls(np.zeros(0), 0, np.zeros(0, np.int64))


class Reach(NamedTuple):
    """How far one input may be looked at.

    Attributes:
        notice: The number of steps whose values are exact.
        is_by_clock: Whether they run to a time of day, however many steps that really takes.
        to_end: The number of slots that are left in the period.
        leads: The most steps for which forecasts are shown, or None for all that were issued.
    """

    notice: int
    is_by_clock: bool
    to_end: int
    leads: int | None = None


def outlook(history: History, c: int, row: int, reach: Reach) -> Outlook:
    """Input c's values within its notice, and then its forecasts. Both stop at a gap."""
    count = _rows_within(history, row, reach.notice, reach.is_by_clock)
    values = _until_missing(history.values[row : row + count, c])
    known = rows = len(values)
    if history.by_lead[c] and history.issued:
        issued = history.issued[c]
        assert issued is not None
        values = np.append(values, _until_missing(issued[row, known : reach.leads]))
    elif (shown := history.forecasts[c]) is not None:
        if reach.leads is None:
            count = max(
                _rows_within(history, row, reach.to_end, True),
                _rows_within(history, row, known + 1, False),
            )
        else:
            count = _rows_within(history, row, reach.leads, False)
        values = np.append(values, _until_missing(shown[row + known : row + count, 0]))
        rows = len(values)
    shifts = history.slots[row : row + rows] - history.slots[row] - np.arange(rows)
    return Outlook(values, known, shifts)


def known_inputs(
    outlooks: Sequence[Outlook], fitted: History, instant: int | None, depth: int
) -> KnownInputs:
    """With the clock changes that a plan of `depth` steps, from this `instant`, knows of.

    The zone tells them, if it is certain. Otherwise only the rows that are in sight do.
    """
    given = [each.values for each in outlooks]
    shifts = max((each.shifts for each in outlooks), key=len)
    calendar = fitted.calendar
    is_affected = calendar and calendar.divides_an_hour and calendar.open is None
    if calendar and is_affected and fitted.zone and instant is not None:
        steps = depth + max(map(len, given)) + 1
        changes = fitted.zone.changes(instant, instant + steps * calendar.seconds)
        if changes is not None and len(changes.instants):
            slots = calendar.slots(changes.clock(instant + calendar.seconds * np.arange(steps)))
            shifts = slots - slots[0] - np.arange(steps)
    return KnownInputs(given, [each.known for each in outlooks], shifts if shifts.any() else None)


def as_of(values: np.ndarray, now: int, known_inputs: KnownInputs) -> np.ndarray:
    """The inputs ``[T, C]`` on the timeline, changed in place to have only what is known `now`."""
    values[now:] = np.nan
    for c, count in enumerate(known_inputs.known):
        values[now : now + count, c] = known_inputs.given[c][:count]
    return values


def _until_missing(values: np.ndarray) -> np.ndarray:
    total = values.sum()
    return values if not np.isnan(total) else values[: np.isnan(values).argmax()]


def _rows_within(history: History, row: int, steps: int, is_by_clock: bool) -> int:
    """How many rows follow each other with no gap from `row` on, within this many steps."""
    if is_by_clock:
        slots = history.slots[row : row + steps + _MOST_REPEATED]
        later = checks.first(slots >= slots[0] + steps)
        steps = len(slots) if later is None else later
    ticks = history.ticks[row : row + steps]
    if not len(ticks) or ticks[-1] - ticks[0] == len(ticks) - 1:
        return len(ticks)
    return int(np.argmax(np.diff(ticks) > 1)) + 1
