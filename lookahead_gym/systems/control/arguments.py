"""Reading the arguments `step`, `forecast` and `past` of `Controller.decide`."""

import dataclasses
import datetime
import os
import re
import warnings
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.histories.files.frames import is_pandas
from lookahead_gym.histories.history import History, read_history
from lookahead_gym.histories.reading import Reading
from lookahead_gym.systems.control.notice import by_input

ON_STEPS = "on_steps"  # marks a frame of ours, whose index is the steps' starts


When: TypeAlias = int | str | datetime.date | np.datetime64


def is_timestamp(step: Any) -> bool:
    return isinstance(step, str | datetime.date | np.datetime64) or hasattr(step, "start_time")


def slot_of(what: str, step: Any, history: History) -> int:
    """The slot of a date or, in a history without dates, of a step's number."""
    calendar = history.calendar
    if calendar is None:
        if is_timestamp(step):
            raise ValueError(f"the history has no dates, so {what} is a number, not {step!r}")
        return checks.integer(what, step, 0, limits.STEPS.most)
    clock = np.array([seconds_of(what, step, history)])
    slot = calendar.slots(clock)
    if calendar.starts(slot) > clock:
        raise ValueError(
            f"{what} is {step}, when the history is closed; it opens at {calendar.times(slot)[0]}"
        )
    return int(slot[0])


def seconds_of(what: str, date: Any, history: History) -> int:
    """A date in seconds on the history's local clock."""
    import pandas as pd

    try:
        if not is_timestamp(date) or (isinstance(date, str) and not re.match(r"\d{4}(-|$)", date)):
            raise ValueError
        time = pd.Timestamp(getattr(date, "start_time", date))
        offset = time.utcoffset()
    except ValueError:
        raise ValueError(
            f'the history is dated, so {what} is a date such as "2024-03-05 13:00", not {date!r}'
        ) from None
    seconds = int(time.tz_localize(None).as_unit("s").asm8.astype(np.int64))
    return seconds if offset is None else seconds + _shift(what, [offset.total_seconds()], history)


def by_column(what: str, values: Any, history: History) -> list[np.ndarray]:
    """One array per input, from a list, a dict or frame of lists, or rows that hold all inputs."""
    count = len(history.columns)
    if hasattr(values, "columns"):
        names = [name for name in values.columns if str(name) in history.columns] or values.columns
        values = {name: _until_last(values[name].to_numpy(float), what) for name in names}
    if isinstance(values, Mapping):
        named = by_input(what, values, history)
        return [_series(what, named.get(c)) for c in range(count)]
    if count == 1 or values is None or not np.size(checks.numeric_array(what, values)):
        return [_series(what, values)] * count
    rows = checks.numeric_array(what, values)
    if rows.ndim != 2 or rows.shape[1] != count:
        raise ValueError(
            f"with several inputs, {what} is a dict with a list for each of "
            f"{checks.some(history.columns)}"
        )
    return [_series(what, each) for each in rows.T]


def read_past(past: Any, slot: int, history: History) -> tuple[np.ndarray, np.ndarray, bool]:
    """The slots and inputs ``[rows, C]`` of `past`, and whether it had dates.

    A past without dates is taken to end just before `slot`.
    """
    if isinstance(past, History):
        return past.slots, past.values, True
    is_file = isinstance(past, str | os.PathLike)
    if (
        is_file
        or hasattr(past, "clock_times")
        or (is_pandas(past) and history.calendar and past.size)
    ):
        more = _read_like(past, history)
        if more.calendar is None:
            return more.slots + slot - more.slots[-1] - 1, more.values, False
        if history.calendar is None:
            raise ValueError("past has dates and the fitted history has none; pass its values")
        if _shift("past", more.zone, history):
            raise ValueError("past is in another time zone than the history; convert it")
        return more.slots, more.values, True
    columns = by_column("past", past, history)
    count = max(map(len, columns))
    padded = [np.append(np.full(count - len(each), np.nan), each) for each in columns]
    return np.arange(slot - count, slot), np.column_stack(padded), False


def _read_like(past: Any, history: History) -> History:
    reading = dataclasses.replace(history.reading, forecast_column=None)
    if is_pandas(past):
        if past.attrs.get(ON_STEPS):
            reading = Reading(stamped_at_end=False, of_prices=reading.of_prices)
        names = list(map(str, getattr(past, "columns", ())))
        has_all = set(history.columns) <= set(names)
        reading = dataclasses.replace(
            reading,
            column=list(history.columns) if has_all or len(history.columns) > 1 else None,
            where=[f"{name}={value}" for name, value in reading.filters if str(name) in names],
            time_column=None if past.index.dtype.kind == "M" else reading.time_column,
        )
        if past.index.dtype.kind in "iu" and all(
            kind.kind == "f" for kind in np.ravel(past.dtypes)
        ):
            reading = Reading(column=reading.column)  # it has no dates
    elif not isinstance(past, str | os.PathLike):
        reading = Reading(of_prices=reading.of_prices)
    elif reading.column is None and history.columns[0] not in ("input", "value", "Values across"):
        reading = dataclasses.replace(reading, column=history.columns[0])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*hardly ever has a row")
        return read_history(past, np.inf, None, reading, history.calendar)


def _shift(what: str, offsets: Any, history: History) -> int:
    """What to add to times with these offsets from UTC, to put them on the history's clock."""
    zone = history.zone
    if not zone or not len(offsets) or set(offsets) & set(zone):
        return 0
    if zone == (0,) or (len(zone) == 1 and abs(offsets[0] - zone[0]) > 3600):
        return zone[0] - int(offsets[0])
    if len(zone) == 1:  # summer time, which the history is too short to have
        return 0
    raise ValueError(f"{what} is in another time zone than the history; give it in local time")


def _until_last(values: np.ndarray, what: str) -> np.ndarray:
    """In a frame, a forecast that is shorter than another ends in NaN."""
    return (
        values
        if what == "past"
        else values[: np.flatnonzero(~np.isnan(values)).max(initial=-1) + 1]
    )


def _series(what: str, values: Any) -> np.ndarray:
    array = checks.numeric_array(what, () if values is None else values).astype(float)
    if array.ndim > 1 and array.shape[1:] != (1,):
        raise ValueError(f"{what} must be a list of inputs, not of shape {array.shape}")
    checks.float_array(what, np.where(np.isnan(array), 0, array) if what == "past" else array)
    return array.reshape(-1)
