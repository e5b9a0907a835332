"""A column of numbers, with its decimal mark worked out from all of them."""

import math
import re
from collections.abc import Sequence

from lookahead_gym._storage import PathLike

_UNIT = r"(?:[A-Z]{0,2}[€$£¥₹₩]|EUR|USD|GBP|DKK|NOK|SEK|CHF|AUD|PLN|CZK|kr\.?|zł|ct)(?:/[kM]Wh)?"
_DRESSED = re.compile(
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
    cell = cell.translate(_PLAIN_SIGNS).removeprefix("'")
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    match = _DRESSED.fullmatch(cell) if len(cell) < 400 else None
    if not match or len(signs := match[1] + match[2] + match[4]) > 1:
        return {}
    digits, found = match[3].strip(), {}
    for mark, spelling in _SPELLINGS.items():
        if spelling.fullmatch(digits):
            plain = _GROUP_MARKS.sub("", digits).replace("," if mark == "." else ".", "")
            found[mark] = float(signs + plain.replace(",", "."))
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def read_numbers(
    path: PathLike,
    what: str,
    cells: Sequence[tuple[int, str]],
    separator: str,
    decimal: str | None,
    fix: str,
) -> list[float]:
    """The numbers in (line, text) `cells`. `fix` says how to settle an ambiguous decimal mark."""
    options = [readings(text) for _, text in cells]
    witness = ""
    for (line, text), found in zip(cells, options, strict=True):
        if not found:
            raise ValueError(f"{path}, line {line}: the {what} {text!r} is not a finite number")
        if decimal is None and len(found) == 1:
            decimal, witness = next(iter(found)), f", as in {text!r} on line {line}"
        if decimal is not None and decimal not in found:
            raise ValueError(
                f"{path}, line {line}: the {what} {text!r} does not fit the decimal mark "
                f"{decimal!r}{witness}"
            )
    if decimal is None:
        for (line, text), found in zip(cells, options, strict=True):
            # Where commas separate the cells, a point is a decimal point.
            if found["."] != found[","] and (separator != "," or "," in text):
                raise ValueError(
                    f"{path}, line {line}: the {what} {text!r} is ambiguous: it could be "
                    f"{found['.']:g} or {found[',']:g}; {fix}"
                )
    return [found[decimal or "."] for found in options]
