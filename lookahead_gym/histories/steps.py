"""From dated rows to the steps of a calendar."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.histories.calendars import MONDAY, WEEK, Calendar
from lookahead_gym.histories.files.clocks import usual_step
from lookahead_gym.histories.files.times import DAY
from lookahead_gym.histories.reading import Reading
from lookahead_gym.histories.rows import Rows

_HOUR = 3600
_SHUT = 0.1  # a step of the week is closed if it has a row this rarely
_COMBINE = 'pass combine="sum" for amounts, or combine="mean" for rates and levels'


class Steps(NamedTuple):
    """`slots` never fall, and repeat only where the clocks go back. NaN is a missing value."""

    calendar: Calendar
    slots: np.ndarray
    values: np.ndarray


def in_steps(rows: Rows, reading: Reading, calendar: Calendar | None = None) -> Steps:
    """On the calendar that the rows keep, unless one is given."""
    assert rows.clock is not None
    clock = rows.clock
    values = rows.values
    lengths = _lengths(clock, rows.at_end)
    if calendar is not None and not lengths.any():  # one time only
        lengths += calendar.seconds
    if rows.at_end and lengths.max() < DAY:
        clock = clock - lengths
    is_own = calendar is None
    if calendar is None:
        calendar = (
            _inferred(rows, clock, reading)
            if reading.every is None
            else _named(rows, clock, reading)
        )
    whole = replace(calendar, open=None)
    combine = reading.combine or ("mean" if reading.of_prices else None)
    clock, values, lengths = _shared_out(rows, whole, clock, lengths, reading, combine)
    slots = whole.slots(clock)
    if combine:
        slots, values = _combined(rows, whole, clock, values, lengths, reading, combine)
    else:
        values = _checked_apart(rows, whole, clock, values, lengths)
        slots = np.maximum.accumulate(slots) if calendar.seconds >= _HOUR else slots
        order = slots.argsort(kind="stable")
        slots = slots[order]
        values = values[order]
    limits.STEPS.check(int(np.ptp(slots)), str(rows.source), "check its first and last dates")
    if reading.fill is not None:
        return Steps(whole, *_filled(slots, values, len(rows.columns), reading.fill))
    if is_own and not reading.of_prices:
        calendar = replace(whole, open=_open_steps(whole, slots[~np.isnan(values[:, 0])]))
    return _without_closed(rows, calendar, whole.starts(slots), values)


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


def _named(rows: Rows, clock: np.ndarray, reading: Reading) -> Calendar:
    import pandas as pd

    try:
        step: Any = pd.tseries.frequencies.to_offset(reading.every)
    except (ValueError, TypeError):
        step = None
    kind = type(step).__name__.removesuffix("Begin").removesuffix("End")
    if step is not None and step.n > 0:
        if months := {"Month": 1, "Quarter": 3, "Year": 12}.get(kind):
            return Calendar(months=months * step.n)
        if kind == "Week":  # pandas names a week for its last day
            first = 0 if step.weekday is None else (step.weekday + 1) % 7
            return Calendar(WEEK * step.n, offset=first * DAY)
        if kind in ("Day", "Hour", "Minute", "Second"):
            return _on_the_clock(rows, clock, step.nanos // 10**9)
    raise ValueError(
        f'every must be a step such as "15min", "1h", "1D", "1W" or "1MS", not {reading.every!r}'
    )


def _inferred(rows: Rows, clock: np.ndarray, reading: Reading) -> Calendar:
    step = usual_step(clock)
    if not step:
        raise ValueError(f'{rows.source} has one time only; pass every=, such as every="1D"')
    if step < DAY - _HOUR:
        return _on_the_clock(rows, clock, step)
    days = np.unique(clock // DAY)
    each = usual_step(days)
    months = np.unique(days.astype("datetime64[D]").astype("datetime64[M]")).astype(np.int64)
    is_regular = not (np.diff(days) % each).any()
    if each >= 28 and len(months) == len(days) and (each % 7 or not is_regular):
        count = usual_step(months)
        if not (np.diff(months) % count).any():
            return Calendar(months=count, offset=int(months[0] % count))
    if is_regular:
        return _on_the_clock(rows, days * DAY, each * DAY)
    daily = Calendar(DAY)
    open_days = _open_steps(daily, daily.slots(days * DAY)) or range(7)
    if each < 7 and (
        reading.fill is not None or len(days) > 0.8 * np.ptp(days) / 7 * len(open_days)
    ):
        return daily
    raise ValueError(
        f"{rows.source} has no regular step: its rows are {np.diff(days).min()} to "
        f"{np.diff(days).max()} days apart. If a day with no row had no {rows.columns[0]!r}, pass "
        'every="1D" and fill=0; else pass a longer every=, and combine='
    )


def _on_the_clock(rows: Rows, clock: np.ndarray, step: int) -> Calendar:
    if DAY % step and step % DAY:
        raise ValueError(
            f"{rows.source} has a step of {step} s, which does not divide a day; pass every=, such "
            f'as every="1D", and {_COMBINE}'
        )
    if step >= DAY:
        return Calendar(step, offset=int((clock[0] // DAY * DAY - MONDAY) % step))
    offsets, counts = np.unique(clock % step, return_counts=True)
    return Calendar(
        step, offset=int(offsets[counts.argmax()]) if counts.max() > 0.9 * len(clock) else 0
    )


def _shared_out(
    rows: Rows,
    calendar: Calendar,
    clock: np.ndarray,
    lengths: np.ndarray,
    reading: Reading,
    combine: str | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With each row that covers several steps made a row for each."""
    step = calendar.seconds or calendar.months * 31 * DAY
    is_coarse = lengths > step
    if reading.fill is not None and not reading.combine and reading.every is not None:
        is_coarse[:] = False
    elif reading.every is None or not _is_metered(clock, lengths, 0.9):
        is_coarse &= (lengths <= _HOUR) & _is_metered(clock, lengths, 0.9)
    if not is_coarse.any():
        return clock, rows.values, np.minimum(lengths, step)
    if not combine:
        when = clock[is_coarse.argmax()].view("datetime64[s]")
        raise ValueError(
            f"{rows.source}: the row of {when} covers more than one {calendar.unit} of "
            f"{rows.columns[0]!r}; to share such rows out, {_COMBINE}"
        )
    ends = clock + lengths
    if lengths.max() >= 28 * DAY and lengths.max() % WEEK:
        months = Calendar(months=round(lengths.max() / (30.4 * DAY)))
        clock, ends = (months.starts(months.slots(clock) + more) for more in (0, 1))
    firsts = calendar.slots(clock)
    counts = np.where(is_coarse, np.maximum(calendar.slots(ends) - firsts, 1), 1)
    limits.STEPS.check(int(counts.sum()), str(rows.source), "use a longer step")
    source = np.repeat(np.arange(len(clock)), counts)
    within = np.arange(len(source)) - np.repeat(counts.cumsum() - counts, counts)
    clock = np.where(is_coarse[source], calendar.starts(firsts[source] + within), clock[source])
    shares = counts[source, None] if combine == "sum" else 1
    return clock, rows.values[source] / shares, np.minimum(lengths[source], step)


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
    reading: Reading,
    combine: str,
) -> tuple[np.ndarray, np.ndarray]:
    """One row a step. A step that lacks some of its meter's readings is missing."""
    slots = calendar.slots(clock)
    is_again = np.zeros(len(clock), bool)
    if not reading.combine:  # an hour that the clocks repeat stays a step of its own
        is_again[np.unique(clock, return_index=True)[1]] = True
        is_again = ~is_again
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
        found[covered + np.where(changes & (usual == 1), _HOUR, 0) < needed - 1] = np.nan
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
            + _COMBINE
        )
    return values


def _filled(
    slots: np.ndarray, values: np.ndarray, inputs: int, fill: float
) -> tuple[np.ndarray, np.ndarray]:
    absent = np.setdiff1d(np.arange(slots[0], slots[-1]), slots)
    values = np.insert(values, slots.searchsorted(absent), np.nan, axis=0)
    values[:, :inputs][np.isnan(values[:, :inputs])] = fill
    return np.insert(slots, slots.searchsorted(absent), absent), values


def _open_steps(calendar: Calendar, slots: np.ndarray) -> tuple[int, ...] | None:
    """The steps of the week that have rows, or None if all do or there are too few to tell."""
    if not calendar.per_week or not len(slots):
        return None
    per_day = calendar.per_week // 7
    days = len(np.unique(slots // per_day))
    counts = np.bincount(slots % calendar.per_week, minlength=calendar.per_week).reshape(7, per_day)
    is_open = counts > _SHUT * counts.max()
    if days <= 28:
        weekdays = is_open.any(axis=1) | (np.ptp(slots) < 14 * per_day)
        is_open = np.outer(weekdays, is_open.any(axis=0) | (days < 3))
    return None if is_open.all() else tuple(np.flatnonzero(is_open).tolist())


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
