"""The interval of time that each row stands for."""

from typing import NamedTuple

import numpy as np

from lookahead_gym.histories.calendars import DAY, HOUR, Calendar, usual_step
from lookahead_gym.histories.rows import Rows

MONTH = 30.4 * DAY
# The shares of rows that come at set times, from which an absent one is a gap, and from which a
# row is known to last until the next.
METERED = 0.6
STRICTLY_METERED = 0.9
_ENOUGH_ROWS = 8  # to show another resolution than the usual


class Intervals(NamedTuple):
    """Each row's start on the `clock` and among `instants`, and its length in seconds.

    Attributes:
        regularity: The share of rows that start where the one before ends.
    """

    clock: np.ndarray
    instants: np.ndarray
    lengths: np.ndarray
    regularity: float


def intervals_of(rows: Rows, calendar: Calendar | None) -> Intervals:
    assert rows.clock is not None
    lengths = _lengths(rows.clock, rows.at_end)
    regularity = _regularity(rows.clock, lengths)
    habits = rows.reading.habits
    if calendar is not None and (length := _length_by_habit(rows, calendar, regularity)):
        lengths = np.full(len(lengths), length)
    is_as_usual = habits.row_seconds and _are_alike(int(lengths.max()), habits.row_seconds)
    if is_as_usual or len(lengths) == 1:
        regularity = habits.regularity

    length = int(lengths.max())
    if length >= DAY - HOUR:
        clock = _first_days(rows.clock, length, rows.at_end)
        is_moved = clock != rows.clock
        instants = np.where(is_moved, rows.changes.first_instants(clock), rows.instants)
    elif not rows.at_end:
        clock, instants = rows.clock, rows.instants
    elif length > HOUR:  # such intervals keep to the clock
        clock = rows.clock - lengths
        instants = rows.changes.first_instants(clock)
    else:
        instants = rows.instants - lengths
        clock = rows.changes.clock(instants)
    return Intervals(clock, instants, lengths, regularity)


def _lengths(clock: np.ndarray, at_end: bool) -> np.ndarray:
    """What each row covers: the usual step, or that of a day whose rows show another."""
    usual = usual_step(clock)
    lengths = np.full(len(clock), usual, np.int32 if usual < 2**31 else np.int64)
    if 0 < usual < DAY:
        day = (clock - 1 if at_end else clock) // DAY
        day -= day.min()
        counts = np.bincount(day)
        own = DAY // counts.clip(1)
        uneven = np.bincount(day, clock % own[day] > 0) > 0
        uneven[day[1:][np.diff(clock) <= 0]] = True
        is_even = (counts % 24 == 0) & (DAY % counts.clip(1) == 0) & ~uneven
        own[~is_even] = _finer_steps(clock, day, usual)[~is_even]
        lengths[:] = own[day]
    return lengths


def _finer_steps(clock: np.ndarray, day: np.ndarray, usual: int) -> np.ndarray:
    """For each day, the gap that most of its rows keep, or the `usual` if that is shorter."""
    gaps = np.diff(clock)
    is_finer = (gaps > 0) & (gaps < usual)
    days = day[1:][is_finer]
    least = np.full(day.max() + 1, usual)
    np.minimum.at(least, days, gaps[is_finer])
    keeping = np.bincount(days, gaps[is_finer] == least[days], len(least))
    return np.where(keeping >= np.maximum(np.bincount(day) / 2, _ENOUGH_ROWS), least, usual)


def _regularity(clock: np.ndarray, lengths: np.ndarray) -> float:
    own = lengths[:-1]
    slack = np.where(own >= 28 * DAY, 3 * DAY, 0)
    return float(np.mean(np.abs(np.diff(clock) - own) <= slack)) if len(own) else 0.0


def _length_by_habit(rows: Rows, calendar: Calendar, regularity: float) -> int:
    """The length of rows that are too few to show their own, or 0 if they do show it.

    The rows of a past or a forecast are like the history's, unless they are plainly finer, or
    whole steps, or a meter's readings at another resolution.
    """
    assert rows.clock is not None
    reading = rows.reading
    habits = reading.habits
    own = usual_step(rows.clock)
    step = calendar.longest
    usual = habits.row_seconds
    if not usual:
        return 0 if own else step
    is_metered = habits.regularity >= METERED
    is_summed = is_metered and "sum" in reading.combines(rows.columns)
    if not own:
        return usual if reading.role == "past" or is_summed else step
    if _are_alike(own, usual) or _are_alike(own, step) or (is_metered and own < usual):
        return 0
    has_no_gaps = is_metered and reading.fill is None
    is_plain = regularity >= STRICTLY_METERED and (
        len(rows.clock) >= _ENOUGH_ROWS or own in (HOUR, DAY)
    )
    if reading.role == "past":
        return 0 if has_no_gaps and (is_plain or reading.of_prices) else usual
    if own < step:
        return 0 if is_plain or not is_summed else usual
    return 0 if has_no_gaps else step


def _are_alike(length: int, other: int) -> bool:
    return abs(length - other) <= (3 * DAY if min(length, other) >= 28 * DAY else 0)


def _first_days(clock: np.ndarray, length: int, at_end: bool) -> np.ndarray:
    """The starts of rows of a day or more. A date that ends a week or a month is its last day."""
    days = (clock // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    are_month_ends = ((days + np.timedelta64(1, "D")).astype("datetime64[M]") > months).all()
    if length >= 28 * DAY and (are_month_ends or (at_end and (days == months).all())):
        last_month = months if are_month_ends else months - np.timedelta64(1, "M")
        first_month = last_month - np.timedelta64(max(round(length / MONTH) - 1, 0), "M")
        return first_month.astype("datetime64[s]").astype(np.int64)
    return clock - (round(length / DAY) - 1) * DAY if at_end else clock
