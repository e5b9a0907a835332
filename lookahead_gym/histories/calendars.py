"""Numbering the steps of a calendar, and each step's place in its day, week or year."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
MONDAY = -3 * DAY  # the last before 1970
_YEAR = 365.25 * DAY


@dataclass(frozen=True)
class Calendar:
    """Steps of `seconds` on the local clock, or else of `months`. Their numbers are called slots.

    Attributes:
        offset: how long after a Monday's midnight, or how many months after a January, one starts.
        open: the steps of a week that exist, where some do not.
    """

    seconds: int = 0
    months: int = 0
    offset: int = 0
    open: tuple[int, ...] | None = None

    @property
    def per_week(self) -> int:
        """Open steps, or 0 if steps are longer than a day."""
        if not self.seconds or DAY % self.seconds:
            return 0
        return WEEK // self.seconds if self.open is None else len(self.open)

    @cached_property
    def period(self) -> int:
        """The steps of a day, of a week where its days differ, or of a year."""
        if self.months:
            return 12 // self.months if 12 % self.months == 0 else 1
        if not self.per_week:
            return round(_YEAR / self.seconds) if self.seconds >= WEEK else 1
        day, place = np.divmod(self._open, DAY // self.seconds)
        each_day = len(np.unique(place))
        is_alike = each_day * len(np.unique(day)) == self.per_week
        return each_day if is_alike and self.seconds < DAY else self.per_week

    @property
    def longest(self) -> int:
        """The most seconds that a step lasts on the clock, with each month taken as 31 days."""
        return self.seconds or self.months * 31 * DAY

    @property
    def divides_an_hour(self) -> bool:
        """Whether a change of the clocks skips or repeats whole steps."""
        return self.seconds > 0 and HOUR % self.seconds == 0

    @property
    def unit(self) -> str:
        """A step, in words."""
        if self.months:
            return {1: "month", 3: "quarter", 12: "year"}.get(
                self.months, f"{self.months}-month step"
            )
        names = {900: "quarter-hour", 1800: "half-hour", 3600: "hour", DAY: "day", WEEK: "week"}
        for size, name in ((DAY, "day"), (3600, "hour"), (60, "minute")):
            if self.seconds % size == 0:
                return names.get(self.seconds, f"{self.seconds // size}-{name} step")
        return f"{self.seconds}-second step"

    def slots(self, clock: np.ndarray) -> np.ndarray:
        """Of the steps that hold these times; for a closed time, of the next step."""
        if self.months:
            months = clock.view("datetime64[s]").astype("datetime64[M]").astype(np.int64)
            return (months - self.offset) // self.months
        steps = (clock - MONDAY - self.offset) // self.seconds
        if self.open is None:
            return steps
        weeks, places = np.divmod(steps, WEEK // self.seconds)
        return weeks * len(self.open) + self._open.searchsorted(places)

    def starts(self, slots: np.ndarray) -> np.ndarray:
        """In seconds since 1970."""
        if self.months:
            months = (slots * self.months + self.offset).astype("datetime64[M]")
            return months.astype("datetime64[s]").astype(np.int64)
        if self.open is not None:
            weeks, places = np.divmod(slots, len(self.open))
            slots = weeks * (WEEK // self.seconds) + self._open[places]
        return slots * self.seconds + MONDAY + self.offset

    def spans(self, slots: np.ndarray) -> np.ndarray:
        """How long these steps last on the clock, in seconds."""
        if self.months:
            return self.starts(slots + 1) - self.starts(slots)
        return np.full(len(slots), self.seconds)

    def times(self, slots: np.ndarray) -> Any:
        """As a pandas index."""
        import pandas as pd

        return pd.DatetimeIndex(self.starts(np.asarray(slots, np.int64)).view("datetime64[s]"))

    def places(self, slots: np.ndarray, period: int) -> np.ndarray:
        """Slots, renumbered so that a place modulo `period` is the step in the period.

        Periods of whole years keep to the calendar. A 53rd week shares its place with the 52nd, and
        29 February with the day before.
        """
        if self.is_whole_years(period):
            times = self.times(slots)
            per_day = DAY // self.seconds
            days = times.day_of_year - 1 - (times.is_leap_year & (times.day_of_year > 59))
            return np.asarray(times.year * np.int64(365) + days) * per_day + slots % per_day
        if self.seconds < WEEK or period != self.period:
            return slots
        years = self.times(slots).year.to_numpy(np.int64)
        return years * period + np.minimum(self.of_year(slots), period - 1)

    def is_whole_years(self, steps: int) -> bool:
        """Whether this many steps of a day or less make years of 365 days."""
        return bool(self.per_week) and self.open is None and steps * self.seconds % (365 * DAY) == 0

    def open_period(self, period: int) -> int:
        """The number of open steps in a period, if it was given as a whole day's or week's."""
        if self.open is not None and period * self.seconds == WEEK:
            return self.per_week
        is_daily = self.open is not None and self.period < self.per_week
        return self.period if is_daily and period * self.seconds == DAY else period

    def step_numbers(self, period: int, is_a_week: bool) -> np.ndarray | None:
        """The hour or weekday of each step of the period, or None where that is just its index.

        They count closed steps too, from midnight or, for days and if the period `is_a_week`, from
        Monday.
        """
        if self.open is None or period not in (self.period, self.per_week):
            return None
        counts_from_monday = self.seconds == DAY or is_a_week
        return self._open[:period] % ((WEEK if counts_from_monday else DAY) // self.seconds)

    def of_year(self, slots: np.ndarray) -> np.ndarray:
        """How many whole steps of their year come before these."""
        return (self.times(slots).day_of_year.to_numpy(np.int64) - 1) * DAY // self.seconds

    def labels(self, slots: np.ndarray) -> list[str]:
        """What these steps have in common with those a period or a week later."""
        if self.seconds >= WEEK:
            return [f"{self.unit} {number + 1}" for number in self.of_year(slots)]
        pattern = "%A" if self.seconds >= DAY else "%A %H:%M"
        if self.months:
            pattern = "%B"
        return list(self.times(slots).strftime(pattern))

    @cached_property
    def _open(self) -> np.ndarray:
        return np.arange(self.per_week) if self.open is None else np.array(self.open)


def usual_step(clock: np.ndarray) -> int:
    """The median gap between different times, or 0 if there is only one."""
    gaps = np.diff(np.sort(clock))
    gaps = gaps[gaps > 0]
    return int(np.partition(gaps, (len(gaps) - 1) // 2)[(len(gaps) - 1) // 2]) if len(gaps) else 0
