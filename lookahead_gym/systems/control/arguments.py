"""Reading the arguments `step`, `forecast` and `past` of `Controller.decide`."""

import dataclasses
import datetime
import os
import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.histories.clock_changes import HOUR, has_come_before, slots_skipped
from lookahead_gym.histories.files.frames import as_pandas, is_pandas
from lookahead_gym.histories.history import History, read_history
from lookahead_gym.histories.reading import Reading
from lookahead_gym.histories.sources import has_dates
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
    clock = np.array([local_time(what, step, history).clock])
    slot = calendar.slots(clock)
    if calendar.starts(slot) > clock:
        raise ValueError(
            f"{what} is {step}, when the history is closed; it opens at {calendar.times(slot)[0]}"
        )
    return int(slot[0])


class LocalTime(NamedTuple):
    """A time on the history's clock, in seconds since 1970, and in UTC if that is known."""

    clock: int
    instant: int | None


def local_time(what: str, date: Any, history: History) -> LocalTime:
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
    written = np.array([time.tz_localize(None).as_unit("s").asm8.astype(np.int64)])
    zone = history.zone
    if offset is None:
        instants = zone.instants(written) if zone and zone.name else None
        return LocalTime(int(written[0]), None if instants is None else int(instants[0]))
    if zone is None:
        _warn_of_no_zone(what)
        return LocalTime(int(written[0]), None)
    instants = written - int(offset.total_seconds())
    return LocalTime(int(zone.clock(what, instants, written - instants)[0]), int(instants[0]))


def _warn_of_no_zone(what: str) -> None:
    warnings.warn(
        f"{what} has a UTC offset and the history has none, so its time is read as it is written; "
        "fit with timezone= to have it converted",
        stacklevel=5,
    )


def clock_shifts(step: Any, history: History, steps: int) -> np.ndarray | None:
    """How many steps the clocks skip by each of the leads from `step`, if they are known to."""
    calendar = history.calendar
    zone = history.zone
    if not (zone and calendar and calendar.open is None and 0 < calendar.seconds <= HOUR):
        return None
    clock, instant = local_time("step", step, history)
    if instant is None:
        if (instants := zone.instants(np.array([clock]))) is None:
            return None
        instant = int(instants[0])
    clocks = zone.certain_clock(instant + calendar.seconds * np.arange(steps))
    if clocks is None:
        return None
    shifts = (clocks - clocks[0]) // calendar.seconds - np.arange(steps)
    return shifts if shifts.any() else None


def by_column(what: str, values: Any, history: History) -> list[np.ndarray]:
    """One array per input, from a list, a dict or frame of lists, or rows that hold all inputs."""
    count = len(history.columns)
    values = as_pandas(values)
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


def read_forecast(forecast: Any, step: Any, history: History) -> list[np.ndarray]:
    """One array per input, from `step` on. A forecast that has dates is aligned by them."""
    forecast = as_pandas(forecast)
    if history.calendar is None:
        return by_column("forecast", forecast, history)
    if isinstance(forecast, Mapping):
        named = by_input("forecast", forecast, history)
        return [
            read_forecast(named.get(c), step, dataclasses.replace(history, columns=(name,)))[0]
            for c, name in enumerate(history.columns)
        ]
    if not has_dates(forecast):
        return by_column("forecast", forecast, history)

    listed = list(map(str, getattr(forecast, "columns", ())))
    names = tuple(name for name in history.columns if name in listed) or history.columns
    reading = dataclasses.replace(history.reading, fill=None)
    read = _read_like(
        "forecast", forecast, dataclasses.replace(history, columns=names, reading=reading)
    )
    if read.calendar is None:
        columns = [_until_last(each, "forecast") for each in read.values.T]
    else:
        first = _first_row(read, step, history)
        columns = [values_before_a_gap(read, first, c) for c in range(len(names))]
        if any(
            np.isfinite(read.values[first + len(each) :, c]).any() for c, each in enumerate(columns)
        ):
            warnings.warn("the forecast has a gap, and is used only up to it", stacklevel=4)
    found = dict(zip(names, columns, strict=True))
    return [_series("forecast", found.get(name)) for name in history.columns]


def _first_row(forecast: History, step: Any, history: History) -> int:
    """The row of a dated forecast that is for `step`."""
    assert history.calendar is not None
    if is_timestamp(step) or history.is_continuing:
        first = row_of(forecast, step, history)
    else:
        places = history.calendar.places(
            np.append(history.slots[0], forecast.slots), history.horizon
        )
        first = checks.first((places[1:] - places[0]) % history.horizon == step)
    if first is None:
        span = "nothing"
        if len(forecast):
            span = " to ".join(map(str, history.calendar.times(forecast.slots[[0, -1]])))
        raise ValueError(
            f"the forecast covers {span}, and has no value for step {step}; give one that includes "
            "this step, or a plain list if its first value is for this step"
        )
    return first


