"""`read_prices`: a price history from a portal's export."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._base.storage import PathLike
from lookahead_gym._text.columns import Column
from lookahead_gym._text.numbers import any_numbers, read_numbers, readings
from lookahead_gym._text.rows import read_sheet
from lookahead_gym.histories.files.clocks import Clock, looks_like_time, read_clock, usual_step
from lookahead_gym.histories.files.columns import PriceTable, is_placeholder
from lookahead_gym.histories.files.times import DAY

Where = Mapping[str, Any] | str | Sequence[str] | None
_SENTINELS = (-9999, -99999, -999999, 99999, 999999)
_LOG = logging.getLogger("lookahead_gym")


@dataclass(frozen=True, eq=False)
class Prices:
    """A price history in time order. Rows without a price are left out.

    Attributes:
        times: ``datetime64[s]``; in UTC if the file gives offsets or a UTC column, else as written.
        prices: float64, in the file's units.
        clock_times: the local times as written, which say what day and hour a price belongs to.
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
    where: Where = None,
    *,
    day_first: bool | None = None,
    decimal: str | None = None,
    missing: float | str | None = None,
    stamped_at_end: bool | None = None,
) -> Prices:
    """Read a CSV file or a workbook of times and prices. An ambiguity is an error, never a guess.

    Args:
        price_column: its name, where several columns could be the price.
        time_column: its name, or the names of the columns that tell the day and then the time of
            day. Of a UTC and a local column the local one is the default.
        where: the rows to keep, as ``{"PriceArea": "DK1"}``, ``"PriceArea=DK1"`` or a list of
            those.
        day_first: whether 01/02/2024 is in February, where no date in the file settles it.
        decimal: ``"."`` or ``","``, where no number in the file settles it.
        missing: a further placeholder for "no price", such as -9999.
        stamped_at_end: whether a time ends its interval, where the file does not settle it.
    """
    return read_series(
        path, price_column, None, time_column, where, day_first, decimal, missing, stamped_at_end
    )[0]


def read_series(
    path: PathLike,
    price_column: str | None = None,
    forecast_column: str | None = None,
    time_column: str | Sequence[str] | None = None,
    where: Where = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    missing: float | str | None = None,
    stamped_at_end: bool | None = None,
) -> tuple[Prices, np.ndarray | None, np.datetime64]:
    """`read_prices`; beside each price what `forecast_column` holds, or NaN; and the first local
    time in the file, whether or not it has a price."""
    day_first = None if day_first is None else checks.flag("day_first", day_first)
    decimal = None if decimal is None else checks.choice("decimal mark", decimal, (".", ","))
    table, filters = PriceTable(path), _filters(where)
    table.keep(filters)
    if price_column is None and forecast_column is None:
        table.unfold_days()
    column = None if price_column is None else table.find(price_column)
    beside = [] if forecast_column is None else [table.find(forecast_column)]
    # Times are read before empty rows go, since those rows too tell the format.
    clock = read_clock(
        table, time_column, day_first, beside if column is None else [column, *beside]
    )
    used = [*beside, *clock.columns, *clock.utc_columns, *(table.find(name) for name, _ in filters)]
    column = table.price_column(used) if column is None else column
    prices = _read_column(
        path, table[column], table.names[column], table.sheet.separator, decimal, missing
    )

    stamps = clock.stamps
    if stamped_at_end is not None:
        at_end = checks.flag("stamped_at_end", stamped_at_end)
    else:
        at_end = _ends_intervals(table, clock) if stamps.at_end is None else stamps.at_end
    _drop_odd_days(table, clock, at_end, prices)
    instants = stamps.clock if stamps.offsets is None else stamps.clock - stamps.offsets
    order = _in_time_order(table, instants, prices, [*used, column], clock.columns)
    times = instants[order].view("datetime64[s]")
    local = times if stamps.offsets is None else stamps.clock[order].view("datetime64[s]")
    _LOG.info(
        f"{path}: read {len(order):,} values from {table.names[column]!r}, timed by "
        f"{table.listed(clock.columns)}, from {local[0]} to {local[-1]}; each time "
        f"{'ends' if at_end else 'starts'} its interval"
    )
    forecasts = None
    if beside:
        cells, name = table[beside[0]], table.names[beside[0]]
        forecasts = _read_column(path, cells, name, table.sheet.separator, decimal, missing)[order]
    first = stamps.clock.min().view("datetime64[s]")
    return Prices(times, prices[order], local, at_end), forecasts, first


