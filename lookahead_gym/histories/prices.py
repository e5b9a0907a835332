"""`read_prices`: a price history from a portal's export."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.formats.frames import as_pandas, frame_table, is_a_file, is_pandas
from lookahead_gym.histories.formats.headers import dated_table
from lookahead_gym.histories.parsing.sources import array_rows
from lookahead_gym.histories.parsing.tabular import dated_rows
from lookahead_gym.histories.reading import HistorySource, Missing, Reading, reading_among
from lookahead_gym.histories.real_time.instants import in_real_time
from lookahead_gym.histories.rows import Rows
from lookahead_gym.histories.steps.stepping import in_steps
from lookahead_gym.histories.zones import Zone

Where = Mapping[str, object] | str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Prices:
    """A price history in time order, from `read_prices`. Rows without a price are left out.

    Args:
        times: ``datetime64[s]``. They are in UTC if their offsets or their zone are known, and
            otherwise as written.
        prices: The prices as floats, in the file's units.
        clock_times: The local times as written, which say what day and hour a price belongs to.
        stamped_at_end: Whether a time marks the end of its interval, and not the start.
    """

    times: np.ndarray
    prices: np.ndarray
    clock_times: np.ndarray = field(repr=False)
    stamped_at_end: bool
    _zone: Zone | None = field(default=None, repr=False)


def rows_of(prices: Prices, forecasts: Any, reading: Reading) -> Rows:
    """As they were once they had been parsed."""
    rows = array_rows(prices.prices, forecasts, replace(reading, column=None), is_continuing=True)
    clock = prices.clock_times.astype(np.int64)
    return replace(
        rows,
        reading=rows.reading.with_habits(at_end=prices.stamped_at_end),
        clock=clock,
        offsets=clock - prices.times.astype(np.int64) if prices._zone else None,
        at_end=prices.stamped_at_end,
        zone=prices._zone,
    )


def read_prices(
    path: HistorySource,
    price_column: str | None = None,
    time_column: str | Sequence[str] | None = None,
    where: Where = None,
    *,
    day_first: bool | None = None,
    decimal: str | None = None,
    missing: Missing = None,
    stamped_at_end: bool | None = None,
    timezone: str | None = None,
    column: str | None = None,
    every: str | None = None,
    combine: str | None = None,
    fill: float | None = None,
) -> Prices:
    """Read times and prices from a file or a frame, as data portals export them.

    The layout is inferred. Where it is ambiguous, an error or a warning names the argument that
    settles it.

    Args:
        path: A CSV, xlsx or Parquet file, or a dated series or frame from pandas or polars.
        price_column: The name of the price's column.
        time_column: The name of the time's column, or the names of those that give the day and then
            the time of day. Of a UTC and a local column, the local one is the default.
        where: The rows to keep, as ``{"PriceArea": "DK1"}``, ``"PriceArea=DK1"`` or a list of
            those.
        day_first: Whether 01/02/2024 is in February.
        decimal: The decimal mark, ``"."`` or ``","``.
        missing: A further placeholder for a missing price, such as -9999, or a list of them.
        stamped_at_end: Whether a time marks the end of its interval.
        timezone: The local time zone, such as ``"Europe/Berlin"``.
        column: Another name for `price_column`.
        every: The length of a step, as a pandas frequency such as ``"1h"``. With this, `combine` or
            `fill`, the result has one price for each step, and its times are the steps' starts.
        combine: ``"mean"``, ``"sum"``, or ``"hold"`` for a price that lasts until the next row.
        fill: The price of a step that has none.

    Returns:
        The times and prices. Battery takes them as its ``prices``.
    """
    reading = Reading.of(reading_among(locals()), of_prices=True)
    source = as_pandas(path)
    if not is_pandas(source) and not is_a_file(source):
        raise ValueError(
            f"read_prices needs times, and a plain {type(source).__name__} has none; Battery takes "
            "it as it is"
        )
    rows = dated_rows(frame_table(source) if is_pandas(source) else dated_table(source), reading)
    rows = in_real_time(rows)
    assert rows.clock is not None and rows.offsets is not None
    clock = rows.clock
    offsets = rows.offsets
    values = rows.values[:, 0]
    at_end = rows.at_end
    if every is not None or combine is not None or fill is not None:
        steps = in_steps(rows)
        assert steps.calendar is not None
        clock = steps.calendar.starts(steps.slots)
        offsets = steps.offsets
        values = steps.values[:, 0]
        at_end = False
    if (is_missing := np.isnan(values)).any():
        lost = checks.some(clock[is_missing].view("datetime64[s]"), 5)
        advice = "; pass fill= to give such steps one" if fill is None else ""
        warnings.warn(f"{rows.source}: left out for a missing value: {lost}{advice}", stacklevel=2)
    times = clock - offsets if rows.zone else clock
    order: Any = slice(None)  # which copies nothing
    if is_missing.any() or (times[1:] < times[:-1]).any():
        order = times.argsort(kind="stable")
        order = order[~is_missing[order]]
    return Prices(
        times=times[order].view("datetime64[s]"),
        prices=values[order],
        clock_times=clock[order].view("datetime64[s]"),
        stamped_at_end=at_end,
        _zone=rows.zone,
    )
