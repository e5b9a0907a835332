"""A table's inputs and forecasts, in time order."""

import itertools
import logging
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.files import inputs
from lookahead_gym.histories.files.clocks import Clock, read_clock, usual_step
from lookahead_gym.histories.files.layouts import unfolded
from lookahead_gym.histories.files.tables import Table
from lookahead_gym.histories.files.times import DAY
from lookahead_gym.histories.reading import FOR_DATES, Reading
from lookahead_gym.histories.repeats import in_time_order
from lookahead_gym.histories.suspects import warn_of_a_counter, warn_of_unread_times
from lookahead_gym.histories.zones import Zone

LOG = logging.getLogger("lookahead_gym")


@dataclass(frozen=True)
class Rows:
    """`values` ``[rows, columns]`` has the inputs and then each one's forecasts; NaN is missing.

    Attributes:
        source: what to call them in a message.
        leads: for each input, None without forecasts, 0 for one per step, or else how many leads.
        clock: the local times, in seconds since 1970; and `instants`, in UTC if that is known.
        across: how many of them the user had in one row, or 0.
        zone: the clock's time zone, where it is told.
    """

    source: Any
    columns: tuple[str, ...]
    leads: tuple[int | None, ...]
    values: np.ndarray
    clock: np.ndarray | None = None
    instants: np.ndarray | None = None
    at_end: bool = False
    across: int = 0
    zone: Zone | None = None


def dated_rows(table: Table, reading: Reading, may_guess: bool = False) -> Rows:
    table.keep(reading.filters)
    reading = reading.for_table([*table.names, *itertools.chain(*table.aliases)])
    if reading.column is None and reading.forecast_column is None:
        table = unfolded(table)
    columns = list(map(table.find, reading.columns))
    (beside, leads) = _forecasts(table, reading)
    # Times are read before empty rows go, since those rows too tell the format.
    clock = read_clock(table, reading.time_column, reading.day_first, columns + beside)
    filtered = [table.find(name) for name, _ in reading.filters if not table.across]
    used = [*beside, *clock.columns, *clock.utc_columns, *filtered]
    if not columns and reading.of_prices:
        columns = [inputs.price_column(table, used)]
    columns = columns or [inputs.input_column(table, used, may_guess)]
    values = _values(table, columns + beside, reading)

    stamps = clock.stamps
    at_end = reading.stamped_at_end
    if at_end is None:
        at_end = _ends_intervals(table, clock, reading) if stamps.at_end is None else stamps.at_end
    _drop_odd_days(table, clock, at_end, values)
    order = in_time_order(table, clock, values[:, : len(columns)], used + columns, reading)
    local = stamps.clock[order]
    instants = local if stamps.offsets is None else local - stamps.offsets[order]
    first, last = local[[0, -1]].view("datetime64[s]")
    LOG.info(
        f"{table.path}: read {np.isfinite(values[order, 0]).sum():,} values from "
        f"{table.listed(columns)}, timed by {table.listed(clock.columns)}, from {first} to {last}; "
        f"each time {'ends' if at_end else 'starts'} its interval"
    )
    names = tuple(table.names[each] for each in columns)
    zone = None
    if stamps.offsets is not None:
        zone = Zone(stamps.zone) if stamps.zone else Zone.of_offsets(instants, local - instants)
    for i, column in enumerate(() if reading.of_prices else columns):
        warn_of_a_counter(table, column, values[order, i])
    return Rows(
        source=table.path,
        columns=names,
        leads=leads,
        values=values[order],
        clock=local,
        instants=instants,
        at_end=at_end,
        across=table.across,
        zone=zone,
    )


def in_zone(rows: Rows, zone: Zone | None, what: str) -> Rows:
    """The rows on the local clock of `zone`. Times that have no offset are on it already."""
    if zone is None or rows.clock is None or rows.instants is None or rows.zone == zone:
        return rows
    if rows.zone is not None:
        clock = zone.clock(what, rows.instants, rows.clock - rows.instants)
        return replace(rows, clock=clock, zone=zone)
    if zone.name is None:
        return rows
    is_filled = ~np.isnan(rows.values[:, 0])
    exists = zone.exists(rows.clock) | (rows.at_end & zone.exists(rows.clock - 1))
    if (i := checks.first(is_filled & ~exists)) is not None:
        raise ValueError(
            f"{rows.source}: {rows.clock[i].view('datetime64[s]')} does not exist in {zone.name}, "
            "whose clocks skip that hour; if its times ignore summer time, write their UTC offset"
        )
    return replace(rows, instants=zone.instants(rows.clock), zone=zone)


