"""The one place where changes of the clocks are guessed, for local times that have no zone.

An hour is taken to be skipped or repeated only if the rows look so, and some zone does just that.
"""

import warnings
from collections.abc import Iterator

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.calendars import DAY, HOUR, usual_step
from lookahead_gym.histories.rows import Rows
from lookahead_gym.histories.zones import Changes, changes_somewhere

_NIGHT = (2, 1, 3, 0, 23, 4)  # the hours that some zone skips or repeats, the commonest first
_MOST_TRIED = 2000  # hours; more than this are a pattern of the rows, and each takes a millisecond
_ADVICE = 'pass timezone=, such as timezone="Europe/Berlin", or timezone="UTC" if they never change'


def guessed_changes(rows: Rows) -> Changes:
    """With a warning, if there are any. The offsets count from 0."""
    assert rows.clock is not None
    is_used = ~np.isnan(rows.values).all(axis=1)
    if rows.origin:
        is_used &= ~rows.origin.odd
    times, counts = np.unique(rows.clock[is_used], return_counts=True)
    step = rows.reading.habits.row_seconds if len(times) < 4 else 0
    step = step or usual_step(times)
    if not step or HOUR % step:
        return Changes.none()

    ends = times
    if (now := rows.reading.now) is not None and len(times) and times[-1] < now:
        # The hour that is skipped may lie between a past's last row and the step.
        ends = np.append(times, now + step if rows.at_end else now)
    by_day = {}
    for jump, candidates in (
        (HOUR, _missing_hours(ends, step, rows.at_end)),
        (-HOUR, _doubled_hours(times, counts, rows.at_end)),
        (HOUR, _short_days(rows)),
    ):
        for hours in list(candidates)[-_MOST_TRIED:]:
            start = next((each for each in hours if changes_somewhere(each, jump)), None)
            if start is not None:
                by_day[start // DAY] = start, jump
    _warn_of_an_unfinished_day(rows, set(by_day))
    if not by_day:
        return Changes.none()

    starts, jumps = np.array(sorted(by_day.values()), np.int64).T
    hours = starts.view("datetime64[s]").astype("datetime64[m]")
    found = (
        f"{'skip' if jump > 0 else 'repeat'} {hour}"
        for hour, jump in zip(hours, jumps, strict=True)
    )
    warnings.warn(
        f"{rows.source} has no time zone, and its clocks are guessed to {checks.some(found, 4)}; "
        + _ADVICE,
        stacklevel=4,
    )
    offsets = np.append(0, jumps.cumsum())
    return Changes(starts - np.minimum(offsets[:-1], offsets[1:]), offsets)


def _at_night(*starts: int) -> list[int]:
    """Those of these times at which a changed hour may start, the likeliest first."""
    return [each for hour in _NIGHT for each in starts if each % DAY == hour * HOUR]


def _missing_hours(times: np.ndarray, step: int, at_end: bool) -> Iterator[list[int]]:
    """For each gap of an hour, where the skipped hour could start.

    An interval that ends as the clocks change may be stamped in the old time or in the new.
    """
    for before in times[:-1][np.diff(times) == step + HOUR].tolist():
        starts = [before, before + step] if at_end else [(before + step) // HOUR * HOUR]
        if hours := _at_night(*starts):
            yield hours


def _doubled_hours(times: np.ndarray, counts: np.ndarray, at_end: bool) -> Iterator[list[int]]:
    """For each day with more rows than usual within one hour alone, where that hour could start."""
    usual = np.sort(counts)[(len(counts) - 1) // 2] if len(counts) > 1 else 1
    doubled = times[counts >= 2 * usual]
    for own in np.split(doubled, np.flatnonzero(np.diff(doubled) > HOUR * 12) + 1):
        if len(own) and np.ptp(own) < HOUR:
            first = int(own[0])
            starts = [first - 1, first] if at_end else [first]
            if hours := _at_night(*(each // HOUR * HOUR for each in starts)):
                yield hours


def _short_days(rows: Rows) -> Iterator[list[int]]:
    """For each day whose numbered periods stop an hour early, all the hours of its night."""
    if not (periods := rows.countable_periods):
        return
    end = DAY - HOUR - (0 if rows.at_end else periods.size)
    days = np.setdiff1d(
        periods.midnights[periods.seconds == end], periods.midnights[periods.seconds > end]
    )
    for day in days.tolist():
        yield [day + HOUR * hour for hour in _NIGHT]


def _warn_of_an_unfinished_day(rows: Rows, known: set[int]) -> None:
    """The numbered periods of a day that is not over cannot show whether it has more or fewer."""
    if not (periods := rows.countable_periods):
        return
    day = int(periods.midnights.max())
    if day // DAY in known or periods.seconds[periods.midnights == day].max() >= DAY - periods.size:
        return
    if any(changes_somewhere(day + HOUR * hour, jump) for hour in _NIGHT for jump in (HOUR, -HOUR)):
        warnings.warn(
            f"{rows.source} has no time zone, and its clocks are guessed not to change on "
            f"{np.datetime64(day // DAY, 'D')}, though some do; {_ADVICE}",
            stacklevel=5,
        )
