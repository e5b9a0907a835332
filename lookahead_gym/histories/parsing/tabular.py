"""Rows from a table: which of its columns and rows count, and what their times mean."""

import itertools
import logging
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.calendars import DAY, HOUR, usual_step
from lookahead_gym.histories.formats.layouts import unfolded
from lookahead_gym.histories.formats.tables import Table
from lookahead_gym.histories.parsing import inputs
from lookahead_gym.histories.parsing.suspects import stray_rows, warn_of_unread_hours
from lookahead_gym.histories.parsing.time_columns import Clock, read_clock
from lookahead_gym.histories.reading import Reading
from lookahead_gym.histories.rows import Origin, Rows
from lookahead_gym.histories.zones import Zone

LOG = logging.getLogger("lookahead_gym")


class _Chosen(NamedTuple):
    """A table's columns. None is an input that a past or a forecast does not have."""

    inputs: list[int | None]
    forecasts: list[int]
    leads: tuple[int | None, ...]
    filters: list[int]

    @property
    def values(self) -> list[int]:
        return [each for each in self.inputs if each is not None] + self.forecasts


def dated_rows(table: Table, reading: Reading, may_guess: bool = False) -> Rows:
    """In the table's order. With `may_guess`, a column that is named as a price may be chosen."""
    has_rows = _keep_rows(table, reading)
    if reading.column is None and reading.forecast_column is None:
        table = unfolded(table)
    chosen = _named_columns(table, reading)
    # Times are read before empty rows go, since those rows too tell the format.
    clock = read_clock(table, reading, chosen.values)
    if (is_left_out := stray_rows(table, clock.stamps.clock)).any():
        table.keep_rows(~is_left_out)
        clock = read_clock(table, reading, chosen.values)
    taken = [*chosen.values, *chosen.filters, *clock.columns, *clock.utc_columns]
    if _needs_a_column(chosen, reading):
        if reading.of_prices:
            chosen.inputs[0] = inputs.price_column(table, taken)
        else:
            chosen.inputs[0] = inputs.input_column(table, taken, may_guess)
    used = [*taken, *chosen.values]
    stamps = clock.stamps
    warn_of_unread_hours(table, used, stamps.clock)
    _warn_if_unfiltered(table, reading, used, stamps.clock)
    at_end = _ends_intervals(table, clock, reading)
    periods = clock.periods
    if periods and periods.size == HOUR and not at_end:  # hours from 0 are the clock's own
        periods = periods._replace(may_be_counted=False)
    is_split = len(clock.columns) > 1 and not clock.utc_columns and not table.across
    reading = reading.with_habits(
        time_columns=[table.names[each] for each in clock.columns] if is_split else (),
        period_seconds=periods.size if periods else 0,
        day_first=stamps.day_first,
        at_end=at_end,
    )
    rows = _rows(table, chosen, reading)
    if not has_rows:
        rows.values[:] = np.nan
    first, last = np.array([stamps.clock.min(), stamps.clock.max()]).view("datetime64[s]")
    LOG.info(
        f"{table.path}: read {np.isfinite(rows.values[:, 0]).sum():,} values from "
        f"{table.listed(chosen.values)}, timed by {table.listed(clock.columns)}, from {first} to "
        f"{last}; each time {'ends' if at_end else 'starts'} its interval"
    )
    zone = stamps.zone
    if zone is None and stamps.offsets is not None:
        sound = ~stamps.odd
        zone = Zone.of_offsets((stamps.clock - stamps.offsets)[sound], stamps.offsets[sound])
    return replace(
        rows,
        across=table.across,
        clock=stamps.clock,
        offsets=stamps.offsets,
        at_end=at_end,
        zone=zone,
        origin=Origin(table, clock.columns, used, stamps.odd, periods),
    )


def undated_rows(table: Table, reading: Reading) -> tuple[Rows, list[int]]:
    """The rows in their order, and the columns that were not read."""
    _keep_rows(table, reading)
    chosen = _named_columns(table, reading)
    taken = chosen.values + chosen.filters
    if _needs_a_column(chosen, reading):
        chosen.inputs[0] = inputs.undated_column(table, taken)
    listed = table.listed(chosen.values)
    LOG.info(f"{table.path}: read {len(table):,} values from {listed}, in its order")
    return _rows(table, chosen, reading), table.others(chosen.values + chosen.filters)


