"""A text file or a workbook as a sheet of cells, whatever its separator."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._base.progress import tracked
from lookahead_gym._base.storage import PathLike
from lookahead_gym._text.columns import Column, packed
from lookahead_gym._text.decoding import as_utf8, read_bytes
from lookahead_gym._text.workbooks import is_workbook, read_workbook

_SEPARATORS = "\t;|,"  # on a tie the first wins: commas also turn up inside numbers
_PROBE = 200  # rows that the separator is judged on
_PIECE = 4096  # rows read at once
_ROWS_FOR_PROGRESS = 200_000  # rows
_MOST_COLUMNS = 2000


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet:
    """The rows that are not empty, held by column.

    Attributes:
        widths: each row's cells, up to the last that is filled.
        guessed_encoding: the code page, if the file did not tell it.
    """

    def __init__(self, columns: list[Column], separator: str, guessed_encoding: str | None) -> None:
        self.columns = columns
        self.lines = columns[0].lines
        self.separator = separator
        self.guessed_encoding = guessed_encoding
        self.widths = np.zeros(len(self), np.int16)
        for number, column in enumerate(columns, 1):
            self.widths[column.cells != b""] = number

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: Any) -> Row:
        return Row(
            int(self.lines[index]),
            [each.text(index) for each in self.columns[: self.widths[index]]],
        )

    def keep(self, rows: np.ndarray) -> None:
        """Drop all rows but those that the mask `rows` marks."""
        kept = np.flatnonzero(rows)
        in_one_run = len(kept) and kept[-1] - kept[0] == len(kept) - 1
        chosen = slice(kept[0], kept[-1] + 1) if in_one_run else kept
        self.lines = self.lines[chosen]
        self.widths = self.widths[chosen]
        for column in self.columns:
            column.cells = column.cells[chosen]
            column.lines = self.lines

    def starts_with(self, mark: str) -> np.ndarray:
        return self.columns[0].starts_with(mark)

    def repeats(self, cells: list[str]) -> np.ndarray:
        """Which rows equal `cells`, as a header does where several files were joined."""
        same = (self.widths == len(cells)) & self.columns[0].starts_with(cells[0])
        suspects = np.flatnonzero(same)
        for column, cell in zip(self.columns, cells, strict=False):
            suspects = suspects[column[suspects].mapped(cell.__eq__, bool)]
        return np.isin(np.arange(len(self), dtype=np.int32), suspects)

    def check_widths(self, path: PathLike, columns: int) -> None:
        if (i := checks.first(self.widths > columns)) is not None:
            raise ValueError(
                f"{path}, line {self.lines[i]}: there are {self.widths[i]} cells under "
                f"{columns} columns"
            )


def read_sheet(path: PathLike, makes_sense: Callable[[list[str]], bool]) -> Sheet:
    """Read a file, split by the separator under which the most rows pass `makes_sense`."""
    data = read_bytes(path)
    guessed = None
    separator = ","
    rows: Any
    if is_workbook(data):
        rows, count = read_workbook(path, data, makes_sense)
    else:
        data, guessed = as_utf8(path, data)
        start = data[: 2**17].decode(errors="ignore")
        declared = re.match(r'\s*"?sep=(.)"?[^\w\n]*\n', start, re.IGNORECASE)
        if declared and declared[1] not in '" ':
            separator = declared[1]
            data = b"\n" * declared[0].count("\n") + data[len(declared[0].encode()) :]
        else:
            separator = max(_SEPARATORS, key=lambda each: _score(start, each, makes_sense))
        rows = _split(io.TextIOWrapper(io.BytesIO(data), "utf-8"), separator)
        count = data.count(b"\n")
    del data
    long: dict[bytes, bytes] = {}
    reading = tracked(
        _pieces(path, rows, long),
        f"Reading {Path(path).name}",
        count // _PIECE + 1,
        count > _ROWS_FOR_PROGRESS,
    )
    pieces = list(reading)
    del rows, reading
    width = max((len(cells) for _, cells in pieces), default=0)
    if not width:
        raise ValueError(f"{path} is empty")
    lines = np.concatenate([lines for lines, _ in pieces])
    columns = []
    for _ in range(width):
        parts = [cells.pop(0) if cells else np.zeros(len(own), "S1") for own, cells in pieces]
        columns.append(Column(np.concatenate(parts), lines, long))
    sheet = Sheet(columns, separator, guessed)
    sheet.keep((sheet.widths > 0) & ~sheet.starts_with("```"))
    if not len(sheet):
        raise ValueError(f"{path} is empty")
    return sheet


def header_key(name: str) -> str:
    """A column's name without case, spacing or separators."""
    return re.sub(r"[\s_-]+", "", name.casefold())


def _split(text: Any, separator: str) -> Any:
    return csv.reader(text, delimiter=separator, skipinitialspace=True)


def _pieces(
    path: PathLike, rows: Any, long: dict[bytes, bytes]
) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """Yield the rows in pieces, each as its line numbers and its cells by column."""
    line = 1
    while True:
        piece: list[list[str]] = []
        try:
            piece.extend(itertools.islice(rows, _PIECE))
        except csv.Error as error:
            raise ValueError(
                f"{path}, from line {line + len(piece)}: {error}; is a quote left open?"
            ) from None
        if not piece:
            return
        heights = np.ones(len(piece), np.int32)
        if getattr(rows, "line_num", 0) >= line + len(piece):  # some quoted cell has line ends
            heights += np.array(["".join(row).count("\n") for row in piece], np.int32)
        columns = list(itertools.islice(itertools.zip_longest(*piece, fillvalue=""), _MOST_COLUMNS))
        while columns and not any(columns[-1]):
            columns.pop()
        yield (
            line + heights.cumsum(dtype=np.int32) - heights,
            [packed(each, long) for each in columns],
        )
        line += int(heights.sum())


def _score(text: str, separator: str, makes_sense: Callable[[list[str]], bool]) -> tuple[int, ...]:
    """Rate a separator, by three counts in order of importance.

    They are the rows that make sense, how few quotes are left in cells, and the rows that end in
    the separator, as they do if the last column is empty.
    """
    try:
        filled = (row for row in _split(io.StringIO(text), separator) if any(row))
        rows = [[cell.strip() for cell in row] for row in itertools.islice(filled, _PROBE)]
    except csv.Error:
        return (-1,)
    sensible = sum(any(row[1:]) and makes_sense(row) for row in rows)
    return sensible, -str(rows).count('"'), sum(not row[-1] for row in rows)
