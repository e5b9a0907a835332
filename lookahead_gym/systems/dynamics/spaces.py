"""A system's states or actions: listed, or one number in an interval."""

import bisect
import functools
import itertools
import math
from collections.abc import Hashable, Iterable, Sequence, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.model.names import name_of

_MOST_GENERATED = 5_000_000  # values from a generator, whose length is not known
SLACK = 1e-9  # of an interval's length, by which rounding may overshoot it


@dataclass(frozen=True)
class Interval:
    """Every number from `low` to `high`, as a system's states or actions.

    Args:
        low: The smallest value.
        high: The largest value.
        points: The size of the grid on which later steps are planned. The default is about 33.
            Values are interpolated between the states' points, and the action that is taken now is
            chosen from the whole interval.
    """

    low: float
    high: float
    points: int | None = None

    def __post_init__(self) -> None:
        if checks.number("low", self.low) >= checks.number("high", self.high):
            raise ValueError(f"an Interval's low must be under its high, unlike {self}")
        if self.points is not None:
            checks.integer("points", self.points, 2, 100_000)


class ValueSpace:
    """`items` are the listed values, or an interval's grid.

    Attributes:
        array: them as ``[n]`` or, for tuples, ``[n, parts]``; None if they are not numbers.
        sizes: their distances from 0, if they are numbers.
    """

    def __init__(self, what: str, given: Any, grid: Iterable[float] = ()) -> None:
        if isinstance(given, tuple | list) and any(isinstance(each, Interval) for each in given):
            raise ValueError(
                f"{what} with several parts cannot be made of Intervals; list them as tuples on a "
                f"grid, as in list(itertools.product(np.linspace(0, 8, 17), range(3)))"
            )
        self.interval = given if isinstance(given, Interval) else None
        self.numbers = _numbered(what, grid if self.interval else given)
        self.items = tuple(self.numbers)
        self.array = array = as_array(self.items)
        self.sizes = np.zeros(len(self)) if array is None or array.ndim > 1 else abs(array) * 1.0

    def __len__(self) -> int:
        return len(self.items)

    def find(self, value: Any) -> int | None:
        try:
            return self.numbers[value]
        except (KeyError, TypeError):  # 0.1 + 0.2 is the state 0.3
            if not isinstance(value, float | np.floating):
                return None
        place = bisect.bisect(self._numeric, value)
        for near in self._numeric[max(place - 1, 0) : place + 1]:
            if math.isclose(near, value, rel_tol=1e-9, abs_tol=1e-12):
                return self.numbers[near]
        return None

    def place(self, value: Any) -> Any:
        """A listed value's index, or how many of the grid's steps lie below a number; or None."""
        if not self.interval:
            return self.find(value)
        share = (float(value) - self.interval.low) / (self.interval.high - self.interval.low)
        if abs(share - 0.5) <= 0.5 + SLACK:
            return min(max(share, 0.0), 1.0) * (len(self) - 1)
        return None

    def checked(self, what: str, value: Any) -> Any:
        """The system's own value, from one that equals it or, on a command line, prints alike."""
        if self.interval:
            low, high = self.interval.low, self.interval.high
            if self.place(checks.number(f"the {what}", value)) is None:
                checks.number(f"the {what}", value, low, high)
            return float(min(max(value, low), high))
        if (index := self.find(value)) is None:
            if self.is_between(value):
                raise ValueError(f"the {what} {value!r} is not listed; {self.advice}")
            names = [name_of(each) for each in self.items]
            index = names.index(checks.choice(what, name_of(value), names))
        return self.items[index]

    def is_between(self, value: Any) -> bool:
        is_number = isinstance(value, float | int | np.number) and bool(self._numeric)
        return is_number and self._numeric[0] < value < self._numeric[-1]

    @property
    def advice(self) -> str:
        """For a value between listed ones."""
        span = f"Interval({self._numeric[0]:g}, {self._numeric[-1]:g})"
        return f"it lies between two that are, so round it, or give {span} in place of the list"

    @functools.cached_property
    def _numeric(self) -> list[float]:
        return sorted(each for each in self.items if isinstance(each, float | int))


def spaces(states: Any, actions: Any, parts: int) -> tuple[ValueSpace, ValueSpace]:
    """Make the spaces of states and actions. By default an interval's grid has `parts` steps.

    Actions get the states' spacing where that suits, so that a change of level leads from one point
    to another.
    """

    def grid(given: Any) -> np.ndarray:
        if not isinstance(given, Interval):
            return np.zeros(0)
        return np.linspace(given.low, given.high, given.points or parts + 1)

    state_grid = grid(states)
    action_grid = grid(actions)
    if state_grid.size and action_grid.size and not actions.points:
        spacing = state_grid[1] - state_grid[0]
        if parts / 3 <= (actions.high - actions.low) / spacing <= 2 * parts:
            first = math.ceil(actions.low / spacing)
            last = math.floor(actions.high / spacing)
            action_grid = np.arange(first, last + 1) * spacing
    if action_grid.size and not actions.points:
        marks = [actions.low, actions.high, np.clip(0, actions.low, actions.high)]
        apart = np.abs(action_grid[:, None] - marks).min(axis=1) > SLACK * np.ptp(marks)
        action_grid = np.union1d(action_grid[apart], marks)
    return ValueSpace("states", states, state_grid), ValueSpace("actions", actions, action_grid)


def as_array(values: Sequence[Any]) -> np.ndarray | None:
    """Of int64 or float64, if they are all numbers or all flat tuples of them."""
    try:
        array = np.array(values)
    except (ValueError, OverflowError):
        return None
    is_plain = array.ndim == 1 or (array.ndim == 2 and type(values[0]) is tuple and array.size)
    if array.dtype.kind not in "bif" or not is_plain:
        return None
    if array.dtype.kind == "i" and array.size and np.abs(array).max() >= 2**53:
        return None
    return array.astype(float if array.dtype.kind == "f" else np.int64)


def _numbered(what: str, values: Iterable[Hashable]) -> dict[Any, int]:
    try:
        most = limits.OUTCOMES.most if isinstance(values, Sized) else _MOST_GENERATED
        is_short = not isinstance(values, Sized) or len(values) <= most
        listed = list(itertools.islice(values, most + 1)) if is_short else []
        if not is_short or len(listed) > most:
            raise limits.TooLargeError(
                f"the system is too large: it has over {most:,} {what}; list fewer, on a coarser "
                "grid, or give one number as an Interval"
            )
        listed = [each.item() if isinstance(each, np.generic) else each for each in listed]
        if isinstance(values, set | frozenset):  # whose order differs from one process to the next
            listed.sort(key=lambda each: (len(repr(each)), repr(each)))
        numbers = {each: i for i, each in enumerate(listed)}
    except TypeError as error:
        raise ValueError(f"{what} must list hashable values, as range(9) does: {error}") from None
    if not listed or len(numbers) < len(listed):
        raise ValueError(f"{what} must list at least one value, and each once")
    return numbers
