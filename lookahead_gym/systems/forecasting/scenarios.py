"""Joint scenarios of all the inputs, from what is known at a step."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym.histories.calendars import DAY
from lookahead_gym.histories.history import History
from lookahead_gym.systems.forecasting.features import SLOW, SLOWEST, Track
from lookahead_gym.systems.forecasting.forecaster import Cycle, Forecaster, by_age
from lookahead_gym.systems.forecasting.grid import Grid

_LEAST_DEPTH = 14  # steps
_MOST_REMEMBERED = 2**23  # numbers


class Past(NamedTuple):
    """The inputs ``[T, C]`` on the timeline, and what follows from them. Whatever reads it looks
    no further than the step in hand allows, so one serves a whole back-test.

    Attributes:
        ranges: ``[2, T + 1, C]``, the least and the most that had been seen before each step.
        starts: by step of the period, the times from which a plan's depth is on record.
    """

    values: np.ndarray
    tracks: list[Track]
    ranges: np.ndarray
    starts: list[np.ndarray]


class KnownInputs(NamedTuple):
    """For each input, what is `given` from this step on, and how much of that is `known`."""

    given: Sequence[np.ndarray]
    known: Sequence[int]


class Scenarios:
    """Time is counted on a timeline that starts at a period's step 0. With a horizon it is one
    episode, and the history's episodes are its periods.

    Attributes:
        yearly: the steps in a year; with no calendar, they are taken for days.
        depth: the least steps that an endless plan covers.
        values: the history ``[T, C]`` on the timeline, in whole periods.
    """

    def __init__(self, history: History, period: int | None) -> None:
        self.history = history
        calendar = history.calendar
        self.period = history.period(period)
        self.depth = self.period * math.ceil(_LEAST_DEPTH / self.period)
        seconds = (calendar.seconds or 30 * DAY * calendar.months) if calendar else DAY
        self.yearly = 365 * DAY / seconds
        self._origin = 0
        times = np.arange(len(history))
        if history.endless:
            self._check_length()
            first = int(self.times(history.slots[:1])[0])
            self._origin = first - first % self.period
            times = self.times(history.slots)
        week = calendar.per_week if calendar and history.endless else 0
        week = week if week and week % self.period == 0 else self.period
        # A base drifts to follow the seasons, and a period of a year has them in it already.
        drift = SLOW if self.period < 0.9 * self.yearly else SLOWEST
        cycle = Cycle(self.period, week, drift * history.endless)
        count = -(-(times[-1] + 1) // self.period) * self.period
        self.values = laid_out(history.values, times, count)
        self.forecasters = [
            Forecaster(
                values,
                None if shown is None else laid_out(shown, times, count),
                cycle,
                2 * self.depth,
            )
            for values, shown in zip(self.values.T, history.forecasts, strict=True)
        ]
        self.grids = [Grid.of(each[~np.isnan(each)]) for each in history.values.T]
        self._range = np.array([each.values[[0, -1]] for each in self.grids]).T
        self.fitted = self.past(self.values)
        self._errors: dict[tuple[int, ...], np.ndarray] = {}

    def times(self, slots: np.ndarray) -> np.ndarray:
        """Of an endless history's steps, on the timeline."""
        return self.history.places(self.period, slots) - self._origin

    def past(self, values: np.ndarray) -> Past:
        columns = zip(self.forecasters, values.T, strict=True)
        tracks = [forecaster.track(own) for forecaster, own in columns]
        low = np.fmin.accumulate(np.vstack([self._range[0], values]))
        high = np.fmax.accumulate(np.vstack([self._range[1], values]))
        starts: list[np.ndarray] = []
        if self.history.endless:
            is_known = ~np.isnan(values).any(axis=1)
            before = np.append(0, is_known.cumsum())
            shares = (before[self.depth :] - before[: -self.depth]) / self.depth
            found = np.flatnonzero(shares >= 0.7 * shares.max())
            starts = [found[found % self.period == phase] for phase in range(self.period)]
        return Past(values, tracks, np.stack([low, high]), starts)

    def steps(self, now: int, known_inputs: KnownInputs) -> int:
        """How many a plan covers."""
        if not self.history.endless:
            return self.period - now
        return max(self.depth, max(map(len, known_inputs.given)) + self.period // 4)

    def __call__(
        self, past: Past, now: int, known_inputs: KnownInputs, most: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The inputs ``[steps, scenarios, C]`` from `now` on, and the scenarios' weights."""
        steps = self.steps(now, known_inputs)
        source, starts = self._starts(past, now, steps, known_inputs, most)
        weights = by_age(len(starts))
        inputs = np.empty((steps, len(starts), len(self.forecasters)))
        for c, (forecaster, given, known) in enumerate(
            zip(self.forecasters, *known_inputs, strict=True)
        ):
            inputs[:known, :, c] = given[:known, None]
            if known == steps:
                continue
            if self.history.endless:
                errors = forecaster.errors(source.tracks[c], starts, known, len(given), steps)
            else:
                errors = self._episode_errors(past, c, starts, known, len(given))
            expected = forecaster.expected(past.tracks[c], now, known, given, steps)
            low, high = past.ranges[:, now + known, c]
            if len(given) > known:
                low, high = min(low, given.min()), max(high, given.max())
            forecaster.draw(expected, errors, weights, low, high, inputs[known:, :, c])
        return inputs, weights

    def _starts(
        self, past: Past, now: int, steps: int, known_inputs: KnownInputs, most: int
    ) -> tuple[Past, np.ndarray]:
        """Whose errors make the scenarios: the latest times at this step of the period."""
        if not self.history.endless:
            return self.fitted, np.arange(len(self.values) - self.period + now, -1, -self.period)[
                :most
            ]
        has_forecasts = any(len(given) > known for given, known in zip(*known_inputs, strict=True))
        end = len(self.values)
        # Only the fitted history is sure to have real forecasts beside it.
        source, end = (self.fitted, end) if has_forecasts or now < end else (past, now)
        starts = source.starts[now % self.period]
        starts = starts[: starts.searchsorted(end - steps, "right")]
        if not len(starts):
            raise ValueError(
                f"the history is too short to plan {steps} steps ahead; give a longer history, or "
                "a shorter forecast or notice"
            )
        return source, starts[: -most - 1 : -1]

    def _episode_errors(
        self, past: Past, c: int, starts: np.ndarray, known: int, shown: int
    ) -> np.ndarray:
        """As if each episode of the history had been seen from the same step as this one."""
        now = int(starts[0]) % self.period
        forecaster = self.forecasters[c]
        first = int(np.isnan(past.values[: now + known, c]).cumprod().sum())
        key = c, first, now, known, shown, len(starts)
        if key not in self._errors:
            if sum(each.size for each in self._errors.values()) > _MOST_REMEMBERED:
                self._errors = {}
            own = self.fitted.tracks[c]
            if first:
                is_hidden = np.arange(len(self.values)) % self.period < first
                own = forecaster.track(np.where(is_hidden, np.nan, self.values[:, c]))
            self._errors[key] = forecaster.errors(own, starts, known, shown, self.period - now)
        return self._errors[key]

    def _check_length(self) -> None:
        needed = 2 * self.depth + self.period
        count = int((~np.isnan(self.history.values)).sum(axis=0).min())
        if count < needed:
            raise ValueError(
                f"the history is too short: it has {count} steps to fit, and with a period of "
                f"{self.period} it needs {needed}; give more, or a shorter period="
            )


def laid_out(values: np.ndarray, times: np.ndarray, count: int) -> np.ndarray:
    """Rows at their times, with NaN between. Of two at one time, the first counts."""
    limits.STEPS.check(count, "the time from the history's start", "check the dates")
    found = np.full((count, values.shape[1]), np.nan)
    distinct, firsts = np.unique(times, return_index=True)
    found[distinct] = values[firsts]
    return found
