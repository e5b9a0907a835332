"""A pandas frame or series as the table that its file would be."""

import functools
import re
from typing import Any

import numpy as np

from lookahead_gym._text.columns import Column, packed
from lookahead_gym._text.workbooks import as_text
from lookahead_gym.histories.files import times
from lookahead_gym.histories.files.tables import Table

_WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


class TypedColumn(Column):
    """Numbers or local times, which are written out only where a reader needs their text."""

    typed: np.ndarray

    def __init__(self, typed: np.ndarray, lines: np.ndarray, offsets: Any = None) -> None:
        self.typed = typed
        self.lines = lines
        self.offsets = offsets
        self._long = {}

    @functools.cached_property
    def cells(self) -> np.ndarray:  # type: ignore[override]
        distinct, codes = np.unique(self.typed, return_inverse=True)
        return np.array([_text(each).encode() for each in distinct.tolist()], "S")[codes]

    def __len__(self) -> int:
        return len(self.typed)

    def __getitem__(self, indices: Any) -> "TypedColumn":
        offsets = None if self.offsets is None else self.offsets[indices]
        return TypedColumn(self.typed[indices], self.lines[indices], offsets)

    def text(self, index: Any) -> str:
        return _text(self.typed[index].item())


def is_pandas(thing: Any) -> bool:
    return hasattr(getattr(thing, "index", None), "equals")  # a list's `index` is a method


def frame_table(frame: Any) -> Table:
    """Its lines are its rows, counted from 1. An index that only numbers them is left out."""
    if not hasattr(frame, "columns"):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if not frame.size:
        raise ValueError("the history is empty")
    lines = np.arange(1, len(frame) + 1, dtype=np.int32)
    names = []
    columns = []
    timed = None
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        if level.name is not None or level.dtype.kind not in "iu":
            columns.append(_column(level, lines))
            names.append("index" if level.name is None else str(level.name))
            if times.is_stamp(columns[-1].text(0)) and frame.index.nlevels == 1:
                timed = 0
    if names and names[0] in map(str, frame.columns):
        names[0] += " (index)"
    for name, values in frame.items():
        names.append(" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name))
        columns.append(_column(values, lines))
    table = Table("the history", names, columns)
    table.timed = timed
    return table


def names_steps(names: Any) -> bool:
    """Whether a frame's columns count steps or name weekdays, so that a row is an episode."""
    texts = [str(name).casefold() for name in names]
    if len(texts) < 2 or all(text[:3] in _WEEKDAYS for text in texts):
        return len(texts) > 1
    is_alike = len({re.sub(r"\d+", "0", text) for text in texts}) == 1
    return is_alike and any(map(str.isdigit, texts[0]))


def _column(values: Any, lines: np.ndarray) -> Column:
    import pandas as pd

    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    if values.dtype.kind == "M":
        stamps = pd.DatetimeIndex(values)
        local = stamps.tz_localize(None).to_numpy("datetime64[s]")
        if stamps.tz is None:
            return TypedColumn(local, lines)
        offsets = local - stamps.tz_convert(None).to_numpy("datetime64[s]")
        return TypedColumn(local, lines, offsets.astype(np.int64))
    if values.dtype.kind in "biuf":
        return TypedColumn(values.to_numpy(float, na_value=np.nan), lines)
    long: dict[bytes, bytes] = {}
    texts = ["" if pd.isna(each) else _text(each) for each in values.tolist()]
    return Column(packed(texts, long), lines, long)


def _text(value: Any) -> str:
    return "" if value is None or value != value else as_text(value)
