"""Numbering a calendar's steps as they really follow each other, across changes of the clocks."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lookahead_gym.histories.calendars import Calendar
from lookahead_gym.histories.zones import Changes


@dataclass(frozen=True, eq=False)
class RealSteps:
    """A skipped hour's steps have no number, and a repeated hour's have two each.

    Longer steps are numbered by their slots, and just last an hour more or less.
    """

    calendar: Calendar  # with no closed steps
    changes: Changes

    @cached_property
    def _follows_instants(self) -> bool:
        seconds = self.calendar.seconds
        return self.calendar.divides_an_hour and not (np.diff(self.changes.offsets) % seconds).any()

    def numbers(self, instants: np.ndarray) -> np.ndarray:
        """Of the steps that hold these instants."""
        if self._follows_instants:
            return self.calendar.slots(instants + self.changes.offsets[0])
        return self.calendar.slots(self.changes.clock(instants))

    def starts(self, numbers: np.ndarray) -> np.ndarray:
        """The instants at which these steps start."""
        if self._follows_instants:
            return self.calendar.starts(numbers) - self.changes.offsets[0]
        return self.changes.first_instants(self.calendar.starts(numbers))

    def clock(self, numbers: np.ndarray) -> np.ndarray:
        """And the local times."""
        if self._follows_instants:
            return self.changes.clock(self.starts(numbers))
        return self.calendar.starts(numbers)

    def first_at(self, clock: int) -> int:
        """The number of the step that holds a local time, when that first comes."""
        return int(self.numbers(self.changes.first_instants(np.array([clock])))[0])


class StepValues(NamedTuple):
    """Values by step.

    Attributes:
        numbers: They rise.
        is_part: Marks the values whose rows cover only a part of their step.
    """

    numbers: np.ndarray
    values: np.ndarray
    is_part: np.ndarray

    @classmethod
    def of_whole_steps(cls, numbers: np.ndarray, values: np.ndarray) -> "StepValues":
        return cls(numbers, values, np.zeros(values.shape, bool))

    def at(self, numbers: np.ndarray) -> "StepValues":
        """On these steps, which include its own."""
        if len(numbers) == len(self.numbers):
            return self
        shape = len(numbers), self.values.shape[1]
        found = StepValues(numbers, np.full(shape, np.nan), np.zeros(shape, bool))
        rows = numbers.searchsorted(self.numbers)
        found.values[rows] = self.values
        found.is_part[rows] = self.is_part
        return found


class Present(NamedTuple):
    """Where a `past` is read from. The times are local, and are those of steps' starts.

    Attributes:
        since: The first step after the fitted history.
        now: The step that is being decided.
        until: The last step that is within any input's notice.
        lags: For each input, the most steps before `now` that may have no row in the usual way.
    """

    since: int
    now: int
    until: int
    lags: np.ndarray
