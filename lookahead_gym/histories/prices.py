"""`read_prices`: a price history from a portal's export."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lookahead_gym.histories.files.frames import as_pandas, frame_table, is_pandas
from lookahead_gym.histories.files.headers import dated_table
from lookahead_gym.histories.reading import HistorySource, Missing, Reading, reading_among
from lookahead_gym.histories.rows import dated_rows, in_zone
from lookahead_gym.histories.steps import in_steps, warn_of_missing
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


def zone_of(prices: Prices) -> Zone | None:
    return prices._zone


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
    if not is_pandas(source) and not isinstance(source, str | os.PathLike):
        raise ValueError(
            f"read_prices needs times, and a plain {type(source).__name__} has none; Battery takes "
            "it as it is"
        )
    rows = dated_rows(frame_table(source) if is_pandas(source) else dated_table(source), reading)
    rows = in_zone(rows, Zone(reading.timezone) if reading.timezone else None, "the history")
    assert rows.clock is not None and rows.instants is not None
    clock = rows.clock
    instants = rows.instants
    values = rows.values
    at_end = rows.at_end
    if every is not None or combine is not None or fill is not None:
        calendar, slots, values = in_steps(rows, reading)
        clock = calendar.starts(slots)
        found = rows.zone.instants(clock) if rows.zone else None
        if found is None:  # the offset of the nearest row
            nearest = (
                np.maximum.accumulate(rows.clock).searchsorted(clock).clip(max=len(instants) - 1)
            )
            found = clock - (rows.clock - instants)[nearest]
        order = found.argsort(kind="stable")
        clock, instants, values = clock[order], found[order], values[order]
        at_end = False
    is_priced = ~np.isnan(values[:, 0])
    warn_of_missing(rows.source, clock[~is_priced].view("datetime64[s]"))
    kept = slice(None) if is_priced.all() else is_priced
    times, local = (each[kept].view("datetime64[s]") for each in (instants, clock))
    return Prices(
        times=times,
        prices=values[kept, 0],
        clock_times=local,
        stamped_at_end=at_end,
        _zone=rows.zone,
    )
