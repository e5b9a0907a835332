"""Cutting a dated series into episodes that keep their place in the day, week or year."""

import warnings

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.files.clocks import usual_step
from lookahead_gym.histories.files.times import DAY

HOURS = 24


def cut(
    clock: np.ndarray, at_end: bool, values: np.ndarray, horizon: int, per_day: int | None
) -> tuple[list[str], np.ndarray]:
    """The first dates and the values ``[episodes, horizon, columns]`` of the whole episodes.

    `values` is ``[rows, columns]``. With `per_day`, finer rows are averaged to that many steps a
    day. Episodes with a gap, those with a clock change among them, are left out with a warning.
    The first row anchors the episodes even if its value is NaN, which makes a row a gap.
    """
    seconds, known = clock.astype("datetime64[s]").astype(np.int64), ~np.isnan(values[:, 0])
    if not known.any():
        raise ValueError("the history has no values")
    origin, seconds, values = int(seconds[0]), seconds[known], values[known]
    step = usual_step(seconds)
    if per_day is None and 0 < step < DAY:
        if DAY % step:
            raise ValueError(f"the series has a step of {step} s, which does not divide a day")
        per_day = DAY // step
    if per_day is None:
        slots = _long_steps(seconds, step, origin)
        starts = seconds
    else:
        starts, values, broken = _whole_days(seconds, at_end, values, per_day)
        first_midnight = -((at_end * step - origin) // DAY) * DAY
        slots = (starts - first_midnight) * per_day // DAY
        _warn("day", broken)
    episodes, firsts, counts = np.unique(slots // horizon, return_index=True, return_counts=True)
    unit = "D" if per_day is None or horizon % per_day == 0 else "m"
    names = starts[firsts].astype("datetime64[s]").astype(f"datetime64[{unit}]").astype(str)
    whole = counts == horizon
    _warn("episode", names[:-1][~whole[:-1]].tolist())
    kept = values[np.isin(slots // horizon, episodes[whole])]
    return names[whole].tolist(), kept.reshape(-1, horizon, values.shape[1])


def _whole_days(
    seconds: np.ndarray, at_end: bool, values: np.ndarray, per_day: int
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The steps' starts and means on the days that the rows cover evenly, and the other days."""
    day = (seconds - at_end) // DAY
    order = day.argsort(kind="stable")
    numbers, firsts = np.unique(day[order], return_index=True)
    starts, means, broken = [np.zeros(0, np.int64)], [values[:0]], []
    for number, rows in zip(numbers, np.split(order, firsts[1:]), strict=True):
        even = np.array_equal(
            seconds[rows] - number * DAY, (np.arange(len(rows)) + at_end) * DAY / len(rows)
        )
        if even and len(rows) % HOURS == 0 == per_day % len(rows):  # hours serve their quarters
            rows = rows.repeat(per_day // len(rows))
        if even and len(rows) % per_day == 0:
            starts.append(number * DAY + np.arange(per_day) * (DAY // per_day))
            means.append(
                np.stack(
                    [each.reshape(per_day, -1).mean(axis=1) for each in values[rows].T.copy()],
                    axis=1,
                )
            )
        else:
            broken.append(str(np.datetime64(int(number), "D")))
    return np.concatenate(starts), np.concatenate(means), broken


def _long_steps(seconds: np.ndarray, step: int, origin: int) -> np.ndarray:
    """Each row's number in a series of days, weeks or months. Weekdays that never occur, as in a
    shop closed on Sundays, do not count."""
    days = (np.append(origin, seconds) // DAY).astype("datetime64[D]")
    if step >= 28 * DAY and len(set(np.diff(days[1:]).tolist())) > 1:
        numbers = days.astype("datetime64[M]").astype(np.int64)
    elif step <= 1.5 * DAY and len(seconds) > 14:
        open_days = np.bincount((seconds // DAY + 3) % 7, minlength=7) > 0
        numbers = np.busday_count(days[0], days, weekmask=open_days.tolist())
    else:
        numbers = days.astype(np.int64)
    days, numbers = days[1:], numbers[1:] - numbers[0]
    gaps = np.diff(numbers)
    each = max(usual_step(numbers), 1)
    if (index := checks.first((gaps == 0) | (gaps % each > 0))) is not None:
        raise ValueError(f"the series has no regular step: {days[index + 1]} follows {days[index]}")
    return numbers // each


def _warn(what: str, dates: list[str]) -> None:
    if dates:
        count = f"{len(dates)} incomplete {what}{'s' * (len(dates) > 1)}"
        warnings.warn(f"{count} left out of the fit: {checks.some(dates, 5)}", stacklevel=2)
