"""A frame or a series, from pandas or any library that speaks Arrow, as its file's table."""

import functools
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym._text.columns import Column, packed
from lookahead_gym._text.workbooks import as_text
from lookahead_gym.histories.formats import times
from lookahead_gym.histories.formats.tables import Table
from lookahead_gym.histories.zones import zone_name

_WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_SOURCE = "lookahead_gym.source"  # among a frame's attrs, the file that it was read from


class TypedColumn(Column):
    """Numbers or local times, which are written out only where a reader needs their text.

    `original` has the values before they were made floats, which can lose digits.
    """

    typed: np.ndarray

    def __init__(
        self,
        typed: np.ndarray,
        lines: np.ndarray,
        offsets: Any = None,
        zone: str | None = None,
        original: np.ndarray | None = None,
    ) -> None:
        self.typed = typed
        self.lines = lines
        self.offsets = offsets
        self.zone = zone
        self._original = typed if original is None else original
        self._long = {}

    @functools.cached_property
    def cells(self) -> np.ndarray:  # type: ignore[override]
        distinct, codes = np.unique(self._original, return_inverse=True)
        return np.array([_number_text(each).encode() for each in distinct], "S")[codes]

    def __len__(self) -> int:
        return len(self.typed)

    def __getitem__(self, indices: Any) -> "TypedColumn":
        offsets = None if self.offsets is None else self.offsets[indices]
        original = self._original[indices]
        return TypedColumn(
            typed=self.typed[indices],
            lines=self.lines[indices],
            offsets=offsets,
            zone=self.zone,
            original=original,
        )

    def text(self, index: Any) -> str:
        return _number_text(self._original[index])


def is_a_file(thing: Any) -> bool:
    return isinstance(thing, str | os.PathLike)


def is_pandas(thing: Any) -> bool:
    return hasattr(getattr(thing, "index", None), "equals")  # a list's `index` is a method


def as_pandas(thing: Any) -> Any:
    """A Parquet file, or a frame or series of another library, in pandas; else `thing` itself."""
    if is_a_file(thing):
        return _read_parquet(thing) if _is_parquet(thing) else thing
    if hasattr(thing, "collect_schema") and hasattr(thing, "collect"):  # a lazy frame
        thing = thing.collect()
    is_arrow = hasattr(thing, "__arrow_c_stream__") or hasattr(thing, "__arrow_c_array__")
    if is_pandas(thing) or not is_arrow:
        return thing
    import pyarrow as pa

    if hasattr(thing, "columns"):
        return _from_arrow(pa.table(thing))
    name = getattr(thing, "name", None) or "value"
    values = pa.chunked_array(thing if hasattr(thing, "__arrow_c_stream__") else [thing])
    return _from_arrow(pa.table({name: values}))[name]


def _is_parquet(path: Any) -> bool:
    if not Path(path).is_file():  # a pipe must not lose its first bytes
        return False
    with Path(path).open("rb") as file:
        return file.read(4) == b"PAR1"


def _read_parquet(path: Any) -> Any:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(path) as file:
            cells = file.metadata.num_rows * file.metadata.num_columns
            limits.SHEET.check(cells, str(path), "split or filter it first")
            frame = _from_arrow(file.read())
    except (pa.ArrowException, OSError, KeyError, UnicodeError, json.JSONDecodeError) as error:
        raise ValueError(f"{path} is a damaged Parquet file: {error}") from None
    frame.attrs = {_SOURCE: str(path)}
    return frame


def _from_arrow(table: Any) -> Any:
    return table.to_pandas(date_as_object=False, integer_object_nulls=True)


def frame_table(frame: Any, what: str = "the history") -> Table:
    """Its lines are its rows, counted from 1. An index that only numbers them is left out."""
    if not hasattr(frame, "columns"):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if not frame.size:
        raise ValueError(f"{what} is empty")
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
    table = Table(frame.attrs.get(_SOURCE, what), names, columns)
    table.timed = timed
    table.is_a_file = False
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
        return TypedColumn(local, lines, offsets.astype(np.int64), zone_name(stamps.tz))
    if values.dtype.kind in "biuf":
        floats = values.to_numpy(float, na_value=np.nan)
        if values.dtype.kind in "bf" or not values.hasnans:
            is_plain = values.dtype.kind != "b" and not values.hasnans
            return TypedColumn(floats, lines, original=values.to_numpy() if is_plain else None)
    long: dict[bytes, bytes] = {}
    texts = ["" if pd.isna(each) else _text(each) for each in values.tolist()]
    return Column(packed(texts, long), lines, long)


def _number_text(value: np.generic) -> str:
    return _text(float(str(value)) if isinstance(value, np.float32) else value.item())


def _text(value: Any) -> str:
    return "" if value is None or value != value else as_text(value)
