"""Reading a time, such as the `step` of `Controller.decide`, on a history's clock."""

import datetime
import re
import warnings
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.histories.calendars import DAY, Calendar
from lookahead_gym.histories.history import History
from lookahead_gym.histories.reader import warn_of_no_zone

When: TypeAlias = int | str | datetime.date | np.datetime64


class LocalTime(NamedTuple):
    """A time on the history's clock, in seconds since 1970.

    Attributes:
        offset: From UTC, if that is known.
        is_second: Whether it is known to be in the second pass through an hour that repeats.
    """

    clock: int
    offset: int | None = None
    is_second: bool = False


class Moment(NamedTuple):
    """The step that is being decided. `time` is None unless it was given as one."""

    slot: int
    time: LocalTime | None = None

    def instant(self, calendar: Calendar | None) -> int | None:
        """When the step starts, if its offset from UTC is known."""
        if not calendar or not self.time or self.time.offset is None:
            return None
        return int(calendar.starts(np.array([self.slot]))[0]) - self.time.offset

    def place_in(self, history: History) -> tuple[int, bool]:
        """The number of a history's rows that come before it, and whether the next is its own."""
        may_repeat = history.calendar and history.calendar.divides_an_hour
        if may_repeat and history.zone and (start := self.instant(history.calendar)) is not None:
            row = int(history.instants.searchsorted(start))
            return row, row < len(history) and history.instants[row] == start
        rows = np.flatnonzero(history.slots == self.slot)
        passes = 1 if may_repeat and self.time and self.time.is_second else 0
        if len(rows) > passes:
            return int(rows[passes]), True
        later = checks.first(history.slots > self.slot)
        return len(history) if later is None else later, False


def is_timestamp(step: Any) -> bool:
    return isinstance(step, str | datetime.date | np.datetime64) or hasattr(step, "start_time")


def moment_of(what: str, step: Any, history: History) -> Moment:
    """From a date or, in a history without dates, from a step's number."""
    calendar = history.calendar
    if calendar is None:
        if is_timestamp(step):
            raise ValueError(f"the history has no dates, so {what} is a number, not {step!r}")
        return Moment(checks.integer(what, step, 0, limits.STEPS.most))
    time = local_time(what, step, history)
    slot = calendar.slots(np.array([time.clock]))
    if calendar.starts(slot) > time.clock:
        raise ValueError(
            f"{what} is {step}, when the history is closed; it opens at {calendar.times(slot)[0]}"
        )
    return Moment(int(slot[0]), time)


def local_time(what: str, date: Any, history: History) -> LocalTime:
    import pandas as pd

    try:
        if not is_timestamp(date) or (isinstance(date, str) and not re.match(r"\d{4}(-|$)", date)):
            raise ValueError
        time = pd.Timestamp(getattr(date, "start_time", date))
        offset = time.utcoffset()
    except ValueError:
        raise ValueError(
            f'the history is dated, so {what} is a date such as "2024-03-05 13:00", not {date!r}'
        ) from None
    written = np.array([time.tz_localize(None).as_unit("s").asm8.astype(np.int64)])
    is_second = bool(getattr(date, "fold", 0))
    zone = history.zone
    if offset is not None and zone is not None:
        instants = written - int(offset.total_seconds())
        clock = zone.clock(what, instants, written - instants)
        return LocalTime(int(clock[0]), int(clock[0] - instants[0]), is_second)
    if offset is not None:
        warn_of_no_zone(what)
    changes = zone.changes(int(written[0]) - 2 * DAY, int(written[0]) + 2 * DAY) if zone else None
    if changes is None:
        return LocalTime(int(written[0]), None, is_second)

    first = changes.first_instants(written)
    last = changes.last_instants(written)
    if (
        isinstance(date, str)
        and first != last
        and history.calendar
        and history.calendar.divides_an_hour
    ):
        warnings.warn(
            f"{what} is {date}, which comes twice as the clocks go back, and the first is taken; "
            "write its UTC offset",
            stacklevel=5,
        )
    instants = last if is_second else first
    clock = changes.clock(instants)
    return LocalTime(int(clock[0]), int(clock[0] - instants[0]), is_second)
