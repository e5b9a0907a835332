"""A file's or a frame's data rows, and telling what kind of cell a column holds."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._text.columns import Column
from lookahead_gym._text.rows import header_key

_DASHES = ("-", "–", "—", "--", "---", ".", "..", "?")
_PLACEHOLDERS = {"", *_DASHES, "na", "n/a", "n/e", "n.a.", "nan", "null", "none", "missing"}
_PLACEHOLDERS |= {"unavailable", "unknown"}  # from Home Assistant
_ERROR_CELL = re.compile(r"#[^\W\d][\w/ .]*[!?]?|#{2,}|Err:\d+")  # in any spreadsheet's language
TIME = re.compile(r"time|dat[eou]|hour|zeit|tid|stamp|epoch|unix|mtu|utc|fecha|heure|start")
DATE_PARTS = (
    re.compile(r"year|yr|yyyy|jahr|ann[eé]e|a[nñ]o|anno|år|rok|年"),
    re.compile(r"month|mo|mm|monat|mois|mes|mese|måned|月"),
    re.compile(r"day(ofmonth)?|dd|tag|jour|d[ií]a|giorno|dag|日"),
)
_WEEK = re.compile(r"(iso)?week(no|num|number)?|wk|kw|woche|semaine|semana|uke|uge|vecka")
SAMPLE = 60  # rows that a column's kind is judged on


class NoDatesError(ValueError):
    """A table whose rows are not dated."""


def is_placeholder(text: str) -> bool:
    return text.casefold() in _PLACEHOLDERS or _ERROR_CELL.fullmatch(text) is not None


class Table:
    """Named columns of one length.

    Attributes:
        path: the file, or what else to call the table in a message.
        aliases: further rows of the header, by which a column can be named too.
        parts: the columns of the year and of the month and day or the week, if dates are split.
        timed: a frame's column of dates that came from its index.
        across: how many cells of a row were made rows of their own, or 0.
        guessed_encoding: the code page, if a file did not tell it.
        is_a_file: whether it is a text file or a workbook, and not a frame.
    """

    def __init__(
        self, path: Any, names: Sequence[str], columns: Sequence[Column], separator: str = ","
    ) -> None:
        self.path = path
        self.separator = separator
        self.names = list(names)
        self.columns = list(columns)
        while len(self.columns) < len(names):
            self.columns.append(columns[0].with_cells(np.zeros(len(self), "S1"), self.lines))
        self.aliases: list[list[str]] = []
        self.parts = date_parts(self.names)
        self.timed: int | None = None
        self.across = 0
        self.guessed_encoding: str | None = None
        self.is_a_file = True

    def __len__(self) -> int:
        return len(self.columns[0])

    def __getitem__(self, column: int) -> Column:
        return self.columns[column]

    @property
    def lines(self) -> np.ndarray:
        return self.columns[0].lines

    def has(self, name: Any) -> bool:
        return any(
            header_key(str(name)) in map(header_key, own) for own in (self.names, *self.aliases)
        )

    def others(self, taken: Sequence[int | None]) -> list[int]:
        return [column for column in range(len(self.names)) if column not in taken]

    def find(self, name: Any) -> int:
        for names in (self.names, *self.aliases):
            found = [i for i, own in enumerate(names) if own == str(name)]
            if len(found) != 1:
                key = header_key(str(name))
                found = [i for i, own in enumerate(names) if header_key(own) == key]
            if len(found) > 1:
                raise ValueError(
                    f"{self.path} has {len(found)} columns named {name!r}; rename all but one"
                )
            if found:
                return found[0]
        advice = checks.suggest(name, self.names)
        if self.guessed_encoding and not str(name).isascii():
            advice += (
                f". The file's encoding was guessed to be {self.guessed_encoding}, which may have "
                "garbled its header; save it as UTF-8"
            )
        raise ValueError(f"{self.path} has no column {name!r}; {advice}")

    def rows_with(self, name: Any, value: Any) -> np.ndarray:
        column = self.find(name)
        found = self._equal_to(column, str(value), _folded)
        return found if found.any() else self._equal_to(column, str(value), _loosely)

    def keep_rows(self, kept: np.ndarray) -> None:
        self.columns = [each[kept] for each in self.columns]

    def _equal_to(self, column: int, text: str, fold: Callable[[str], str]) -> np.ndarray:
        wanted = fold(text)
        return self[column].mapped(lambda cell: fold(cell) == wanted, bool)

    def values(self, column: int) -> list[str]:
        return sorted(self[column].distinct()[0])

    def has_repeats(self, columns: Iterable[int]) -> bool:
        """Whether two rows agree in all of these columns."""
        return self.count_distinct(columns) < len(self)

    def count_distinct(self, columns: Iterable[int]) -> int:
        """The number of different combinations of values in these columns."""
        keys = np.zeros(len(self), np.int64)
        for column in columns:
            distinct, codes = self[column].distinct()
            keys = keys * len(distinct) + codes
        return len(np.unique(keys))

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
        sample = np.unique((np.arange(SAMPLE) * 0.618034 % 1 * len(self)).astype(int))
        columns = []
        for column in range(len(self.names)):
            filled = [text for row in sample if not is_placeholder(text := self[column].text(row))]
            if sum(bool(test(text)) for text in filled) > share * len(filled):
                columns.append(column)
        return columns


def date_parts(names: Sequence[str]) -> list[int]:
    """The columns of the year, and of the month and perhaps the day or else the week."""
    year, month, day, week = (
        [i for i, name in enumerate(names) if part.fullmatch(header_key(name))][:1]
        for part in (*DATE_PARTS, _WEEK)
    )
    if year and week and not day:
        return year + week
    return year + month + day if year and month else []


def is_week(name: str) -> bool:
    return _WEEK.fullmatch(header_key(name)) is not None


def _folded(text: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text.casefold())


def _loosely(text: str) -> str:
    """One spelling for what a frame, a workbook and a CSV file write differently."""
    text = re.sub(r"^(-?\d+\.\d*[1-9])0+$", r"\1", _folded(text)).removesuffix(" 00:00:00")
    return {"true": "1", "false": "0"}.get(text, text)
