"""Rows from a file, a frame, a series or an array."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.files.clocks import read_clock
from lookahead_gym.histories.files.frames import (
    TypedColumn,
    as_pandas,
    frame_table,
    is_pandas,
    names_steps,
)
from lookahead_gym.histories.files.headers import dated_table, undated_table
from lookahead_gym.histories.files.layouts import unfolded, year_across
from lookahead_gym.histories.files.tables import NoDatesError, Table
from lookahead_gym.histories.prices import Prices, zone_of
from lookahead_gym.histories.reading import ARGUMENTS, Reading
from lookahead_gym.histories.rows import Rows, dated_rows, undated_rows

_STEPS_A_DAY = (24, 25, 48, 96, 288)


def read_rows(history: Any, forecasts: Any, reading: Reading, is_continuing: bool) -> Rows:
    history = as_pandas(history)
    if isinstance(history, str | os.PathLike):
        if forecasts is not None:
            raise ValueError("a file's forecasts are one of its columns; pass forecast_column=")
        try:
            return dated_rows(dated_table(history), reading, may_guess=not is_continuing)
        except NoDatesError:
            return undated_rows(undated_table(history), reading)
    if isinstance(history, Prices):
        rows = _from_array(history.prices, forecasts, is_continuing)
        clock, instants = (each.astype(np.int64) for each in (history.clock_times, history.times))
        at_end = history.stamped_at_end
        zone = zone_of(history)
        return dataclasses.replace(rows, clock=clock, instants=instants, at_end=at_end, zone=zone)
    if not is_pandas(history):
        unused = tuple(set(ARGUMENTS) - {"price_column", "column", "fill"})
        reading.check_unused(unused, f"the history is a plain {type(history).__name__}")
        return _from_array(history, forecasts, is_continuing, reading.columns)

    table = frame_table(history)
    if not is_continuing and reading.column is None and _has_an_episode_a_row(history, table):
        return _from_array(history.to_numpy(float), forecasts, is_continuing)
    if forecasts is not None:
        reading = _add_forecasts(table, history, forecasts, reading)
    try:
        return dated_rows(table, reading, may_guess=not is_continuing)
    except NoDatesError:
        return undated_rows(frame_table(history) if forecasts is None else table, reading)


def has_dates(source: Any) -> bool:
    """Whether a source is a file, or a frame or series in which times can be found."""
    if isinstance(source, str | os.PathLike | Prices):
        return True
    if not is_pandas(source) or not source.size:
        return False
    try:
        read_clock(frame_table(source), None, None, [])
    except NoDatesError:
        return False
    except ValueError:  # they are there, and need an argument of the reading
        return True
    return True


def _has_an_episode_a_row(frame: Any, table: Table) -> bool:
    names = list(map(str, getattr(frame, "columns", ())))
    if len(names) < 2 or any(kind.kind not in "biuf" for kind in frame.dtypes):
        return False
    if len(table.names) > len(names) or year_across(table.names):
        across = unfolded(table).across
        if across in _STEPS_A_DAY or (across and table.timed is None):
            return False
    if names_steps(names):
        return True
    try:
        read_clock(table, None, None, [])
    except NoDatesError:
        if "year" in map(str.casefold, names):
            return False
        warnings.warn(
            f"each row of the history is taken as an episode, and its columns {checks.some(names)} "
            "as the steps; if they are inputs, pass column=",
            stacklevel=4,
        )
        return True
    return False


def _add_forecasts(table: Table, history: Any, forecasts: Any, reading: Reading) -> Reading:
    """Put them among the table's columns, and name those in the reading."""
    reading.check_unused(("forecast_column",), "forecasts= is given too")
    names: dict[Any, Any] = {}
    for column, own in forecasts.items() if isinstance(forecasts, Mapping) else [(None, forecasts)]:
        if is_pandas(own) and not history.index.equals(own.index):
            raise ValueError(
                "forecasts and the history have different indexes; pass "
                "forecasts.reindex(history.index), or forecasts.to_numpy() to pair them in order"
            )
        shown, leads = _shown(own, (len(table),))
        added = [f"forecast {len(table.names) + lead}" for lead in range(shown.shape[-1])]
        table.names += added
        table.columns += [TypedColumn(each, table.lines) for each in shown.T]
        names[column] = added if leads else added[0]
    return dataclasses.replace(reading, forecast_column=names.get(None, names))


def _from_array(history: Any, forecasts: Any, is_continuing: bool, columns: Any = ()) -> Rows:
    """A series ``[T]``, or episodes ``[E, H]``; and with a last axis, several inputs."""
    inputs = _numbers("the history", history)
    most_axes = 2 if is_continuing else 3
    has_several = inputs.ndim == most_axes or (inputs.ndim == 2 and len(columns) > 1)
    inputs = inputs if has_several else inputs[..., None]
    if not 2 <= inputs.ndim <= most_axes or not inputs.size:
        wanted = "[steps] or [steps, inputs]" if is_continuing else "[episodes, horizon]"
        raise ValueError(
            f"the history must be {wanted}, a series or a file, not of shape {np.shape(history)}"
        )
    count = inputs.shape[-1]
    shape = inputs.shape[:-1]
    names = tuple(map(str, columns or (range(count) if count > 1 else ["input"])))
    if len(names) != count:
        raise ValueError(f"column names {len(names)} inputs, and the history has {count}")
    if is_continuing and count > 12 and not columns:
        raise ValueError(
            f"with an infinite horizon, the history's {count} columns would be as many inputs; if a"
            " row is a day or a week, pass history.ravel() and period=, and if not, name them with"
            " column="
        )
    if not isinstance(forecasts, Mapping):
        if count > 1 and forecasts is not None:
            raise ValueError(
                f"with several inputs, forecasts is a dict by name: {checks.some(names)}"
            )
        forecasts = {} if forecasts is None else {names[0]: forecasts}
    given = {checks.choice("input", str(name), names): own for name, own in forecasts.items()}
    shown = {name: _shown(given[name], shape) for name in names if name in given}
    values = np.concatenate([inputs, *(each for each, _ in shown.values())], axis=-1)
    leads = tuple(shown[name][1] if name in shown else None for name in names)
    across = shape[1] if len(shape) == 2 else 0
    return Rows("the history", names, leads, values.reshape(-1, values.shape[-1]), across=across)


def _shown(forecasts: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, int]:
    """With a last axis of leads, and how many those are: 0 for one forecast per step."""
    shown = _numbers("forecasts", forecasts)
    if shown.shape == shape:
        return shown[..., None], 0
    if shown.shape[:-1] != shape or not shown.shape[-1]:
        raise ValueError(
            f"forecasts must have the history's shape {shape}, or that with a last axis of leads, "
            f"not {shown.shape}"
        )
    return shown, shown.shape[-1]


def _numbers(name: str, values: Any) -> np.ndarray:
    array = checks.numeric_array(name, values).astype(float)
    if np.ma.isMaskedArray(values):
        array[np.ma.getmaskarray(values)] = np.nan
    checks.float_array(name, np.nan_to_num(array, posinf=np.inf, neginf=-np.inf))
    return array