def row_of(more: History, step: Any, history: History) -> int | None:
    """The row of `more` that is for the date `step`, which may lie in a repeated hour."""
    rows = np.flatnonzero(more.slots == slot_of("step", step, history))
    if len(rows) > 1 and history.zone:
        clock, instant = local_time("step", step, history)
        earlier = history.zone.instants(np.array([clock]))
        if instant is not None and earlier is not None and instant > earlier[0]:
            return int(rows[-1])
    return int(rows[0]) if len(rows) else None


def values_before_a_gap(more: History, first: int, column: int) -> np.ndarray:
    """One input's values from the row `first`, up to a missing step or value."""
    slots = more.slots[first:]
    follows = np.diff(slots) - slots_skipped(more.calendar, slots) == 1
    values = more.values[first:, column]
    is_usable = np.append(True, follows) & np.isfinite(values)
    return values[: checks.first(~is_usable)]


def read_past(past: Any, slot: int, history: History) -> History:
    """`past` on the history's steps. If it has no dates, it is taken to end just before `slot`."""
    if isinstance(past, History):
        return past
    past = as_pandas(past)
    if (
        history.calendar
        and isinstance(past, Mapping)
        and past
        and all(map(has_dates, past.values()))
    ):
        return _side_by_side(by_input("past", past, history), history)
    is_file = isinstance(past, str | os.PathLike)
    if (
        is_file
        or hasattr(past, "clock_times")
        or (is_pandas(past) and history.calendar and past.size)
    ):
        more = _read_like("past", past, history)
        if more.calendar is None:
            return dataclasses.replace(more, slots=more.slots + slot - more.slots[-1] - 1)
        if history.calendar is None:
            raise ValueError("past has dates and the fitted history has none; pass its values")
        return more
    columns = by_column("past", past, history)
    count = max(map(len, columns))
    padded = [np.append(np.full(count - len(each), np.nan), each) for each in columns]
    values = np.column_stack(padded)
    return dataclasses.replace(
        history, values=values, slots=np.arange(slot - count, slot), calendar=None
    )


def _side_by_side(sources: dict[int, Any], history: History) -> History:
    """One history from a dated series for each input."""
    parts = {
        c: _read_like(
            "past", each, dataclasses.replace(history, columns=history.columns[c : c + 1])
        )
        for c, each in sources.items()
    }
    keys = np.vstack([_in_time_order(each.slots) for each in parts.values()])
    distinct, rows = np.unique(keys, axis=0, return_inverse=True)
    columns = np.repeat(list(parts), [len(each) for each in parts.values()])
    values = np.full((len(distinct), len(history.columns)), np.nan)
    values[rows.ravel(), columns] = np.concatenate([each.values[:, 0] for each in parts.values()])
    return dataclasses.replace(history, values=values, slots=distinct[:, -1])


def _in_time_order(slots: np.ndarray) -> np.ndarray:
    """A key for each row, which tells apart the two passes through an hour that repeats.

    It is the latest slot so far, whether the row's slot has come before, and that slot.
    """
    return np.column_stack([np.maximum.accumulate(slots), has_come_before(slots), slots])


def _read_like(what: str, past: Any, history: History) -> History:
    """Read more of a history's inputs, with those of its arguments that apply."""
    reading = dataclasses.replace(history.reading, forecast_column=None, timezone=None)
    if len(reading.columns) > 1:
        reading = dataclasses.replace(reading, column=list(history.columns))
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
        warnings.filterwarnings("ignore", ".*(hardly ever has a row|left out for a missing value)")
        try:
            more = read_history(past, np.inf, None, reading, history.calendar, history.zone, what)
        except ValueError as error:
            if not str(error).startswith("the history:"):
                raise
            raise ValueError(
                f"{str(error).replace('the history', what, 1)}. It is read with the arguments that "
                "the history was fitted with, so pass those to fit"
            ) from None
    if more.zone and not history.zone and history.calendar:
        _warn_of_no_zone(what)
    return more


def _until_last(values: np.ndarray, what: str) -> np.ndarray:
    """In a frame, a forecast that is shorter than another ends in NaN."""
    if what == "past":
        return values
    last = np.flatnonzero(~np.isnan(values)).max(initial=-1)
    return values[: last + 1]


def _series(what: str, values: Any) -> np.ndarray:
    array = checks.numeric_array(what, () if values is None else values).astype(float)
    if array.ndim > 1 and array.shape[1:] != (1,):
        raise ValueError(f"{what} must be a list of inputs, not of shape {array.shape}")
    checks.float_array(what, np.where(np.isnan(array), 0, array) if what == "past" else array)
    return array.reshape(-1)
