"""From dated rows to the steps of a calendar."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.histories.calendars import WEEK, Calendar
from lookahead_gym.histories.clock_changes import (
    HOUR,
    has_come_before,
    interval_starts,
    second_pass,
)
from lookahead_gym.histories.files.clocks import usual_step
from lookahead_gym.histories.files.times import DAY
from lookahead_gym.histories.frequencies import (
    COMBINE,
    inferred_calendar,
    named_calendar,
    open_steps,
)
from lookahead_gym.histories.held_values import held
from lookahead_gym.histories.reading import Reading
from lookahead_gym.histories.rows import Rows

_MONTH = 30.4 * DAY


class Steps(NamedTuple):
    """`slots` never fall, and repeat only where the clocks go back. NaN is a missing value."""

    calendar: Calendar
    slots: np.ndarray
    values: np.ndarray


def in_steps(rows: Rows, reading: Reading, calendar: Calendar | None = None) -> Steps:
    """On the calendar that the rows keep, unless one is given."""
    assert rows.clock is not None
    lengths = _lengths(rows.clock, rows.at_end)
    if calendar is not None and not lengths.any():  # one time only
        lengths += calendar.seconds
    clock = _starts(rows, lengths)
    is_own = calendar is None
    if calendar is None and reading.every is not None:
        calendar = named_calendar(rows, clock, reading)
    elif calendar is None:
        if reading.combine == "hold":
            raise ValueError('combine="hold" needs the length of a step, such as every="1h"')
        calendar = inferred_calendar(rows, clock, reading)
    whole = replace(calendar, open=None)
    slots, values = _one_row_a_step(rows, whole, clock, lengths, reading)
    limits.STEPS.check(int(np.ptp(slots)), str(rows.source), "check its first and last dates")
    if reading.fill is not None:
        return Steps(whole, *_filled(rows, whole, slots, values, reading.fill))
    if is_own and not reading.of_prices:
        calendar = replace(whole, open=open_steps(whole, slots[~np.isnan(values[:, 0])]))
    return _without_closed(rows, calendar, whole.starts(slots), values)


def warn_of_missing(source: Any, steps: Any) -> None:
    """Name the steps that are left out because they have no value."""
    if len(steps):
        warnings.warn(
            f"{source}: left out for a missing value: {checks.some(steps, 5)}; pass fill= to give "
            "such steps one",
            stacklevel=3,
        )


def _starts(rows: Rows, lengths: np.ndarray) -> np.ndarray:
    """When each row's interval starts. A date that ends a week or a month is its last day."""
    assert rows.clock is not None and rows.instants is not None
    clock = rows.clock
    length = int(lengths.max())
    if length < DAY - HOUR:
        if rows.at_end and rows.zone and rows.zone.name:
            return rows.zone.clock("the history", rows.instants - lengths, clock - rows.instants)
        return interval_starts(clock, lengths) if rows.at_end else clock
    days = (clock // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    are_month_ends = ((days + 1).astype("datetime64[M]") > months).all()
    if are_month_ends or (rows.at_end and length >= 28 * DAY and (days == months).all()):
        last_month = months if are_month_ends else months - 1
        first_month = last_month - max(round(length / _MONTH) - 1, 0)
        if length >= 28 * DAY:
            return first_month.astype("datetime64[s]").astype(np.int64)
    return clock - (round(length / DAY) - 1) * DAY if rows.at_end else clock


def _one_row_a_step(
    rows: Rows, calendar: Calendar, clock: np.ndarray, lengths: np.ndarray, reading: Reading
) -> tuple[np.ndarray, np.ndarray]:
    """The slots that have rows, in order, and their values."""
    combine = reading.combine or ("mean" if reading.of_prices else None)
    if combine == "hold":
        return held(rows, calendar)
    if combine == "mean":
        _warn_if_unevenly_spaced(rows, calendar, clock, lengths)
    is_again = _in_the_repeated_hour(rows, calendar, clock, lengths, reading)
    source, clock, values, lengths = _shared_out(rows, calendar, clock, lengths, reading, combine)
    if combine:
        return _combined(rows, calendar, clock, values, lengths, is_again[source], reading)
    values = _checked_apart(rows, calendar, clock, values, lengths)
    slots = calendar.slots(clock)
    slots = np.maximum.accumulate(slots) if calendar.seconds >= HOUR else slots
    order = slots.argsort(kind="stable")
    return slots[order], values[order]


def _in_the_repeated_hour(
    rows: Rows, calendar: Calendar, clock: np.ndarray, lengths: np.ndarray, reading: Reading
) -> np.ndarray:
    """The rows from after the clocks went back, whose short steps are not those from before."""
    assert rows.clock is not None and rows.instants is not None
    if not 0 < calendar.seconds <= HOUR or not (reading.combine or reading.of_prices):
        return np.zeros(len(clock), bool)
    if not reading.combine:  # then no other time can have two rows
        return has_come_before(clock)
    if rows.zone and not rows.at_end:
        offsets = clock - rows.instants
        _, firsts, hours = np.unique(clock // HOUR, return_index=True, return_inverse=True)
        return offsets < offsets[firsts][hours]
    times, firsts = np.unique(clock, return_index=True)
    is_metered = _is_metered(times, lengths[firsts], 0.6)
    return second_pass(clock) if is_metered else np.zeros(len(clock), bool)


def _warn_if_unevenly_spaced(
    rows: Rows, calendar: Calendar, clock: np.ndarray, lengths: np.ndarray
) -> None:
    """Gaps from one day to the next are not counted, since they may be closing times."""
    gaps = np.diff(clock)
    in_one_step = np.diff(calendar.slots(clock)) == 0
    counts = (gaps > 0) & ((np.diff(clock // DAY) == 0) | (in_one_step & (lengths[:-1] < DAY)))
    is_uneven = counts & (np.abs(gaps - lengths[:-1]) > 0.15 * lengths[:-1])
    is_within = counts & (in_one_step if calendar.seconds < DAY else np.diff(clock // DAY) == 0)
    is_sparse = 0 < calendar.seconds < lengths.min() and not _is_metered(clock, lengths, 0.9)
    if (
        is_sparse
        or is_uneven.sum() > 0.3 * counts.sum()
        or gaps[is_uneven & is_within].sum() > 0.3 * gaps[is_within].sum()
    ):
        warnings.warn(
            f"{rows.source}: its rows come at irregular times, and a step is the plain mean of "
            f"those "
            'in it. If each value lasts until the next row, pass combine="hold"',
            stacklevel=4,
        )


def _lengths(clock: np.ndarray, at_end: bool) -> np.ndarray:
    """What each row covers: the usual step, or on a day that its rows cover evenly, their own."""
    usual = usual_step(clock)
    lengths = np.full(len(clock), usual, np.int32 if usual < 2**31 else np.int64)
    if 0 < usual < DAY:
        day = (clock - 1 if at_end else clock) // DAY
        day -= day.min()
        counts = np.bincount(day)
        own = DAY // counts.clip(1)
        uneven = np.bincount(day, clock % own[day] > 0) > 0
        uneven[day[1:][np.diff(clock) == 0]] = True
        is_even = (counts % 24 == 0) & (DAY % counts.clip(1) == 0) & ~uneven
        lengths[is_even[day]] = own[day][is_even[day]]
    return lengths


def _shared_out(
    rows: Rows,
    calendar: Calendar,
    clock: np.ndarray,
    lengths: np.ndarray,
    reading: Reading,
    combine: str | None,
) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray]:
    """Make a row for each step of a row that covers several. Gives their sources first."""
    step = calendar.seconds or calendar.months * 31 * DAY
    is_coarse = lengths > step
    if reading.fill is not None and not combine and reading.every is not None:
        is_coarse[:] = False
    elif reading.every is None or not _is_metered(clock, lengths, 0.9):
        is_coarse &= (lengths <= HOUR) & _is_metered(clock, lengths, 0.9)
    if not is_coarse.any():
        return slice(None), clock, rows.values, np.minimum(lengths, step)
    if not combine:
        when = clock[is_coarse.argmax()].view("datetime64[s]")
        raise ValueError(
            f"{rows.source}: the row of {when} covers more than one {calendar.unit} of "
            f"{rows.columns[0]!r}; to share such rows out, {COMBINE}"
        )
    ends = clock + lengths
    if lengths.max() >= 28 * DAY and lengths.max() % WEEK:
        count = round(lengths.max() / _MONTH)
        months = Calendar(months=count, offset=int(Calendar(months=1).slots(clock[:1])[0]) % count)
        clock, ends = (months.starts(months.slots(clock) + more) for more in (0, 1))
    firsts = calendar.slots(clock)
    counts = np.where(is_coarse, np.maximum(calendar.slots(ends) - firsts, 1), 1)
    limits.STEPS.check(int(counts.sum()), str(rows.source), "use a longer step")
    source = np.repeat(np.arange(len(clock)), counts)
    within = np.arange(len(source)) - np.repeat(counts.cumsum() - counts, counts)
    clock = np.where(is_coarse[source], calendar.starts(firsts[source] + within), clock[source])
    shares = counts[source, None] if combine == "sum" else 1
    return source, clock, rows.values[source] / shares, np.minimum(lengths[source], step)


def _is_metered(clock: np.ndarray, lengths: np.ndarray, share: float) -> bool:
    """Whether rows come at set times, so that one that is absent is a gap."""
    gaps = np.diff(clock)
    own = lengths[:-1]
    slack = np.where(own >= 28 * DAY, 3 * DAY, 0)
    return len(gaps) > 0 and np.mean(np.abs(gaps - own) <= slack) >= share


def _combined(
    rows: Rows,
    calendar: Calendar,
    clock: np.ndarray,
    values: np.ndarray,
    lengths: np.ndarray,
    is_again: np.ndarray,
    reading: Reading,
) -> tuple[np.ndarray, np.ndarray]:
    """One row a step. A step that lacks some of its meter's readings is missing."""
    slots = calendar.slots(clock)
    combine = reading.combine or "mean"
    keys = 2 * slots + np.where(is_again, 1, 0)
    order = keys.argsort(kind="stable")
    keys, firsts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    if reading.fill is not None:
        values = values.copy()
        inputs = values[:, : len(rows.columns)]
        inputs[np.isnan(inputs)] = reading.fill
    found = np.empty((len(keys), values.shape[1]))
    for count in np.unique(counts):
        members = order[firsts[counts == count, None] + np.arange(count)]
        for column, each in enumerate(values.T):
            found[counts == count, column] = getattr(each[members], combine)(axis=1)
    slots = keys // 2
    if reading.fill is None and (reading.of_prices or _is_metered(clock, lengths, 0.6)):
        spans = calendar.starts(slots + 1) - calendar.starts(slots)
        covered = np.add.reduceat(lengths[order].astype(np.int64), firsts)
        usual = 1.0 if reading.of_prices else min(np.median(covered / spans), 1.0)
        needed = spans * usual * (0.8 if calendar.months and usual < 1 else 1)
        changes = calendar.times(slots).month.isin((3, 4, 9, 10)) & (spans >= DAY)  # of the clocks
        found[covered + np.where(changes & (usual == 1), HOUR, 0) < needed - 1] = np.nan
    return slots, found


def _checked_apart(
    rows: Rows, calendar: Calendar, clock: np.ndarray, values: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """Without `combine`, a step has one row. A stray row between steps spoils its own."""
    slots = calendar.slots(clock)
    if 0 < calendar.seconds < DAY:
        is_between = clock != calendar.starts(slots)
        if is_between.mean() < 0.02 and (lengths >= calendar.seconds).all():
            return np.where(np.isin(slots, slots[is_between])[:, None], np.nan, values)
    else:
        is_between = np.append(False, np.diff(slots) == 0)
    if (i := checks.first(is_between)) is not None:
        raise ValueError(
            f"{rows.source}: the row of {clock[i].view('datetime64[s]')} is not a whole "
            f'{calendar.unit} of {rows.columns[0]!r}; name the step, as in every="1D", and '
            + COMBINE
        )
    return values


def _filled(
    rows: Rows, calendar: Calendar, slots: np.ndarray, values: np.ndarray, fill: float
) -> tuple[np.ndarray, np.ndarray]:
    absent = np.setdiff1d(np.arange(slots[0], slots[-1]), slots)
    if rows.zone and 0 < calendar.seconds <= HOUR and len(absent):
        absent = absent[rows.zone.exists(calendar.starts(absent))]
    values = np.insert(values, slots.searchsorted(absent), np.nan, axis=0)
    inputs = values[:, : len(rows.columns)]
    inputs[np.isnan(inputs)] = fill
    return np.insert(slots, slots.searchsorted(absent), absent), values


def _without_closed(
    rows: Rows, calendar: Calendar, starts: np.ndarray, values: np.ndarray
) -> Steps:
    slots = calendar.slots(starts)
    is_open = calendar.starts(slots) == starts
    if (lost := starts[~is_open & ~np.isnan(values[:, 0])]).size:
        when = lost.view("datetime64[s]").astype(
            f"datetime64[{'D' if calendar.seconds >= DAY else 'm'}]"
        )
        warnings.warn(
            f"{rows.source}: left out, since that {calendar.unit} of the week hardly ever has a "
            f"row: {checks.some(when, 5)}; pass fill=0 to count every {calendar.unit}",
            stacklevel=2,
        )
    return Steps(calendar, slots[is_open], values[is_open])
