"""`read_prices`: a price history from a portal's export."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lookahead_gym import _checks
from lookahead_gym._storage import PathLike
from lookahead_gym._text.numbers import read_numbers, readings
from lookahead_gym._text.rows import header_key
from lookahead_gym.prices.columns import PLACEHOLDERS, PriceTable
from lookahead_gym.prices.times import Cells, is_stamp, read_stamps

_ENDING = re.compile(r"ending|settlementdate|(interval|period)end|^end|^he$")
_SENTINELS = (-9999, -99999, -999999, 99999, 999999)


@dataclass(frozen=True, eq=False)
class Prices:
    """A price history in time order. Rows without a price are left out.

    Attributes:
        times: ``datetime64[s]``; in UTC if the file gives offsets, else as written.
        prices: float64, in the file's units.
        clock_times: the times as written, which say what day and hour a price belongs to.
        stamped_at_end: whether a time marks the end of its interval rather than the start.
    """

    times: np.ndarray
    prices: np.ndarray
    clock_times: np.ndarray = field(repr=False)
    stamped_at_end: bool


def read_prices(
    path: PathLike,
    price_column: str | None = None,
    time_column: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | str | None = None,
    *,
    day_first: bool | None = None,
    decimal: str | None = None,
    missing: float | str | None = None,
) -> Prices:
    """Read a delimited text file of times and prices. An ambiguity is an error, never a guess.

    Args:
        price_column: its name, where several columns could be the price.
        time_column: its name, or the names of a column of days and one of times of day.
        where: the rows to keep, as ``{"PriceArea": "DK1"}`` or ``"PriceArea=DK1"``.
        day_first: whether 01/02/2024 is in February, where no date in the file settles it.
        decimal: ``"."`` or ``","``, where no number in the file settles it.
        missing: a further placeholder for "no price", such as -9999.
    """
    day_first = None if day_first is None else _checks.flag("day_first", day_first)
    decimal = None if decimal is None else _checks.choice("decimal mark", decimal, (".", ","))
    table = PriceTable(path)
    filters = _filters(where)
    table.keep(filters)
    timing = table.time_columns(time_column)
    column = table.price_column(price_column, [*timing, *map(table.find, filters)])

    # Times are read before empty rows go, since those rows too tell the format.
    stamps = read_stamps(path, _time_cells(table, timing), day_first)
    cells = table.cells(column)
    blank = PLACEHOLDERS | {str(missing).casefold()}
    filled = np.flatnonzero([text.casefold() not in blank for _, text in cells])
    prices = np.full(len(cells), np.nan)
    fix = 'pass decimal="." or decimal=","'
    prices[filled] = read_numbers(
        path, "price", [cells[i] for i in filled], table.separator, decimal, fix
    )
    prices[prices == readings(str(missing)).get(".", np.nan)] = np.nan
    if np.isnan(prices).all():
        raise ValueError(f"{path} has no prices in its column {table.names[column]!r}")
    if (suspects := np.flatnonzero(np.isin(prices, _SENTINELS))).size:
        line, value = cells[suspects[0]][0], prices[suspects[0]]
        warnings.warn(
            f"{path}, line {line}: {value:g} is read as a price; if it is a placeholder, pass "
            f"missing={value:g}",
            stacklevel=2,
        )

    order = _in_time_order(table, stamps.instants, prices, [*timing, column])
    named_end = any(_ENDING.search(header_key(table.names[each])) for each in timing)
    at_end = stamps.reach_24 or named_end or _runs_to_midnight(stamps.clock)
    return Prices(stamps.instants[order], prices[order], stamps.clock[order], at_end)


def _filters(where: Any) -> Mapping[str, Any]:
    if isinstance(where, str) and "=" in where:
        name, _, value = where.partition("=")
        return {name.strip(): value.strip()}
    if where is not None and not isinstance(where, Mapping):
        raise ValueError(f'where must be like {{"Area": "DK1"}} or "Area=DK1", not {where!r}')
    return where or {}


def _time_cells(table: PriceTable, columns: list[int]) -> Cells:
    days = table.cells(columns[0])
    if len(columns) == 1:
        return days
    # Of an interval such as "00 - 01", only the start.
    clocks = [re.split("[-–]", text)[0].strip() for _, text in table.cells(columns[1])]
    return [
        (line, f"{day} {clock or '?'}") for (line, day), clock in zip(days, clocks, strict=True)
    ]


def _in_time_order(
    table: PriceTable, times: np.ndarray, prices: np.ndarray, used: list[int]
) -> np.ndarray:
    """The indices of the priced rows by time, without rows that repeat another."""
    order = np.flatnonzero(~np.isnan(prices))
    if (np.diff(times[order]) < np.timedelta64(0)).sum() > len(order) / 2:
        order = order[::-1]  # newest first, which also reverses a repeated hour
    order = order[times[order].argsort(kind="stable")]
    again = np.flatnonzero(times[order[1:]] == times[order[:-1]]) + 1
    thrice = np.isin(again - 1, again)
    repeats = again[thrice | ~_clocks_go_back(times[order[again]])]
    for i in repeats[prices[order[repeats]] != prices[order[repeats - 1]]][:1]:
        raise _two_prices(table, order[i - 1], order[i], times[order[i]], used)
    return np.delete(order, repeats)


def _clocks_go_back(times: np.ndarray) -> np.ndarray:
    """Which of these repeated times lie in the one hour that a day repeats as summer time ends."""
    days, hours = times.astype("datetime64[D]"), times.astype("datetime64[h]")
    distinct = np.unique(hours).astype("datetime64[D]")
    alone = distinct.searchsorted(days, "right") - distinct.searchsorted(days) == 1
    month = times.astype("datetime64[M]").astype(int) % 12 + 1
    sunday_night = np.is_busday(days, "Sun") & ((hours - days).astype(int) <= 4)
    return alone & sunday_night & np.isin(month, (3, 4, 9, 10, 11))


def _two_prices(
    table: PriceTable, first: int, second: int, time: Any, used: list[int]
) -> ValueError:
    rows = table.rows[first], table.rows[second]
    advice = [
        f"pass where= one {name} of {', '.join(table.values(column)[:30])}"
        for column, name in enumerate(table.names)
        if column not in used
        and rows[0].cell(column) != rows[1].cell(column)
        and not is_stamp(rows[0].cell(column))
        and (not readings(rows[0].cell(column)) or len(table.values(column)) <= 30)
    ]
    return ValueError(
        f"{table.path}, lines {rows[0].line} and {rows[1].line}: {time} has two prices; "
        + (", or ".join(advice) or "remove one, or pass the time_column that tells them apart")
    )


def _runs_to_midnight(clock: np.ndarray) -> bool:
    """Whether the times start one step after a midnight and stop on one, as interval ends do."""
    clock = np.unique(clock)
    into_day = clock - clock.astype("datetime64[D]")
    return len(clock) > 2 and into_day[0] == clock[1] - clock[0] and not into_day[-1]
