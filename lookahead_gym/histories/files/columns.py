"""Finding a price file's header and its rows, and telling what kind of cell a column holds."""

import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._base.storage import PathLike
from lookahead_gym._text.columns import Column
from lookahead_gym._text.numbers import readings
from lookahead_gym._text.rows import Row, Sheet, header_key, read_sheet
from lookahead_gym.histories.files import times

_DASHES = ("-", "–", "—", "--", "---", ".", "..", "?")
_PLACEHOLDERS = {"", *_DASHES, "na", "n/a", "n/e", "n.a.", "nan", "null", "none", "missing"}
_ERROR_CELL = re.compile(r"#[^\W\d][\w/ .]*[!?]?|#{2,}|Err:\d+")  # in any spreadsheet's language
_PRICE = re.compile(
    r"pri[csxj]|preis|prec[io]|prezzo|cena|hinta|rrp|lb?mp|/[km]wh|per[km]wh|(eur|usd|gbp)[km]wh"
    r"|プライス|価格|价格"
)
_FUEL = re.compile(r"gas|coal|oil|co2|carbon|fuel|ttf")
_NO_PRICE = re.compile(
    r"load|demand|volume|qty|quantity|[kmg]wh?\W?$|generation|wind|solar|temp|forecast|id$|version"
    r"|year|month|day|week|hour|period|interval|flag|index|unnamed|^$"
)
TIME = re.compile(r"time|dat[eou]|hour|zeit|tid|stamp|epoch|unix|mtu|utc|fecha|heure|start")
DATE_PARTS = (
    re.compile(r"year|yr|yyyy|jahr|ann[eé]e|a[nñ]o|anno|år|rok|年"),
    re.compile(r"month|mo|mm|monat|mois|mes|mese|måned|月"),
    re.compile(r"day(ofmonth)?|dd|tag|jour|d[ií]a|giorno|dag|日"),
)
_SAMPLE = 60  # rows that a column's kind is judged on
_MARGIN = 500  # rows of titles or footnotes


class NoDatesError(ValueError):
    """A file whose rows are not dated."""


def is_placeholder(text: str) -> bool:
    return text.casefold() in _PLACEHOLDERS or _ERROR_CELL.fullmatch(text) is not None


