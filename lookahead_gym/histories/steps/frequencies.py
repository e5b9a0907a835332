"""The calendar that a history keeps: named by `every`, or inferred from its times."""

from typing import Any

import numpy as np

from lookahead_gym.histories.calendars import DAY, HOUR, MONDAY, WEEK, Calendar, usual_step
from lookahead_gym.histories.rows import Rows

COMBINE = (
    'pass combine="sum" for amounts, combine="mean" for rates and levels, or combine="hold" for a '
    "value that lasts until the next row"
)
_SHUT = 0.1  # a step of the week is closed if it has a row this rarely
_MONTHS = {"Month": 1, "Quarter": 3, "Year": 12}


def calendar_of(rows: Rows, clock: np.ndarray) -> Calendar:
    """With no closed steps. `clock` has the starts of the rows' intervals."""
    if rows.reading.every is not None:
        return _named(rows, clock)
    if "hold" in rows.reading.combines(rows.columns):
        raise ValueError('combine="hold" needs the length of a step, such as every="1h"')
    return _inferred(rows, clock)


def _named(rows: Rows, clock: np.ndarray) -> Calendar:
    import pandas as pd

    reading = rows.reading
    try:
        step: Any = pd.tseries.frequencies.to_offset(reading.every)
    except (ValueError, TypeError):
        step = None
    name = type(step).__name__
    kind = name.removesuffix("Begin").removesuffix("End")
    if step is not None and step.n > 0:
        if kind in ("Day", "Hour", "Minute", "Second"):
            return _on_the_clock(rows, clock, step.nanos // 10**9)
        if kind in (*_MONTHS, "Week"):
            # pandas finds the anchor. It names a step for its last day, unless for its beginning.
            start = step.base.rollforward(pd.Timestamp("2000-12-31"))
            start += pd.Timedelta(days=0 if name.endswith("Begin") else 1)
            if kind == "Week":
                return Calendar(WEEK * step.n, offset=start.weekday() * DAY)
            months = _MONTHS[kind]
            return Calendar(months=months * step.n, offset=(start.month - 1) % months)
    raise ValueError(
        f'every must be a step such as "15min", "1h", "1D", "1W" or "1MS", not {reading.every!r}'
    )


def _inferred(rows: Rows, clock: np.ndarray) -> Calendar:
    step = usual_step(clock)
    if not step:
        raise ValueError(f'{rows.source} has one time only; pass every=, such as every="1D"')
    if step < DAY - HOUR:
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
    open_days = open_steps(daily, daily.slots(days * DAY)) or range(7)
    if each < 7 and (
        rows.reading.fill is not None or len(days) > 0.8 * np.ptp(days) / 7 * len(open_days)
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
            f'as every="1D", and {COMBINE}'
        )
    if step >= DAY:
        return Calendar(step, offset=int((clock[0] // DAY * DAY - MONDAY) % step))
    offsets, counts = np.unique(clock % step, return_counts=True)
    return Calendar(
        step, offset=int(offsets[counts.argmax()]) if counts.max() > 0.9 * len(clock) else 0
    )


def open_steps(calendar: Calendar, slots: np.ndarray) -> tuple[int, ...] | None:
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