def undated_rows(table: Table, reading: Reading) -> Rows:
    reading = reading.for_table(table.names)
    reading.check_unused(FOR_DATES, f"no dates were found in {table.path}")
    table.keep(reading.filters)
    beside, leads = _forecasts(table, reading)
    taken = beside + [table.find(name) for name, _ in reading.filters]
    columns = list(map(table.find, reading.columns)) or [inputs.undated_column(table, taken)]
    LOG.info(f"{table.path}: read {len(table):,} values from {table.listed(columns)}, in its order")
    names = tuple(table.names[each] for each in columns)
    values = _values(table, columns + beside, reading)
    warn_of_unread_times(table, taken + columns)
    for i, column in enumerate(() if reading.of_prices else columns):
        warn_of_a_counter(table, column, values[:, i])
    return Rows(table.path, names, leads, values)


def _forecasts(table: Table, reading: Reading) -> tuple[list[int], tuple[int | None, ...]]:
    columns: list[int] = []
    leads: list[int | None] = []
    for names in reading.forecast_columns:
        if isinstance(names, list | tuple):
            leads.append(len(names) or None)
            columns += map(table.find, names)
        elif names is None:
            leads.append(None)
        else:
            leads.append(0)
            columns.append(table.find(names))
    return columns, tuple(leads)


def _values(table: Table, columns: list[int], reading: Reading) -> np.ndarray:
    settings = reading.noun, reading.decimal, reading.placeholders
    return np.stack([inputs.read_values(table, each, *settings) for each in columns], axis=1)


def _ends_intervals(table: Table, clock: Clock, reading: Reading) -> bool:
    """Times that end intervals start one step after a midnight and stop on one."""
    seconds = clock.stamps.clock
    first = seconds.min()
    last = seconds.max()
    step = usual_step(seconds)
    if step >= DAY or last - first <= step:
        return False
    starts_late = first % DAY == step
    stops_late = last % DAY == 0 and first % DAY != 0
    if starts_late != stops_late and last - first > DAY and clock.stamps.offsets is None:
        doubt = (
            f"{table.path}: its times run from {first.astype('datetime64[s]')} to "
            f"{last.astype('datetime64[s]')}, which leaves open whether each starts or ends its "
            "interval; pass stamped_at_end=False if it starts it, or stamped_at_end=True"
        )
        if reading.of_prices and table[clock.columns[0]].typed is None:
            raise ValueError(doubt)
        if starts_late:  # a running history stops at a midnight once a day
            warnings.warn(f"{doubt}. Each is taken to start it", stacklevel=3)
    return bool(starts_late and stops_late)


def _drop_odd_days(table: Table, clock: Clock, at_end: bool, values: np.ndarray) -> None:
    """A row with no readable time of day, as a clock change leaves, takes its day's values."""
    seconds = clock.stamps.clock
    odd = np.flatnonzero(clock.stamps.odd & ~np.isnan(values[:, 0]))
    if not odd.size:
        return
    days = np.unique(seconds[odd] // DAY)
    cells = " ".join(table[each].text(odd[0]) for each in clock.columns)
    fault = f"{table.path}, line {table.lines[odd[0]]}: {cells!r} is not a date and time"
    ends_interval = at_end & ~clock.stamps.odd  # such a time at midnight belongs to the day before
    values[np.isin(np.where(ends_interval, seconds - 1, seconds) // DAY, days)] = np.nan
    if len(days) > 2 + np.ptp(seconds) // (180 * DAY) or np.isnan(values).all():
        raise ValueError(f"{fault}; if other columns tell the time, name them in time_column=")
    listed = checks.some(days.astype("datetime64[D]"))
    warnings.warn(f"{fault}, as where clocks change; {listed} is left out", stacklevel=3)
