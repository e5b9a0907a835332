"""Reading the arguments `forecast` and `past` of `Controller.decide`, one input at a time."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.formats.frames import as_pandas, is_pandas
from lookahead_gym.histories.history import History
from lookahead_gym.histories.parsing.inputs import without_placeholders
from lookahead_gym.histories.reader import is_a_table, read_more
from lookahead_gym.histories.reading import Role
from lookahead_gym.histories.steps.real_steps import Present
from lookahead_gym.systems.control.notice import by_input


class Series(NamedTuple):
    """One input of what was passed: the column `c` of `rows`, which are on the history's steps."""

    rows: History
    c: int

    @property
    def values(self) -> np.ndarray:
        return self.rows.values[:, self.c]

    @property
    def is_dated(self) -> bool:
        return self.rows.calendar is not None


def read_argument(
    role: Role, given: Any, history: History, slot: int, present: Present | None
) -> list[Series | None]:
    """From a file, a frame or a list, or from a dict with one of those for some inputs.

    Rows with no dates are numbered from 0 at `slot`, the step that is being decided.
    """
    found: list[Series | None] = [None] * len(history.columns)
    sources = [(given, list(range(len(found))))]
    if isinstance(given, Mapping):
        sources = [(each, [c]) for c, each in by_input(role, given, history).items()]
    for source, inputs in sources:
        if (rows := _read(role, as_pandas(source), history, inputs, present)) is None:
            continue
        if rows.calendar is None and role == "past":
            rows = _up_to_now(rows, _rows_before(rows, history, inputs, slot))
        for own, c in enumerate(inputs):
            found[c] = Series(rows, own)
    return found


def _read(
    role: Role, source: Any, history: History, inputs: list[int], present: Present | None
) -> History | None:
    if source is None or (is_pandas(source) and not source.size):
        return None
    if is_a_table(source):
        return read_more(source, history, role, inputs, present)
    names = tuple(history.columns[c] for c in inputs)
    values = without_placeholders(_listed(role, source, names), history.reading)
    if not len(values):
        return None
    if role == "forecast":
        checks.float_array(role, values if len(names) > 1 else values[:, 0])
    return History(
        columns=names,
        values=values,
        forecasts=(None,) * len(names),
        by_lead=(False,) * len(names),
        slots=np.arange(len(values)),
        reading=dataclasses.replace(history.reading, role=role),
    )


def _rows_before(past: History, history: History, inputs: list[int], slot: int) -> int:
    """How many rows of a past with no dates come before the step. Usually that is all of them."""
    count = len(past)
    if len(past.columns) > 1 or past.forecasts[0] is not None:
        has_happened = ~np.isnan(past.values[:, ~past.reading.is_ahead(past.columns)]).all(axis=1)
        latest = int(np.flatnonzero(has_happened).max(initial=-1)) + 1
        if not np.isnan(past.all_columns[latest:]).all():  # those rows are known ahead
            count = latest
    if history.calendar or not history.is_continuing:
        return count
    fitted = history.realised()
    if not fitted.slots[-1] < slot < len(past):
        return count
    if np.allclose(past.values[fitted.slots], fitted.values[:, inputs], equal_nan=True):
        return slot  # it is the fitted history, carried on
    if count > slot:
        warnings.warn(
            f"past has {count} rows, and only {slot} steps come before step {slot}. Its last is "
            "taken to be the step before; if it runs on further, cut it there",
            stacklevel=5,
        )
    return count


def _up_to_now(past: History, count: int) -> History:
    """With its first `count` rows before step 0. Those have happened, so their gaps are filled."""
    values = past.values
    if past.reading.fill is not None:
        is_a_gap = np.isnan(values) & (past.slots < count)[:, None]
        values = np.where(is_a_gap, past.reading.fills(past.columns), values)
    return dataclasses.replace(past, values=values, slots=past.slots - count)


def _listed(role: Role, source: Any, names: tuple[str, ...]) -> np.ndarray:
    """``[steps, inputs]``."""
    array = checks.numeric_array(role, source).astype(float)
    if not array.size:
        return np.zeros((0, len(names)))
    if len(names) > 1 and array.shape[1:] != (len(names),):
        raise ValueError(
            f"with several inputs, {role} is a dict with a list for each of {checks.some(names)}"
        )
    if len(names) == 1 and array.shape[1:] not in ((), (1,)):
        raise ValueError(f"{role} must be a list of inputs, not of shape {array.shape}")
    checks.float_array(role, np.where(np.isnan(array), 0, array))
    return array.reshape(-1, len(names))
