"""Which column of a table is the input, and its numbers."""

import re
import warnings

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._text.numbers import any_numbers, read_numbers, readings
from lookahead_gym.histories.formats.layouts import VALUES
from lookahead_gym.histories.formats.tables import Table, is_placeholder
from lookahead_gym.histories.reading import Reading

_PRICE = re.compile(
    r"pri[csxj]|preis|prec[io]|prezzo|cena|hinta|rrp|lb?mp|/[km]wh|per[km]wh|(eur|usd|gbp)[km]wh"
    r"|プライス|価格|价格"
)
_FUEL = re.compile(r"gas|coal|oil|co2|carbon|fuel|ttf")
_NO_PRICE = re.compile(
    r"load|demand|volume|qty|quantity|[kmg]wh?\W?$|generation|wind|solar|temp|forecast|id$|version"
    r"|year|month|day|week|hour|period|interval|flag|index|unnamed|^$"
)
NAMELESS = ("input", "value", VALUES)  # what an input is called if the user gave it no name
_SENTINELS = (-9999, -99999, -999999, 99999, 999999)
_FLAGS = {"true": 1.0, "false": 0.0}


def price_column(table: Table, taken: list[int]) -> int:
    """Where the values are known to be prices."""
    candidates, alternatives = _prices(table, taken)
    column = table.one("price_column", candidates)
    if alternatives := [each for each in alternatives if each != column]:
        warnings.warn(
            f"{table.path}: the prices are taken from {table.names[column]!r}, not from "
            f"{table.listed(alternatives)}; pass price_column= to choose",
            stacklevel=3,
        )
    return column


def input_column(table: Table, taken: list[int], may_guess: bool) -> int:
    """The one column of numbers. Among several, `may_guess` takes one that is named as a price."""
    if table.across:
        return table.names.index(VALUES)
    numeric = [column for column in table.mostly(readings) if column not in taken]
    guesses = _prices(table, taken)[0] if may_guess else []
    if len(numeric) > 1 and len(guesses) == 1:
        warnings.warn(
            f"{table.path}: the input is taken from {table.names[guesses[0]]!r}, not from "
            f"{table.listed(each for each in numeric if each != guesses[0])}; "
            "pass column= to choose",
            stacklevel=3,
        )
        return guesses[0]
    others = table.others(taken)
    return table.one("column", numeric or others)


def undated_column(table: Table, taken: list[int]) -> int:
    """The one column of numbers that does not just count the rows."""
    others = table.others(taken)
    steps = {column: np.diff(any_numbers(table[column])) for column in others}
    found = [i for i, each in steps.items() if (each != 1).any() and not np.isnan(each).all()]
    return table.one("column", others if len(others) == 1 else found)


def read_values(table: Table, column: int, reading: Reading) -> np.ndarray:
    """A column's numbers, with NaN where there is none."""
    noun = reading.noun
    placeholders = reading.placeholders
    cells = table[column]
    name = table.names[column]
    if cells.typed is not None and cells.typed.dtype.kind == "f":
        values = cells.typed.copy()
        if (i := checks.first(np.isinf(values))) is not None:
            raise ValueError(
                f"{table.path}, line {i + 1}: {name!r} is {values[i]}; it must be finite"
            )
    else:
        blank = cells.matching(is_placeholder)
        if placeholders:
            texts = {str(each).casefold() for each in placeholders}
            blank |= cells.mapped(lambda text: text.casefold() in texts, bool)
        values = np.full(len(cells), np.nan)
        filled = ~blank if blank.any() else slice(None)
        fix = 'pass decimal="." or decimal=","'
        what = noun if noun == "price" else f"value of {name!r},"
        if blank.all():
            return values
        if column in table.mostly(lambda text: text.casefold() in _FLAGS, 0.99):
            values[filled] = cells[filled].mapped(lambda text: _FLAGS.get(text.casefold()), float)
        else:
            values[filled] = read_numbers(
                table.path, what, cells[filled], table.separator, reading.decimal, fix
            )
    values = without_placeholders(values, reading)
    if (i := checks.first(np.isin(values, _SENTINELS))) is not None:
        warnings.warn(
            f"{table.path}, line {cells.lines[i]}: {values[i]:g} is read as a {noun}; if it is a "
            f"placeholder, pass missing={values[i]:g}",
            stacklevel=3,
        )
    return values


def without_placeholders(values: np.ndarray, reading: Reading) -> np.ndarray:
    for each in reading.placeholders:
        values = np.where(values == readings(str(each)).get(".", np.nan), np.nan, values)
    return values


def _prices(table: Table, taken: list[int]) -> tuple[list[int], list[int]]:
    """The columns that could be the price, and others that nothing rules out."""
    if table.across:
        return [table.names.index(VALUES)], []
    others = table.others(taken)
    numeric = [column for column in table.mostly(readings) if column in others]
    named = table.named(numeric, _PRICE)
    alternatives = [
        each for each in numeric if each not in named and not table.named([each], _NO_PRICE)
    ]
    if named and alternatives and table.named(named, _FUEL) == named:
        named = sorted(named + alternatives)
    return named or numeric or table.named(others, _PRICE), alternatives