class PriceTable:
    """The data rows of a price file, without its titles, units and footnotes."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self.sheet = sheet = read_sheet(
            path, lambda cells: _has_time(cells) or _splits_dates(cells)
        )
        ends = sorted(
            {*range(min(_MARGIN, len(sheet))), *range(max(0, len(sheet) - _MARGIN), len(sheet))}
        )
        rows = list(map(sheet.row, ends))
        inside = _data_rows(path, rows)
        self.names = _header([row for row in rows if row.line < inside[0].line], inside)
        outside = np.isin(
            sheet.lines, list({row.line for row in rows} - {row.line for row in inside})
        )
        comments = sheet.starts_with("#")
        comments[comments] = ~sheet.columns[0][comments].mapped(is_placeholder, bool) | (
            sheet.widths[comments] < 2
        )
        sheet.keep(~(outside | sheet.repeats(self.names) | comments))
        if not len(sheet):
            raise ValueError(f"{path} has no rows with a date and a price")
        sheet.check_widths(path, len(self.names))

    def __getitem__(self, column: int) -> Column:
        return self.sheet.columns[column]

    def find(self, name: Any) -> int:
        found = [i for i, own in enumerate(self.names) if header_key(own) == header_key(str(name))]
        if len(found) > 1:
            raise ValueError(
                f"{self.path} has {len(found)} columns named {name!r}; rename all but one"
            )
        if not found:
            raise ValueError(
                f"{self.path} has no column {name!r}; {checks.suggest(name, self.names)}"
            )
        return found[0]

    def keep(self, where: Iterable[tuple[Any, Any]]) -> None:
        for name, value in where:
            column, wanted = self.find(name), _folded(str(value))
            kept = self[column].mapped(lambda text: _folded(text) == wanted, bool)  # noqa: B023
            if not kept.any():
                near = checks.suggest(value, self.values(column)[:30])
                raise ValueError(f"{self.path} has no rows with {name} {value!r}; {near}")
            self.sheet.keep(kept)

    def unfold_days(self) -> None:
        """Where a row is a day with its times across the columns, make each cell a row."""
        across = [
            i
            for i, name in enumerate(self.names)
            if re.fullmatch(r"(?i)(?:h|he|hour|hr)?[ _]?\d\d?(?:[^\d\s]?|[:.\s–-].*)", name)
        ]
        if len(across) < 23 or not (self.mostly(times.is_date) or _splits_dates(self.names)):
            return
        rest = [i for i in range(len(self.names)) if i not in across]
        again = np.repeat(np.arange(len(self.sheet)), len(across))
        columns = [self[i][again] for i in rest]
        headings = np.array([re.sub(r"^\D+", "", self.names[i]).encode() for i in across])
        for cells in (
            np.tile(headings, len(self.sheet)),
            np.stack([self[i].cells for i in across], 1).ravel(),
        ):
            columns.append(self[0].with_cells(cells, self.sheet.lines[again]))
        self.sheet = Sheet(columns, self.sheet.separator, None)
        self.names = [*(self.names[i] for i in rest), "Hour", "Price by hour"]

    def values(self, column: int) -> list[str]:
        return sorted(self[column].distinct()[0])

    def price_column(self, taken: list[int]) -> int:
        others = [column for column in range(len(self.names)) if column not in taken]
        numeric = [column for column in self.mostly(readings) if column in others]
        named = self.named(numeric, _PRICE)
        if "Price by hour" in self.names:
            return self.names.index("Price by hour")
        rivals = [
            each for each in numeric if each not in named and not self.named([each], _NO_PRICE)
        ]
        if rivals and self.named(named, _FUEL) == named:
            named = sorted(named + rivals) if named else []
        column = self.one("price_column", named or numeric or self.named(others, _PRICE))
        if rivals := [each for each in rivals if each != column]:
            warnings.warn(
                f"{self.path}: the prices are taken from {self.names[column]!r}, not from "
                f"{self.listed(rivals)}; pass price_column= to choose",
                stacklevel=3,
            )
        return column

    def one(self, argument: str, columns: list[int]) -> int:
        if len(columns) == 1:
            return columns[0]
        problem = "is ambiguous" if columns else "was not found"
        raise ValueError(
            f"{self.path}: the {argument.replace('_', ' ')} {problem}; "
            f"pass {argument}= one of {self.listed(columns or range(len(self.names)))}"
        )

    def listed(self, columns: Iterable[int]) -> str:
        return checks.some((repr(self.names[column]) for column in columns), 30)

    def named(self, columns: Iterable[int], pattern: re.Pattern[str]) -> list[int]:
        return [column for column in columns if pattern.search(header_key(self.names[column]))]

    def mostly(self, test: Callable[[str], Any], share: float = 0.5) -> list[int]:
        """The columns in which more than `share` of the filled cells pass `test`."""
        # Steps that are no multiple of a day's, or every row sampled could be a midnight.
        sample = np.unique((np.arange(_SAMPLE) * 0.618034 % 1 * len(self.sheet)).astype(int))
        columns = []
        for column in range(len(self.names)):
            filled = [text for row in sample if not is_placeholder(text := self[column].text(row))]
            if sum(bool(test(text)) for text in filled) > share * len(filled):
                columns.append(column)
        return columns


def date_parts(names: list[str]) -> list[int]:
    """The columns of the year, the month and perhaps the day, if dates are split so."""
    found = [
        [i for i, name in enumerate(names) if part.fullmatch(header_key(name))]
        for part in DATE_PARTS
    ]
    return [each[0] for each in found if each] if found[0] and found[1] else []


def _splits_dates(cells: list[str]) -> bool:
    return bool(date_parts(cells))


def _folded(text: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text.casefold())


def _data_rows(path: PathLike, rows: list[Row]) -> list[Row]:
    """Those from the first to the last sound one, and the broken ones beside them."""
    dated: Callable[[str], Any] = times.is_stamp
    if not any(_has(row, times.is_stamp) for row in rows[-_SAMPLE:]):
        split = any(_splits_dates(row.cells) for row in rows[:_SAMPLE])
        dated = re.compile(r"(19|20)\d\d([.,]0+)?").fullmatch if split else times.is_count
    last = next((row for row in reversed(rows) if _is_data(row, dated)), None)
    if last is None:
        raise NoDatesError(f"{path} has no rows with a date and a price")
    column = next(i for i, cell in enumerate(last.cells) if dated(cell))
    first = next(row for row in rows if _is_data(row, dated) and dated(row.cell(column)))
    # Next to them a time with no price beside it is still data, unless it heads the file.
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
    priced = any(readings(cell) or is_placeholder(cell) for cell in rest)
    return len(rest) < len(row.cells) and priced


def _is_bad_data(row: Row, sound: Row, column: int) -> bool:
    """Whether a row outside the sound ones has a broken time or price, and is no title."""
    time = row.cell(column)
    if time[:1].isdigit() and _has(row, readings) and len(row.cells) > 1:
        return True
    return _same_form(time, sound.cell(column)) and len(row.cells) == len(sound.cells)


def _same_form(time: str, other: str) -> bool:
    """The same marks between the digits: a title's "2024-01-01" is not "2024-01-01 00:00"."""
    return re.sub(r"\d+", "0", time) == re.sub(r"\d+", "0", other)


def _header(above: list[Row], rows: list[Row]) -> list[str]:
    """The names in the fullest of the last rows above the data; a row of units has gaps."""
    width = max(len(row.cells) for row in rows[:_SAMPLE])
    candidates = [
        row.cells for row in above[-3:] if len(row.cells) > 1 and not _has_time(row.cells)
    ]
    if not candidates:
        return [f"column {number + 1}" for number in range(width)]

    def merit(cells: list[str]) -> tuple[int, bool]:
        return sum(map(bool, cells)), any(TIME.search(header_key(cell)) for cell in cells)

    return max(reversed(candidates), key=merit)
