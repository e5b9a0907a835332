"""`read_prices`: a price history from a portal's export."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lookahead_gym._base.storage import PathLike
from lookahead_gym.histories.files.headers import dated_table
from lookahead_gym.histories.reading import Reading, reading_among
from lookahead_gym.histories.rows import dated_rows

Where = Mapping[str, Any] | str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Prices:
    """A price history in time order, from `read_prices`. Rows without a price are left out.

    Args:
        times: ``datetime64[s]``. They are in UTC if the file has offsets or a UTC column, and
            otherwise as written.
        prices: The prices as floats, in the file's units.
        clock_times: The local times as written, which say what day and hour a price belongs to.
        stamped_at_end: Whether a time marks the end of its interval, and not the start.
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
    """Read times and prices from a CSV file or a workbook, as data portals export them.

    The layout is inferred. Where it is ambiguous, an error or a warning names the argument that
    settles it.

    Args:
        path: The file.
        price_column: The name of the price's column.
        time_column: The name of the time's column, or the names of those that give the day and then
            the time of day. Of a UTC and a local column, the local one is the default.
        where: The rows to keep, as ``{"PriceArea": "DK1"}``, ``"PriceArea=DK1"`` or a list of
            those.
        day_first: Whether 01/02/2024 is in February.
        decimal: The decimal mark, ``"."`` or ``","``.
        missing: A further placeholder for a missing price, such as -9999.
        stamped_at_end: Whether a time marks the end of its interval.

    Returns:
        The times and prices. Battery takes them as its ``prices``.
    """
    reading = Reading.of(reading_among(locals()), of_prices=True)
    rows = dated_rows(dated_table(path), reading)
    assert rows.clock is not None and rows.instants is not None
    known = ~np.isnan(rows.values[:, 0])
    priced = slice(None) if known.all() else known
    times, local = (each[priced].view("datetime64[s]") for each in (rows.instants, rows.clock))
    return Prices(times, rows.values[priced, 0], local, rows.at_end)
