"""Rows from a file, a frame, a series or an array."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.formats.frames import (
    TypedColumn,
    frame_table,
    is_a_file,
    is_pandas,
    names_steps,
)
from lookahead_gym.histories.formats.headers import dated_table, undated_table
from lookahead_gym.histories.formats.layouts import unfolded, year_across
from lookahead_gym.histories.formats.tables import NoDatesError, Table
from lookahead_gym.histories.parsing.suspects import check_unread_times, warn_of_a_dated_index
from lookahead_gym.histories.parsing.tabular import dated_rows, undated_rows
from lookahead_gym.histories.parsing.time_columns import read_clock
from lookahead_gym.histories.reading import ARGUMENTS, FOR_DATES, Reading
from lookahead_gym.histories.rows import Rows

_STEPS_A_DAY = (24, 25, 48, 96, 288)


def read_rows(source: Any, forecasts: Any, reading: Reading, is_continuing: bool) -> Rows:
    """From a text file or a workbook, a pandas frame or series, or an array."""
    may_guess = not is_continuing
    if is_a_file(source):
        if forecasts is not None:
            raise ValueError("a file's forecasts are one of its columns; pass forecast_column=")
        try:
            return dated_rows(dated_table(source), reading, may_guess)
        except NoDatesError:
            return _without_dates(undated_table(source), reading)
    if not is_pandas(source):
        unused = tuple(set(ARGUMENTS) - {"price_column", "column", "fill"})
        reading.check_unused(unused, f"the history is a plain {type(source).__name__}")
        return array_rows(source, forecasts, reading, is_continuing)

    table = frame_table(source, reading.role)
    if may_guess and reading.column is None and _has_an_episode_a_row(source, table):
        return array_rows(source.to_numpy(float), forecasts, reading, is_continuing)
    own = reading if forecasts is None else _add_forecasts(table, source, forecasts, reading)
    try:
        rows = dated_rows(table, own, may_guess)
    except NoDatesError:
        warn_of_a_dated_index(source.index, table.path)
        rows = _without_dates(table, own)
    if forecasts is None:
        return rows
    reading = dataclasses.replace(rows.reading, forecast_column=None)
    return dataclasses.replace(
        rows, reading=reading.with_habits(forecasts=[None] * len(rows.columns))
    )


def _without_dates(table: Table, reading: Reading) -> Rows:
    if reading.is_the_history:
        reading.check_unused(FOR_DATES, f"no dates were found in {table.path}")
    rows, unread = undated_rows(table, reading)
    check_unread_times(table, unread, reading)
    return rows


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
        read_clock(table, Reading(), [])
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


def array_rows(history: Any, forecasts: Any, reading: Reading, is_continuing: bool) -> Rows:
    """A series ``[T]``, or episodes ``[E, H]``; and with a last axis, several inputs."""
    columns = reading.columns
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
    return Rows(
        source=reading.role,
        reading=reading.with_habits(inputs=names, forecasts=[None] * count),
        columns=names,
        leads=leads,
        values=values.reshape(-1, values.shape[-1]),
        across=across,
    )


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
