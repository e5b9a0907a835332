"""Parsing a column of numbers, with the decimal mark inferred from the whole column."""

import math
import re

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._base.storage import PathLike
from lookahead_gym._text.columns import Column, Shape

_UNIT = r"(?:[A-Z]{0,2}[€$£¥₹₩]|EUR|USD|GBP|DKK|NOK|SEK|CHF|AUD|PLN|CZK|kr\.?|zł|ct)(?:/[kM]Wh)?"
_NUMBER_WITH_UNIT = re.compile(
    rf"([-+]?)\s*(?:{_UNIT})?\s*([-+]?)([\d.,][\d.,\s'’]*?(?:[eE][-+]?\d+)?)(-?)\s*(?:{_UNIT})?"
)
_PLAIN_SIGNS = str.maketrans("\u2212\u2013\uff0d\uff0e\uff0c", "---.,")  # minus, dash, full-width
_GROUP_MARKS = re.compile(r"[\s'’]")


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}\s'’]\d{{3}})+)"
    return re.compile(rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def readings(cell: str) -> dict[str, float]:
    """The finite number that `cell` spells under each decimal mark that it allows."""
    found = {mark: float(plain) for mark, plain in _plainly(cell).items()}
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def _plainly(cell: str) -> dict[str, str]:
    """`cell` as a Python literal with the same digits, under each decimal mark that it allows."""
    cell = cell.translate(_PLAIN_SIGNS).removeprefix("'")
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    match = _NUMBER_WITH_UNIT.fullmatch(cell) if len(cell) < 400 else None
    if not match or len(signs := match[1] + match[2] + match[4]) > 1:
        return {}
    digits = match[3].strip()
    found = {}
    for mark, spelling in _SPELLINGS.items():
        if spelling.fullmatch(digits):
            plain = _GROUP_MARKS.sub("", digits).replace("," if mark == "." else ".", "")
            found[mark] = signs + plain.replace(",", ".")
    return found


def read_numbers(
    path: PathLike, what: str, column: Column, separator: str, decimal: str | None, fix: str
) -> np.ndarray:
    """Parse every cell, or name the first that is not a number.

    `what` names the column in errors, and `fix` tells the user how to settle an ambiguous decimal
    mark.
    """
    numbers = np.empty(len(column))
    witness = ""
    unsettled: list[Shape] = []

    def refusal(index: int, problem: str) -> ValueError:
        return ValueError(
            f"{path}, line {column.lines[index]}: the {what} {column.text(index)!r} {problem}"
        )

    for shape in column.shapes():
        found = _plainly(shape.text)
        first = shape.indices[0]
        if not found:
            raise refusal(first, "is not a finite number")
        if decimal is None and len(found) == 1:
            decimal = next(iter(found))
            witness = f", as in {shape.text!r} on line {column.lines[first]}"
        if decimal is not None and decimal not in found:
            raise refusal(first, f"does not fit the decimal mark {decimal!r}{witness}")
        if decimal is None and found["."] != found[","]:
            unsettled.append(shape)
        else:
            numbers[shape.indices] = spelt(shape, found[decimal or "."])
    for shape in unsettled:
        found = _plainly(shape.text)
        # Where commas separate the cells, a point is a decimal point.
        if decimal is None and (separator != "," or "," in shape.text):
            either = f"{float(found['.']):g} or {float(found[',']):g}"
            raise refusal(shape.indices[0], f"is ambiguous: it could be {either}; {fix}")
        numbers[shape.indices] = spelt(shape, found[decimal or "."])
    if (index := checks.first(np.isinf(numbers))) is not None:
        raise refusal(index, "is not a finite number")
    return numbers


def any_numbers(column: Column, prefer: str = ".") -> np.ndarray:
    """Each cell's number under any decimal mark that it allows, or NaN."""
    if column.typed is not None and column.typed.dtype.kind == "f":
        return column.typed.copy()
    numbers = np.full(len(column), np.nan)
    for shape in column.shapes():
        if found := _plainly(shape.text):
            numbers[shape.indices] = spelt(shape, found.get(prefer) or next(iter(found.values())))
    return numbers


def spelt(shape: Shape, plain: str) -> np.ndarray:
    """The numbers made by putting each cell's digits in the place of those of `plain`."""
    template = np.array([ord("0" if c.isdecimal() else c) for c in plain], np.uint8)
    texts = np.tile(template, (len(shape.indices), 1))
    texts[:, template == ord("0")] += shape.digits
    with np.errstate(over="ignore"):
        return texts.view(f"S{len(template)}").ravel().astype(np.float64)