def _keep_rows(table: Table, reading: Reading) -> bool:
    """Apply `where`, and say whether any row passed.

    With `fill`, a past may have no such row. The others are then kept, since their times count.
    A past or a forecast that lacks a filter's column is taken to have been filtered.
    """
    may_be_quiet = reading.role == "past" and reading.fill is not None
    for name, value in reading.filters:
        if not reading.is_the_history and not table.has(name):
            continue
        if (kept := table.rows_with(name, value)).any():
            table.keep_rows(kept)
        elif may_be_quiet and reading.habits.row_seconds:
            return False
        else:
            near = checks.suggest(value, table.values(table.find(name))[:30])
            raise ValueError(f"{table.path} has no rows with {name} {value!r}; {near}")
    return True


def _warn_if_unfiltered(table: Table, reading: Reading, used: list[int], clock: np.ndarray) -> None:
    lacking = [name for name, _ in reading.filters if not table.has(name)]
    if lacking and (others := table.others(used)) and len(np.unique(clock)) < len(clock):
        warnings.warn(
            f"{table.path} has no column {lacking[0]!r} for where= to filter, so all its rows are "
            f"read. If one of {table.listed(others)} is that column, rename it",
            stacklevel=2,
        )


def _named_columns(table: Table, reading: Reading) -> _Chosen:
    columns: list[int | None]
    if reading.is_the_history:
        reading = reading.for_table([*table.names, *itertools.chain(*table.aliases)])
        columns = [table.find(name) for name in reading.columns] or [None]
        names = [str(name) for name in reading.columns]
        shown = reading.forecast_columns(names) if names else [reading.forecast_column]
        if isinstance(shown[0], Mapping):
            raise ValueError("forecast_column is a dict by input, so name those with column=")
    else:
        columns = _columns_as_before(table, reading)
        # Forecasts are optional here. The controller warns where it needs them.
        shown = [
            each if each and all(map(table.has, np.ravel(each))) else None
            for each in reading.habits.forecasts
        ]
    forecasts = [table.find(name) for each in shown if each is not None for name in np.ravel(each)]
    filters = [table.find(name) for name, _ in reading.filters if table.has(name)]
    return _Chosen(columns, forecasts, tuple(map(_leads, shown)), filters)


def _leads(forecast_column: Any) -> int | None:
    if isinstance(forecast_column, list | tuple):
        return len(forecast_column) or None
    return None if forecast_column is None else 0


def _columns_as_before(table: Table, reading: Reading) -> list[int | None]:
    """The history's inputs. A forecast may have only some, and a single one any name."""
    names = reading.habits.inputs
    if reading.role == "forecast":
        shown = [name for each in reading.habits.forecasts if each for name in np.ravel(each)]
        is_enough = len(names) == 1 or any(map(table.has, [*names, *shown]))
    else:  # a file with another heading is more likely the wrong file
        is_enough = len(names) == 1 and (names[0] in inputs.NAMELESS or not table.is_a_file)
    return [table.find(name) if table.has(name) or not is_enough else None for name in names]


def _needs_a_column(chosen: _Chosen, reading: Reading) -> bool:
    """Whether the only input has yet to be found. A forecast may have just its own column."""
    return chosen.inputs == [None] and not (reading.role == "forecast" and chosen.forecasts)


def _rows(table: Table, chosen: _Chosen, reading: Reading) -> Rows:
    values = np.full((len(table), len(chosen.inputs) + len(chosen.forecasts)), np.nan)
    for i, column in enumerate(chosen.inputs + chosen.forecasts):
        if column is None:
            continue
        values[:, i] = inputs.read_values(table, column, reading)
        if reading.is_the_history and np.isnan(values[:, i]).all():
            raise ValueError(
                f"{table.path} has no {reading.noun}s in its column {table.names[column]!r}"
            )
    if reading.is_the_history:
        names = [table.names[each] for each in chosen.values[: len(chosen.inputs)]]
        shown = (table.names[each] for each in chosen.forecasts)
        forecasts: list[Any] = []
        for leads in chosen.leads:
            if leads is None:
                forecasts.append(None)
            else:
                forecasts.append(list(itertools.islice(shown, leads)) if leads else next(shown))
        reading = reading.with_habits(inputs=names, forecasts=forecasts)
    return Rows(table.path, reading, tuple(reading.habits.inputs), chosen.leads, values)


def _ends_intervals(table: Table, clock: Clock, reading: Reading) -> bool:
    """Whether the times end their intervals.

    If nothing else tells, they do if the first is a step after a midnight, and the last is on one.
    """
    if reading.stamped_at_end is not None:
        return reading.stamped_at_end
    if clock.stamps.at_end is not None:
        return clock.stamps.at_end
    if not reading.is_the_history:
        return reading.habits.at_end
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
