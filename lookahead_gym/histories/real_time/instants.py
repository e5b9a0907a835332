"""Giving each row its instant. A zone or offsets decide, and only without them is there a guess."""

import warnings
from dataclasses import replace

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.calendars import DAY, HOUR, usual_step
from lookahead_gym.histories.real_time.guesses import guessed_changes
from lookahead_gym.histories.real_time.numbered import with_counted_periods
from lookahead_gym.histories.real_time.repeats import in_time_order, oldest_first
from lookahead_gym.histories.rows import Rows
from lookahead_gym.histories.zones import Changes, Zone, change_between

_MARGIN = 400 * DAY  # steps may run on past the rows
_MOST_CHANGES = 400  # that are looked up; more are rows in a mixture of zones


def in_real_time(rows: Rows, zone: Zone | None = None) -> Rows:
    """The rows in the order in which they happened, on the clock of ``timezone=`` or of `zone`.

    Times that have no offset are on that clock already.
    """
    assert rows.clock is not None
    if rows.reading.timezone:
        zone = Zone(rows.reading.timezone)
    if rows.offsets is None:
        rows = _from_local_times(rows, zone)
    else:
        rows = _without_odd_days(rows)
    rows = rows[in_time_order(rows)]
    if rows.zone is None:
        return rows

    instants = rows.instants
    assert rows.clock is not None and rows.offsets is not None and rows.zone is not None
    if zone is not None and zone != rows.zone:
        clock = zone.clock(rows.reading.role, instants, rows.offsets)
        rows = replace(rows, clock=clock, offsets=clock - instants, zone=zone)
    return replace(rows, changes=_changes_of(rows))


def _changes_of(rows: Rows) -> Changes:
    """Those of a named zone, or else those that the rows' offsets show."""
    assert rows.zone is not None and rows.offsets is not None
    instants = rows.instants
    if rows.zone.name:
        changes = rows.zone.changes(int(instants[0]) - _MARGIN, int(instants[-1]) + _MARGIN)
        assert changes is not None
        return changes
    firsts = np.flatnonzero(np.diff(rows.offsets)) + 1
    offsets = rows.offsets[np.append(0, firsts)].astype(np.int64)
    found = instants[firsts]
    for i, row in enumerate(firsts[:_MOST_CHANGES]):
        pair = int(offsets[i]), int(offsets[i + 1])
        found[i] = change_between(int(instants[row - 1]), int(instants[row]), pair)
    return Changes(found, offsets)


def _from_local_times(rows: Rows, zone: Zone | None) -> Rows:
    assert rows.clock is not None
    first = int(rows.clock.min())
    last = int(rows.clock.max())
    changes = zone.changes(first - 2 * DAY, last + 2 * DAY) if zone else None
    if changes is None:
        zone = None
        changes = guessed_changes(rows)
    offsets = rows.clock - changes.first_instants(rows.clock)
    rows = replace(rows, offsets=offsets, zone=zone, changes=changes)
    if not len(changes.instants) or _are_dates(rows):
        return _without_odd_days(rows)

    rows, is_counted = with_counted_periods(rows)
    rows = _without_odd_days(rows)
    rows = _without_skipped_hours(rows)
    assert rows.clock is not None and rows.offsets is not None
    order = oldest_first(rows.clock)
    order = order[~is_counted[order]]
    if rows.origin:
        order = order[~rows.origin.odd[order]]
    _place_repeated_hours(rows, order)
    return rows


def _are_dates(rows: Rows) -> bool:
    """Whether the rows are days or longer, which need no particular hour to exist."""
    assert rows.clock is not None
    if rows.origin and rows.origin.periods:
        return False
    return not (rows.clock % DAY).any() or usual_step(rows.clock) >= DAY


