"""Reading the arguments `forecast` and `past` of `Controller.decide`, one input at a time."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.formats.frames import as_pandas, is_pandas
from lookahead_gym.histories.history import History
from lookahead_gym.histories.reader import is_a_table, numbered_from_now, read_more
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

    @property
    def has_forecasts(self) -> bool:
        return self.rows.forecasts[self.c] is not None


def read_argument(
    role: Role, given: Any, history: History, present: Present | None
) -> list[Series | None]:
    """From a file, a frame or a list, or from a dict with one of those for some inputs."""
    count = len(history.columns)
    given = as_pandas(given)
    if not isinstance(given, Mapping):
        return _read(role, given, history, list(range(count)), present)
    found: list[Series | None] = [None] * count
    for c, each in by_input(role, given, history).items():
        (found[c],) = _read(role, as_pandas(each), history, [c], present)
    return found


def _read(
    role: Role, source: Any, history: History, inputs: list[int], present: Present | None
) -> list[Series | None]:
    if source is None or (is_pandas(source) and not source.size):
        return [None] * len(inputs)
    names = tuple(history.columns[c] for c in inputs)
    if is_a_table(source):
        rows = read_more(source, history, role, inputs, present)
    elif len(values := _listed(role, source, names)):
        plain = History(
            columns=names,
            values=values,
            forecasts=(None,) * len(names),
            by_lead=(False,) * len(names),
            slots=np.arange(len(values)),
            reading=dataclasses.replace(history.reading, role=role),
        )
        rows = numbered_from_now(plain)
        if role == "forecast":
            checks.float_array(role, rows.values)
    else:
        return [None] * len(inputs)
    return [Series(rows, c) for c in range(len(inputs))]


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
