"""Finding a file's header and its data rows among titles, units and footnotes."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from lookahead_gym._base.storage import PathLike
from lookahead_gym._text.numbers import readings
from lookahead_gym._text.rows import Row, Sheet, header_key, read_sheet
from lookahead_gym.histories.formats import times
from lookahead_gym.histories.formats.layouts import hours_across, year_across
from lookahead_gym.histories.formats.tables import (
    SAMPLE,
    TIME,
    NoDatesError,
    Table,
    date_parts,
    is_placeholder,
)

_MARGIN = 500  # rows of titles or footnotes
_YEAR = re.compile(r"(1[6-9]|20)\d\d([.,]0+)?")
_YEAR_MONTH_DAY = re.compile(r"(19|20)\d\d (0?[1-9]|1[0-2]) (0?[1-9]|[12]\d|3[01]) ")


def dated_table(path: PathLike) -> Table:
    sheet = read_sheet(path, _makes_sense)
    ends = {*range(min(_MARGIN, len(sheet))), *range(max(0, len(sheet) - _MARGIN), len(sheet))}
    rows = list(map(sheet.row, sorted(ends)))
    _refuse_nem12(path, rows)
    if table := _one_day(path, sheet, rows):
        return table
    inside = _data_rows(path, rows)
    names, *aliases = _header([row for row in rows if row.line < inside[0].line], inside)
    outside = np.isin(sheet.lines, list({row.line for row in rows} - {row.line for row in inside}))
    comments = sheet.starts_with("#")
    is_an_error_cell = sheet.columns[0][comments].mapped(is_placeholder, bool)  # such as #N/A
    comments[comments] = ~is_an_error_cell | (sheet.widths[comments] < 2)
    sheet.keep(~(outside | sheet.repeats(names) | comments))
    if not len(sheet):
        raise ValueError(f"{path} has no rows with a date and a value")
    sheet.check_widths(path, len(names))
    table = Table(path, names, sheet.columns[: len(names)], sheet.separator)
    table.aliases = aliases
    table.guessed_encoding = sheet.guessed_encoding
    if names == _numbered(len(names)) and all(
        _starts_with_date(row.cells) for row in inside[:SAMPLE]
    ):
        table.parts = [0, 1, 2]
    return table


def undated_table(path: PathLike) -> Table:
    """From a plain list of numbers, or from one whose rows are only numbered."""
    sheet = read_sheet(path, lambda cells: any(map(readings, cells)))
    first = sheet.row(0).cells
    has_header = not any(map(readings, first))
    names = first if has_header else _numbered(len(first))
    sheet.keep(np.arange(len(sheet)) >= (1 if has_header else 0))
    if not len(sheet):
        raise ValueError(f"{path} has no rows under its header")
    sheet.check_widths(path, len(names))
    if np.ptp(sheet.lines) >= len(sheet) and len(names) == 1:
        raise ValueError(
            f"{path} has an empty line among its values; write NA where one is missing"
        )
    table = Table(path, names, sheet.columns[: len(names)], sheet.separator)
    table.guessed_encoding = sheet.guessed_encoding
    if (filled := sheet.widths.max()) < len(names) and not table.mostly(readings):
        empty = table.listed(range(filled, len(names)))
        raise ValueError(f"{path} has no values in its column {empty}")
    return table


def _refuse_nem12(path: PathLike, rows: list[Row]) -> None:
    kinds = [row.cell(0) for row in rows[:3]]
    if rows[0].cell(1) in ("NEM12", "NEM13") or (
        kinds == ["200", "300", "300"] and len(rows[1].cells) > 48
    ):
        raise ValueError(
            f"{path} is in Australia's NEM12 meter format, which is not a table; convert it to a "
            "time and a value in each row, for example with the package nemreader"
        )


def _makes_sense(cells: list[str]) -> bool:
    tests = _has_time, _has_years, _starts_with_date, hours_across
    return any(test(cells) for test in tests)


def _has_years(header: list[str]) -> bool:
    return bool(date_parts(header) or year_across(header))


def _starts_with_date(cells: list[str]) -> bool:
    return _YEAR_MONTH_DAY.match(" ".join(cells[:4])) is not None


def _one_day(path: PathLike, sheet: Sheet, rows: list[Row]) -> Table | None:
    """Where the hours run across and only the title has the date, with that as a column."""
    at = next((i for i, row in enumerate(rows[:SAMPLE]) if hours_across(row.cells)), 0)
    header = rows[at].cells
    below = rows[at + 1 :]
    if not at or not below or _has(below[0], times.is_stamp) or date_parts(header):
        return None
    cells = [cell for row in rows[:at] for cell in row.cells]
    dates = {each for cell in cells for each in (cell, *cell.split()) if times.is_date(each)}
    if len(dates) != 1:
        return None
    sheet.keep((sheet.lines > rows[at].line) & (sheet.widths > len(header) / 2))
    sheet.check_widths(path, len(header))
    date = sheet.columns[0].with_cells(np.full(len(sheet), dates.pop().encode()), sheet.lines)
    return Table(path, ["Date", *header], [date, *sheet.columns[: len(header)]], sheet.separator)


def _data_rows(path: PathLike, rows: list[Row]) -> list[Row]:
    """Those from the first to the last sound one, and the broken ones beside them."""
    dated: Callable[[str], Any] = times.is_stamp
    if not any(_has(row, times.is_stamp) for row in rows[-SAMPLE:]):
        split = any(_has_years(row.cells) for row in rows[:SAMPLE])
        split |= sum(_starts_with_date(row.cells) for row in rows) > 0.8 * len(rows)
        dated = _YEAR.fullmatch if split else times.is_count
    last = next((row for row in reversed(rows) if _is_data(row, dated)), None)
    if last is None:
        raise NoDatesError(f"{path} has no rows with a date and a value")
    column = next(i for i, cell in enumerate(last.cells) if dated(cell))
    first = next(row for row in rows if _is_data(row, dated) and dated(row.cell(column)))
    # Next to them a time with no value beside it is still data, unless it heads the file.
    timed = {row.line for row in rows[1:] if _same_form(row.cell(column), first.cell(column))}
    top, bottom = first.line, last.line
    while top - 1 in timed:
        top -= 1
    while bottom + 1 in timed:
        bottom += 1
    return [row for row in rows if top <= row.line <= bottom or _is_bad_data(row, first, column)]


def _has_time(cells: list[str]) -> bool:
    return any(times.is_stamp(cell) or times.is_count(cell) for cell in cells)


def _has(row: Row, test: Callable[[str], Any]) -> bool:
    return any(test(cell) for cell in row.cells)


def _is_data(row: Row, dated: Callable[[str], bool]) -> bool:
    """A date, and beside it a number or the lack of one; "Exported; 2024-05-01" is not data."""
    rest = [cell for cell in row.cells if not dated(cell)]
    filled = any(readings(cell) or is_placeholder(cell) for cell in rest)
    return len(rest) < len(row.cells) and filled


def _is_bad_data(row: Row, sound: Row, column: int) -> bool:
    """Whether a row outside the sound ones has a broken time or value, and is no title."""
    time = row.cell(column)
    if time[:1].isdigit() and _has(row, readings) and len(row.cells) > 1:
        return True
    return _same_form(time, sound.cell(column)) and len(row.cells) == len(sound.cells)


def _same_form(time: str, other: str) -> bool:
    """The same marks between the digits: a title's "2024-01-01" is not "2024-01-01 00:00"."""
    return re.sub(r"\d+", "0", time) == re.sub(r"\d+", "0", other)


def _header(above: list[Row], rows: list[Row]) -> list[list[str]]:
    """Find the columns' names in the last rows above the data.

    The fullest row comes first, since a row of units has gaps. Any other rows of names follow.
    """
    width = max(len(row.cells) for row in rows[:SAMPLE])
    candidates = [
        row.cells for row in above[-3:] if len(row.cells) > 1 and not _has_time(row.cells)
    ]
    if not candidates:
        return [_numbered(width)]

    def merit(cells: list[str]) -> tuple[int, bool]:
        return sum(map(bool, cells)), any(TIME.search(header_key(cell)) for cell in cells)

    fullest = max(reversed(candidates), key=merit)
    last = candidates[-1]
    stacked = [cells for cells in candidates if len(cells) == len(fullest)]
    if date_parts(last) and len(last) < len(fullest):
        # The last row names the times, and those above it name the other columns.
        return [last + stacked[0][len(last) :], *stacked]
    return [fullest, *stacked]


def _numbered(width: int) -> list[str]:
    return [f"column {number + 1}" for number in range(width)]