def read_undated(
    path: PathLike,
    price_column: str | None = None,
    forecast_column: str | None = None,
    decimal: str | None = None,
    missing: Any = None,
) -> np.ndarray:
    """``[rows, 1 or 2]``, from a plain list of numbers or from one whose rows are only numbered."""
    sheet = read_sheet(path, lambda cells: any(map(readings, cells)))
    first = sheet.row(0).cells
    has_header = not any(map(readings, first))
    names = first if has_header else [f"column {i + 1}" for i in range(len(first))]
    sheet.keep(np.arange(len(sheet)) >= has_header)
    if not len(sheet):
        raise ValueError(f"{path} has no rows under its header")
    sheet.check_widths(path, len(names))
    if price_column is None:
        steps = {
            name: np.diff(any_numbers(each))
            for name, each in zip(names, sheet.columns, strict=False)
        }
        found = [
            name
            for name, each in steps.items()
            if name != forecast_column and (each != 1).any() and not np.isnan(each).all()
        ]
        if len(found) != 1:
            raise ValueError(
                f"{path} has no dates, and no one column of values; pass column= one of "
                f"{checks.some(names)}"
            )
        price_column = found[0]
    if np.ptp(sheet.lines) >= len(sheet) and len(names) == 1:
        raise ValueError(
            f"{path} has an empty line among its values; write NA where one is missing"
        )
    chosen = [
        checks.choice("column", name, names) for name in (price_column, forecast_column) if name
    ]
    columns = [
        _read_column(
            path, sheet.columns[names.index(name)], name, sheet.separator, decimal, missing
        )
        for name in chosen
    ]
    _LOG.info(f"{path}: read {len(sheet):,} values from {price_column!r}, in the file's order")
    return np.stack(columns, axis=1)


def _filters(where: Any) -> list[tuple[Any, Any]]:
    if isinstance(where, str) and "=" in where:
        name, _, value = where.partition("=")
        return [(name.strip(), value.strip())]
    if isinstance(where, list | tuple):
        return [pair for each in where for pair in _filters(each)]
    if where is not None and not isinstance(where, Mapping):
        raise ValueError(f'where must be like {{"Area": "DK1"}} or "Area=DK1", not {where!r}')
    return list((where or {}).items())


def _read_column(
    path: PathLike, cells: Column, name: str, separator: str, decimal: str | None, missing: Any
) -> np.ndarray:
    """NaN where there is no price."""
    blank = cells.matching(is_placeholder)
    if missing is not None:
        blank |= cells.mapped(lambda text: text.casefold() == str(missing).casefold(), bool)
    prices = np.full(len(cells), np.nan)
    filled = ~blank if blank.any() else slice(None)
    fix = 'pass decimal="." or decimal=","'
    prices[filled] = read_numbers(path, "price", cells[filled], separator, decimal, fix)
    prices[prices == readings(str(missing)).get(".", np.nan)] = np.nan
    if np.isnan(prices).all():
        raise ValueError(f"{path} has no prices in its column {name!r}")
    if (index := checks.first(np.isin(prices, _SENTINELS))) is not None:
        warnings.warn(
            f"{path}, line {cells.lines[index]}: {prices[index]:g} is read as a price; if it is a "
            f"placeholder, pass missing={prices[index]:g}",
            stacklevel=3,
        )
    return prices


def _ends_intervals(table: PriceTable, clock: Clock) -> bool:
    """Times that end intervals start one step after a midnight and stop on one."""
    seconds = clock.stamps.clock
    first, last, step = seconds.min(), seconds.max(), usual_step(seconds)
    if step >= DAY or last - first <= step:
        return False
    starts_late, stops_late = first % DAY == step, last % DAY == 0 and first % DAY != 0
    if starts_late != stops_late and last - first > DAY and clock.stamps.offsets is None:
        raise ValueError(
            f"{table.path}: its times run from {first.astype('datetime64[s]')} to "
            f"{last.astype('datetime64[s]')}, which leaves open whether each starts or ends its "
            "interval; pass stamped_at_end=False if it starts it, or stamped_at_end=True"
        )
    return bool(starts_late and stops_late)


