"""`Rows`: a series on its way through the stages, between its table and its steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym.histories.formats.tables import Table
from lookahead_gym.histories.reading import Reading
from lookahead_gym.histories.zones import Changes, Zone


class Periods(NamedTuple):
    """Times that are written as a date and the number of a period, which lasts `size` seconds.

    Attributes:
        midnights: Each row's date.
        seconds: Each row's number times `size`, or -1.
        may_be_counted: Whether they may count the periods since midnight, which differs from naming
            them after the clock on a day when that changes.
    """

    size: int
    midnights: np.ndarray
    seconds: np.ndarray
    may_be_counted: bool


class Origin(NamedTuple):
    """The table that rows were parsed from, while they are still in its order.

    Attributes:
        times: The columns that tell the time.
        used: All the columns that were read.
        odd: Marks the rows with a day but no readable time of day. Their clock is its midnight.
    """

    table: Table
    times: Sequence[int]
    used: Sequence[int]
    odd: np.ndarray
    periods: Periods | None


@dataclass(frozen=True)
class Rows:
    """`values` ``[rows, columns]`` has the inputs and then each one's forecasts; NaN is missing.

    Attributes:
        source: What to call them in a message.
        reading: With the habits that have been found so far.
        leads: For each input, None without forecasts, 0 for one per step, or else how many leads.
        across: How many of them the user had in one row, or 0.
        clock: The local times, in seconds since 1970.
        offsets: Those of the local times from UTC. Once the rows are in real time, they are there
            even without a `zone`, and then count from an arbitrary one.
        zone: The clock's time zone, where it is told.
        changes: Those of the clock, once the rows are in real time.
    """

    source: Any
    reading: Reading
    columns: tuple[str, ...]
    leads: tuple[int | None, ...]
    values: np.ndarray
    across: int = 0
    clock: np.ndarray | None = None
    offsets: np.ndarray | None = None
    at_end: bool = False
    zone: Zone | None = None
    changes: Changes = Changes.none()  # noqa: RUF009
    origin: Origin | None = None

    def __getitem__(self, rows: Any) -> Self:
        clock, offsets = (
            None if each is None else each[rows] for each in (self.clock, self.offsets)
        )
        return replace(self, values=self.values[rows], clock=clock, offsets=offsets, origin=None)

    @property
    def inputs(self) -> np.ndarray:
        """The values without the forecasts."""
        return self.values[:, : len(self.columns)]

    @property
    def countable_periods(self) -> Periods | None:
        """The rows' numbered periods, if those may be counted from midnight."""
        periods = self.origin.periods if self.origin else None
        return periods if periods and periods.may_be_counted else None

    @property
    def instants(self) -> np.ndarray:
        assert self.clock is not None and self.offsets is not None
        return self.clock - self.offsets

    @property
    def owners(self) -> np.ndarray:
        """The input that each column of `values` is, or forecasts."""
        widths = [0 if each is None else max(each, 1) for each in self.leads]
        inputs = np.arange(len(self.columns))
        return np.append(inputs, inputs.repeat(widths))

    def check_span(self, steps: int) -> None:
        """Refuse to make this many steps of the rows, if that is too many."""
        limits.STEPS.check(steps, str(self.source), "check its first and last dates")