def _without_odd_days(rows: Rows) -> Rows:
    """A row with no readable time of day, as a clock change leaves, takes its day's values."""
    if rows.origin is None or not (rows.origin.odd & ~np.isnan(rows.values[:, 0])).any():
        return rows
    assert rows.clock is not None
    table = rows.origin.table
    is_odd = rows.origin.odd
    odd = np.flatnonzero(is_odd & ~np.isnan(rows.values[:, 0]))
    days = np.unique(rows.clock[odd] // DAY)
    cells = " ".join(table[each].text(odd[0]) for each in rows.origin.times)
    fault = f"{table.path}, line {table.lines[odd[0]]}: {cells!r} is not a date and time"
    ends_interval = rows.at_end & ~is_odd  # such a time at midnight belongs to the day before
    is_lost = np.isin(np.where(ends_interval, rows.clock - 1, rows.clock) // DAY, days)
    values = np.where(is_lost[:, None], np.nan, rows.values)
    if len(days) > 2 + np.ptp(rows.clock) // (180 * DAY) or np.isnan(values).all():
        raise ValueError(f"{fault}; if other columns tell the time, name them in time_column=")
    listed = checks.some(days.astype("datetime64[D]"))
    can_be_counted = rows.countable_periods and rows.zone is None
    advice = "; pass timezone= to count its periods from midnight" if can_be_counted else ""
    warnings.warn(f"{fault}, as where clocks change; {listed} is left out{advice}", stacklevel=3)
    return replace(rows, values=values)


def _without_skipped_hours(rows: Rows) -> Rows:
    """Rows in an hour that does not exist must be empty, and are then marked to be left out."""
    assert rows.clock is not None
    exists = rows.changes.exists(rows.clock)
    if rows.at_end:
        exists |= rows.changes.exists(rows.clock - 1)
    if exists.all():
        return rows
    is_sound = ~rows.origin.odd if rows.origin else True
    if (i := checks.first(~exists & is_sound & ~np.isnan(rows.values).all(axis=1))) is not None:
        where = rows.zone.name if rows.zone and rows.zone.name else "the history's zone"
        raise ValueError(
            f"{rows.source}: {rows.clock[i].view('datetime64[s]')} does not exist in {where}, "
            "whose clocks skip that hour; if its times ignore summer time, write their UTC offset"
        )
    assert rows.origin is not None, "only a table has empty rows"
    return replace(rows, origin=rows.origin._replace(odd=rows.origin.odd | ~exists))


def _place_repeated_hours(rows: Rows, order: np.ndarray) -> None:
    """Set the offsets in the hours that come twice. `order` has the rows as they were logged."""
    assert rows.clock is not None and rows.offsets is not None
    changes = rows.changes
    logged = rows.clock[order]
    by_clock = logged.argsort(kind="stable")
    clock = logged[by_clock]
    for i in np.flatnonzero(np.diff(changes.offsets) < 0):
        edges = np.array([changes.new_starts[i], changes.old_ends[i]])
        lefts = clock.searchsorted(edges)
        rights = clock.searchsorted(edges, "right")
        # An interval that ends as the clocks change may be stamped in the old time or in the new.
        at_start, at_stop = rights - lefts
        starts_inside = lefts[0] == 0 and lefts[1] < len(clock)
        is_old_time = at_start < at_stop or (at_start == at_stop and not starts_inside)
        first, stop = rights if rows.at_end and is_old_time else lefts
        inside = np.sort(by_clock[first:stop])
        before = clock[clock.searchsorted(edges[0] - 6 * HOUR) : lefts[0]]
        usual = np.median(np.unique(before, return_counts=True)[1]) if len(before) else 1
        is_second = _in_the_second_pass(logged[inside], inside, int(usual))
        if first == 0 and stop < len(clock) and not is_second.any():  # they lead up to later rows
            is_second[:] = True
        rows.offsets[order[inside]] = np.where(
            is_second, changes.offsets[i + 1], changes.offsets[i]
        )


def _in_the_second_pass(clock: np.ndarray, places: np.ndarray, usual: int) -> np.ndarray:
    """Which rows of an hour that repeats come after the clocks went back.

    A log in order shows that by going back once. Otherwise the `usual` number of rows with each
    time are the first pass. `places` are the rows' in the log.
    """
    falls = np.flatnonzero(np.diff(clock) < 0)
    if len(falls) == 1 and np.ptp(places) == len(places) - 1:
        return np.arange(len(clock)) > falls[0]
    by_clock = clock.argsort(kind="stable")
    ranks = np.empty(len(clock), int)
    ranks[by_clock] = np.arange(len(clock)) - clock[by_clock].searchsorted(clock[by_clock])
    return ranks >= usual