def _drop_odd_days(table: PriceTable, clock: Clock, at_end: bool, prices: np.ndarray) -> None:
    """A row with no readable time of day, as a clock change leaves, takes its day's prices."""
    seconds, odd = clock.stamps.clock, np.flatnonzero(clock.stamps.odd & ~np.isnan(prices))
    if not odd.size:
        return
    days = np.unique(seconds[odd] // DAY)
    cells = " ".join(table[each].text(odd[0]) for each in clock.columns)
    fault = f"{table.path}, line {table.sheet.lines[odd[0]]}: {cells!r} is not a date and time"
    prices[np.isin((seconds - (at_end & ~clock.stamps.odd)) // DAY, days)] = np.nan
    if len(days) > 2 + np.ptp(seconds) // (180 * DAY) or np.isnan(prices).all():
        raise ValueError(f"{fault}; if other columns tell the time, name them in time_column=")
    listed = checks.some(days.astype("datetime64[D]"))
    warnings.warn(f"{fault}, as where clocks change; {listed} is left out", stacklevel=3)


def _in_time_order(
    table: PriceTable, seconds: np.ndarray, prices: np.ndarray, used: list[int], timing: list[int]
) -> np.ndarray:
    """The indices of the priced rows by time, without rows that repeat another."""
    order = np.flatnonzero(~np.isnan(prices)).astype(np.int32)
    if (np.diff(seconds[order]) < 0).sum() > len(order) / 2:
        order = order[::-1]  # newest first, which also reverses a repeated hour
    order = order[seconds[order].argsort(kind="stable")]
    again = np.flatnonzero(np.diff(seconds[order]) == 0) + 1
    differs = prices[order[again]] != prices[order[again - 1]]
    times = seconds[order[again]].view("datetime64[s]")
    repeats = np.isin(again - 1, again) | ~_clocks_go_back(times, differs)
    if (repeats & differs).any():
        i = again[repeats & differs][0]
        raise _two_prices(table, order[i - 1], order[i], seconds, used, timing)
    return np.delete(order, again[repeats])


def _clocks_go_back(times: np.ndarray, differs: np.ndarray) -> np.ndarray:
    """Which of these repeated times lie in the one hour that a day repeats as summer time ends.

    That is on a Sunday in most countries; on another night it takes two prices to show it.
    """
    days, hours = times.astype("datetime64[D]"), times.astype("datetime64[h]")
    first, last = times[days.searchsorted(days)], times[days.searchsorted(days, "right") - 1]
    alone = last - first < np.timedelta64(1, "h")
    month, hour = times.astype("datetime64[M]").astype(int) % 12 + 1, (hours - days).astype(int)
    sunday = np.is_busday(days, "Sun") & (hour <= 4)
    rare = (
        differs
        & ((hour <= 4) | (hour == 23))
        & (len(np.unique(days)) <= 2 * len(np.unique(days.astype("datetime64[Y]"))))
    )
    return alone & (sunday | rare) & np.isin(month, (3, 4, 9, 10, 11))


def _two_prices(
    table: PriceTable,
    first: int,
    second: int,
    seconds: np.ndarray,
    used: list[int],
    timing: list[int],
) -> ValueError:
    """With advice that keeps a whole series: never to keep one value of a column of times."""
    rows = table.sheet.row(first), table.sheet.row(second)
    apart = [
        i for i in range(len(table.names)) if i not in used and rows[0].cell(i) != rows[1].cell(i)
    ]
    clocks = [i for i in apart if looks_like_time(table, i)]
    advice = [
        f"pass where= one {table.names[i]} of {checks.some(table.values(i), 30)}"
        for i in apart
        if i not in clocks and (not readings(rows[0].cell(i)) or len(table.values(i)) <= 30)
    ]
    advice += [
        f"pass time_column={[table.names[each] for each in (*timing, i)]}"
        for i in clocks
        if not advice
    ]
    return ValueError(
        f"{table.path}, lines {rows[0].line} and {rows[1].line}: "
        f"{seconds[first].astype('datetime64[s]')} has two prices; "
        + (", or ".join(advice) or "remove one, or pass the time_column that tells them apart")
    )
