"""Finding a price file's header, its rows, and the columns that hold times and prices."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from lookahead_gym import _checks
from lookahead_gym._storage import PathLike
from lookahead_gym._text.numbers import readings
from lookahead_gym._text.rows import Row, header_key, read_sheet
from lookahead_gym.prices import times

_DASHES = ("-", "–", "—", "--", "---", ".", "..", "?")
PLACEHOLDERS = {"", *_DASHES, "na", "n/a", "n/e", "n.a.", "#n/a", "nan", "null", "none", "missing"}
_PRICE = re.compile(
    r"pri[csxj]|preis|prec[io]|prezzo|cena|hinta|rrp|lb?mp|/[km]wh|per[km]wh|(eur|usd|gbp)[km]wh"
)
_TIME = re.compile(r"time|dat[eou]|hour|zeit|tid|stamp|epoch|unix|mtu|utc|fecha|heure|start")
_HOUR = re.compile(r"(delivery|trading)?(hour(ending)?|he|stunde|heure|hora|ora|uur|time)")
_START, _END = re.compile(r"start|begin|from|von|fra|début"), re.compile(r"end|bis$|to$|til|fin")
_SAMPLE = 60  # rows that a column's kind is judged on


class PriceTable:
    """The data rows of a price file, without its titles, units and footnotes."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        rows, self.separator, _ = read_sheet(path, _has_time)
        dated = (
            times.is_stamp
            if any(_has(row, times.is_stamp) for row in rows[-_SAMPLE:])
            else times.is_count
        )
        last = next((row for row in reversed(rows) if _is_data(row, dated)), None)
        if last is None:
            raise ValueError(f"{path} has no rows with a date and a price")
        column = next(i for i, cell in enumerate(last.cells) if dated(cell))
        first = next(row for row in rows if _is_data(row, dated) and dated(row.cell(column)))
        inside = [
            row
            for row in rows
            if first.line <= row.line <= last.line or _is_bad_data(row, first, column)
        ]
        self.names = _header([row for row in rows if row.line < inside[0].line], inside)
        self.rows = [row for row in inside if row.cells != self.names and row.cells[0][:1] != "#"]
        for row in self.rows:
            if len(row.cells) > len(self.names):
                raise ValueError(
                    f"{path}, line {row.line}: there are {len(row.cells)} cells under "
                    f"{len(self.names)} columns"
                )

    def cells(self, column: int) -> list[tuple[int, str]]:
        return [(row.line, row.cell(column)) for row in self.rows]

    def find(self, name: Any) -> int:
        found = [i for i, own in enumerate(self.names) if header_key(own) == header_key(str(name))]
        if len(found) > 1:
            raise ValueError(
                f"{self.path} has {len(found)} columns named {name!r}; rename all but one"
            )
        if not found:
            raise ValueError(
                f"{self.path} has no column {name!r}; {_checks.suggest(name, self.names)}"
            )
        return found[0]

    def keep(self, where: Mapping[str, Any]) -> None:
        for name, value in where.items():
            column = self.find(name)
            kept = [
                row for row in self.rows if row.cell(column).casefold() == str(value).casefold()
            ]
            if not kept:
                near = _checks.suggest(value, self.values(column)[:30])
                raise ValueError(f"{self.path} has no rows with {name} {value!r}; {near}")
            self.rows = kept

    def values(self, column: int) -> list[str]:
        return sorted({row.cell(column) for row in self.rows})

    def time_columns(self, given: str | Sequence[str] | None) -> list[int]:
        """One column, or a column of days and one of times of day."""
        if given is not None:
            names = given if isinstance(given, list | tuple) else [given]
            if len(names) not in (1, 2):
                raise ValueError(
                    f"time_column is a name, or those of a day and a time, not {given!r}"
                )
            found = [self.find(name) for name in names]
        else:
            stamps = self._mostly(times.is_stamp) or self._named(
                self._mostly(times.is_count), _TIME
            )
            timed = [column for column in stamps if column not in self._mostly(times.is_date)]
            found = [self._one_time(timed or stamps)]
        if len(found) == 1 and found[0] in self._mostly(times.is_date):
            hours = [
                c for c in self._mostly(str.isdigit) if _HOUR.fullmatch(header_key(self.names[c]))
            ]
            if clocks := self._mostly(times.is_time_of_day) or hours:
                found.append(self._one_time(clocks))
        return found

    def price_column(self, given: str | None, taken: list[int]) -> int:
        if given is not None:
            return self.find(given)
        others = [column for column in range(len(self.names)) if column not in taken]
        numeric = [column for column in self._mostly(readings) if column in others]
        named = self._named(numeric, _PRICE)
        return self._one("price_column", named or numeric or self._named(others, _PRICE))

    def _one_time(self, columns: list[int]) -> int:
        """Where columns tell the same time, UTC wins over local and the start over the end."""
        columns = self._named(columns, re.compile("utc|gmt")) or columns
        ends = self._named(columns, _END)
        starts = self._named(columns, _START) or [
            column for column in columns if column not in ends
        ]
        return self._one("time_column", starts or columns)

    def _one(self, argument: str, columns: list[int]) -> int:
        if len(columns) == 1:
            return columns[0]
        names = ", ".join(repr(self.names[column]) for column in columns or range(len(self.names)))
        problem = "is ambiguous" if columns else "was not found"
        raise ValueError(
            f"{self.path}: the {argument.replace('_', ' ')} {problem}; "
            f"pass {argument}= one of {names}"
        )

    def _named(self, columns: list[int], pattern: re.Pattern[str]) -> list[int]:
        return [column for column in columns if pattern.search(header_key(self.names[column]))]

    def _mostly(self, test: Callable[[str], Any]) -> list[int]:
        """The columns in which more than half of the filled cells pass `test`."""
        sample = self.rows[:: max(1, len(self.rows) // _SAMPLE)]
        columns = []
        for column in range(len(self.names)):
            filled = [
                text for row in sample if (text := row.cell(column)).casefold() not in PLACEHOLDERS
            ]
            if 2 * sum(bool(test(text)) for text in filled) > len(filled):
                columns.append(column)
        return columns


def _has_time(cells: list[str]) -> bool:
    return any(times.is_stamp(cell) or times.is_count(cell) for cell in cells)


def _has(row: Row, test: Callable[[str], Any]) -> bool:
    return any(test(cell) for cell in row.cells)


def _is_data(row: Row, dated: Callable[[str], bool]) -> bool:
    """A date, and beside it a number or the lack of one; "Exported; 2024-05-01" is not data."""
    rest = [cell for cell in row.cells if not dated(cell)]
    priced = any(readings(cell) or cell.casefold() in PLACEHOLDERS for cell in rest)
    return len(rest) < len(row.cells) and priced


def _is_bad_data(row: Row, sound: Row, column: int) -> bool:
    """Whether a row outside the sound ones has a broken time or price, and is no title."""
    time = row.cell(column)
    if time[:1].isdigit() and _has(row, readings) and len(row.cells) > 1:
        return True
    # The same marks between the digits: a title's "2024-01-01" is not "2024-01-01 00:00".
    same_form = re.sub(r"\d+", "0", time) == re.sub(r"\d+", "0", sound.cell(column))
    return same_form and len(row.cells) == len(sound.cells)


def _header(above: list[Row], rows: list[Row]) -> list[str]:
    """The names in the fullest of the last rows above the data; a row of units has gaps."""
    width = max(len(row.cells) for row in rows[:_SAMPLE])
    candidates = [
        row.cells for row in above[-3:] if len(row.cells) > 1 and not _has_time(row.cells)
    ]
    if not candidates:
        return [f"column {number + 1}" for number in range(width)]

    def merit(cells: list[str]) -> tuple[int, bool]:
        return sum(map(bool, cells)), any(_TIME.search(header_key(cell)) for cell in cells)

    return max(reversed(candidates), key=merit)
