"""The rows of a table of outcomes, read a column at a time."""

import math
import re
from collections.abc import Iterable

import numpy as np

from lookahead_gym._base.storage import PathLike
from lookahead_gym._text.columns import Column
from lookahead_gym._text.numbers import any_numbers, read_numbers, readings
from lookahead_gym._text.rows import read_sheet
from lookahead_gym.model.outcomes import TOLERANCE
from lookahead_gym.model.sources.headings import find_columns, is_header

EVERY_STEP = -1
_NOT_A_STEP = -2
_YES = "true", "t", "yes", "y", "x", "1", "wahr", "vrai", "verdadero", "vero", "waar", "sand", "ja"
_NO = "", "false", "f", "no", "n", "-", "0", "falsch", "faux", "falso", "onwaar", "falsk", "nein"
_TRUTHS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)


def label(text: str) -> str:
    """A name as it is, and a whole number without the decimals that a spreadsheet adds."""
    if not text.endswith("0") or text.isdigit():
        return text
    return re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", text)


class TableRows:
    """The columns of a table, by role. `take` removes a column, so that its text can be freed."""

    def __init__(self, path: PathLike) -> None:
        sheet = read_sheet(path, is_header)
        self.path = path
        self._separator = sheet.separator
        self.guessed_encoding = sheet.guessed_encoding
        first_rows = map(sheet.row, range(min(len(sheet), 200)))
        header = next((row for row in first_rows if is_header(row.cells)), sheet.row(0))
        try:
            self._places = find_columns(header.cells)
        except ValueError as error:
            raise ValueError(f"{path}, line {header.line}: {error}") from None
        asides = sheet.repeats(header.cells) | (sheet.starts_with("#") & (sheet.widths < 5))
        sheet.keep((sheet.lines > header.line) & ~asides)
        if not len(sheet):
            raise ValueError(f"{path} has no rows under its header")
        sheet.check_widths(path, len(header.cells))
        self.lines = sheet.lines
        self._headings = header.cells
        self._columns = dict(enumerate(sheet.columns[: len(header.cells)]))
        self._check_filled()

    def __contains__(self, role: str) -> bool:
        return role in self._places

    def peek(self, role: str) -> Column:
        return self._columns[self._places[role]]

    def take(self, role: str) -> Column:
        return self._columns.pop(self._places[role])

    def unused(self) -> list[str]:
        """The headings of the filled columns that nobody has taken."""
        return [
            self._headings[i]
            for i, each in self._columns.items()
            if self._headings[i] and (each.cells != b"").any()
        ]

    def error(self, faults: Iterable[tuple[int, str]], count: int | None = None) -> ValueError:
        """Build one error from (row, fault) pairs. `count` is the total, if not all are given."""
        listed = [f"line {self.lines[row]}: {fault}" for row, fault in faults]
        more = int(count or len(listed)) - len(listed[:8])
        message = f"{self.path}, {'; '.join(listed[:8])}"
        if more > 0:
            message += f"; and {more:,} more"
        return ValueError(message)

    def labels(self, role: str) -> tuple[list[str], np.ndarray]:
        """The distinct names in a column, and each row's index among them.

        Whole numbers are sorted, and other names keep their order of appearance.
        """
        names, codes = self.take(role).distinct(label)
        if all(re.fullmatch(r"-?[0-9]{1,18}", name) for name in names):
            order = np.argsort(list(map(int, names)), kind="stable")
            return [names[i] for i in order], order.argsort().astype(np.int32)[codes]
        return names, codes

    def steps(self, role: str) -> np.ndarray:
        """Each row's step: `EVERY_STEP` if blank, and `_NOT_A_STEP` if not a whole number."""

        def step(text: str) -> int:
            if re.fullmatch(r"[0-9]{1,9}", label(text)):
                return int(label(text))
            return _NOT_A_STEP if text else EVERY_STEP

        return self.peek(role).mapped(step, np.int32)

    def truths(self, role: str) -> np.ndarray:
        column = self.take(role)
        truths = column.mapped(lambda text: _TRUTHS.get(label(text).casefold(), -1), np.int8)
        if (bad := np.flatnonzero(truths < 0)).size:
            raise self.error(
                ((i, f"{role} is true or false, not {column.text(i)!r}") for i in bad[:8]), len(bad)
            )
        return truths.astype(bool)

    def numbers(self) -> tuple[np.ndarray, np.ndarray]:
        """The probabilities, and the rewards less the costs."""
        in_percent = "%" in self._headings[self._places["probability"]]
        column = self.take("probability")
        marks = {mark for mark in ".," if np.strings.find(column.cells, mark.encode()).max() >= 0}
        # A probability has no thousands, so its mark tells how to read a reward like 1.500.
        decimal = marks.pop() if len(marks) == 1 else None
        probs = any_numbers(column, decimal or ".") / (100 if in_percent else 1)
        others = np.flatnonzero(~(probs <= 1))
        probs[others] = column[others].mapped(_probability, float)
        if (bad := np.flatnonzero(~((probs >= 0) & (probs <= 1 + TOLERANCE)))).size:
            faults = (
                (i, f"the probability {column.text(i)!r} is not a number from 0 to 1")
                for i in bad[:8]
            )
            raise self.error(faults, len(bad))

        rewards = np.zeros(len(probs))
        fix = "write it without a thousands mark, or with a fourth decimal"
        for role, sign in (("reward", 1), ("cost", -1)):
            if role in self:
                column = self.take(role)
                filled = slice(None) if (column.cells != b"").all() else column.cells != b""
                found = read_numbers(self.path, role, column[filled], self._separator, decimal, fix)
                rewards[filled] = found if sign > 0 else rewards[filled] - found
        return probs, rewards

    def _check_filled(self) -> None:
        blank = {role: self.peek(role).cells == b"" for role in self._places}
        pay = [role for role in ("reward", "cost") if role in self]
        blank[pay[0]] = np.logical_and.reduce([blank[role] for role in pay])  # either will do
        roles = "state", "action", "next_state", "probability", pay[0]
        faults = sorted(
            (i, f"the {role} is missing") for role in roles for i in np.flatnonzero(blank[role])[:8]
        )
        if faults:
            raise self.error(faults, sum(blank[role].sum() for role in roles))


def _probability(text: str) -> float:
    """A decimal, a percentage or a fraction."""
    top, _, bottom = text.replace("%", "/100").replace(",", ".").partition("/")
    parts = [readings(part.strip()).get(".", math.nan) for part in (top, bottom or "1")]
    return parts[0] / parts[1] if parts[1] else math.nan
