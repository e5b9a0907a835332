"""Joint scenarios of all the inputs, from what is known at a step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym.histories.calendars import DAY
from lookahead_gym.histories.history import History
from lookahead_gym.systems.forecasting.cycles import ContinuingCycle, Cycle, EpisodicCycle, by_age
from lookahead_gym.systems.forecasting.features import SLOW, SLOWEST, Track
from lookahead_gym.systems.forecasting.forecaster import Forecaster
from lookahead_gym.systems.forecasting.grid import Grid

_LEAST_DEPTH = 14  # steps
_MOST_REMEMBERED = 2**23  # numbers

# For each input, the others whose known values inform its forecast.
Informers = tuple[tuple[int, ...], ...]


class Past(NamedTuple):
    """The inputs ``[T, C]`` on the timeline, and the running statistics that follow from them.

    Readers look no further than the current step allows, so one `Past` serves a whole back-test.

    Attributes:
        ranges: ``[2, T + 1, C]``, the smallest and the largest value seen before each step.
        starts: For each step of the period, the times after which a whole plan's inputs are on
            record.
    """

    values: np.ndarray
    tracks: list[Track]
    ranges: np.ndarray
    starts: list[np.ndarray]


class KnownInputs(NamedTuple):
    """What is known of the steps from this one on.

    Attributes:
        given: For each input, its values.
        known: For each input, how many of them are exact.
        shifts: If the clocks change soon, how many steps they have skipped by each lead.
    """

    given: Sequence[np.ndarray]
    known: Sequence[int]
    shifts: np.ndarray | None = None

    def times(self, now: int, steps: int) -> np.ndarray:
        """Where this step and the next ones lie on the timeline."""
        leads = np.arange(steps)
        if self.shifts is None:
            return now + leads
        return now + leads + self.shifts[leads.clip(max=len(self.shifts) - 1)]


class Scenarios(ABC):
    """Fits a forecaster to each input, and makes joint scenarios when it is called.

    Time is counted on a timeline that starts at step 0 of a period.

    Attributes:
        yearly: The number of steps in a year. Without a calendar, steps are taken to be days.
        depth: The fewest steps that an infinite-horizon plan covers.
        values: The history ``[T, C]`` on the timeline, in whole periods.
        informing: The inputs that have an effect on another's forecast.
    """

    def __init__(self, history: History, period: int | None, informers: Informers) -> None:
        self.history = history
        self.period = history.period(period)
        self.depth = self.period * math.ceil(_LEAST_DEPTH / self.period)
        calendar = history.calendar
        seconds = (calendar.seconds or 30 * DAY * calendar.months) if calendar else DAY
        self.yearly = 365 * DAY / seconds
        times, cycle = self._timeline()
        count = math.ceil((times.max() + 1) / self.period) * self.period
        self.values = laid_out(history.values, times, count)
        self.forecasters = []
        for c, shown in enumerate(history.forecasts):
            forecasts = None if shown is None else laid_out(shown, times, count)
            self.forecasters.append(
                Forecaster(
                    inputs=self.values,
                    column=c,
                    informers=informers[c],
                    shown=forecasts,
                    cycle=cycle,
                    depth=2 * self.depth,
                )
            )
        # An input is drawn after those that inform it, which have fewer informers themselves.
        self._order = sorted(range(len(informers)), key=lambda c: len(informers[c]))
        self.informing = set().union(*(each.effects.columns for each in self.forecasters))
        self.grids = [Grid.of(each[~np.isnan(each)]) for each in history.values.T]
        self._range = np.array([each.values[[0, -1]] for each in self.grids]).T
        self.fitted = self.past(self.values)

    def past(self, values: np.ndarray) -> Past:
        """The running statistics of these inputs ``[T, C]``."""
        tracks = [forecaster.track(values) for forecaster in self.forecasters]
        low = np.fmin.accumulate(np.vstack([self._range[0], values]))
        high = np.fmax.accumulate(np.vstack([self._range[1], values]))
        return Past(values, tracks, np.stack([low, high]), self._recorded_starts(values))

    def __call__(
        self, past: Past, now: int, known_inputs: KnownInputs, most: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """At most `most` scenarios ``[steps, scenarios, C]`` from `now` on, and their weights."""
        steps = self._steps(now, known_inputs)
        source, starts = self._starts(past, now, steps, known_inputs, most)
        weights = by_age(len(starts))
        inputs = np.empty((steps, len(starts), len(self.forecasters)))
        for c in self._order:
            forecaster = self.forecasters[c]
            given = known_inputs.given[c]
            known = known_inputs.known[c]
            inputs[:known, :, c] = given[:known, None]
            if known == steps:
                continue
            errors = self._errors(source, c, starts, known, len(given), steps)
            expected = forecaster.expected(past.tracks[c], now, known, steps)
            if forecaster.effects.terms:
                shift = self._shift(forecaster, past, now, inputs)[known:]
                mean_shift = shift @ weights
                errors = errors + (shift - mean_shift[:, None]).T
                expected += mean_shift
            if len(given) > known:
                forecaster.trust(expected, given, now, known)
            low, high = past.ranges[:, now + known, c]
            if len(given) > known:
                low, high = min(low, given.min()), max(high, given.max())
            drawn = inputs[known:, :, c]
            forecaster.draw(expected, errors, weights, low, high, drawn)
            if forecaster.effects.switches:
                switched = forecaster.effects.switched(inputs[known:])
                np.copyto(drawn, switched, where=~np.isnan(switched))
            if c in self.informing and self.grids[c].whole:  # a flag must be 0 or 1 to have effect
                drawn[:] = self.grids[c].snapped(drawn)
        return inputs, weights

    def times(self, slots: np.ndarray) -> np.ndarray:
        """Where these slots of the history lie on the timeline."""
        return self.history.places(self.period, slots)

    def latest_starts(self, past: Past, now: int, phase: int) -> tuple[Past, np.ndarray]:
        """The inputs, and the times at a step of the period that are `depth` or more before `now`.

        The latest comes first.
        """
        source, end = (self.fitted, len(self.values)) if now < len(self.values) else (past, now)
        starts = source.starts[phase]
        return source, starts[: max(starts.searchsorted(end - self.depth, "right"), 1)][::-1]

    def _shift(
        self, forecaster: Forecaster, past: Past, now: int, inputs: np.ndarray
    ) -> np.ndarray:
        """The effect ``[steps, scenarios]`` of the inputs that have been drawn so far."""
        before = np.full((1, *inputs.shape[1:]), past.values[now - 1] if now else np.nan)
        return forecaster.effects.shift(np.concatenate([before, inputs]))[1:]

    def _recorded_starts(self, values: np.ndarray) -> list[np.ndarray]:
        return []

    @abstractmethod
    def _timeline(self) -> tuple[np.ndarray, Cycle]:
        """The time of each row of the history, and the inputs' seasonal cycle."""

    @abstractmethod
    def _steps(self, now: int, known_inputs: KnownInputs) -> int:
        """The number of steps that a plan covers."""

    @abstractmethod
    def _starts(
        self, past: Past, now: int, steps: int, known_inputs: KnownInputs, most: int
    ) -> tuple[Past, np.ndarray]:
        """The inputs and the times, the latest first, whose forecast errors make the scenarios."""

    @abstractmethod
    def _errors(
        self, past: Past, c: int, starts: np.ndarray, known: int, shown: int, steps: int
    ) -> np.ndarray:
        """Input c's forecast errors from those times, as `Forecaster.errors` gives them."""


class EpisodicScenarios(Scenarios):
    """For a finite horizon. The history's episodes are its periods, and a plan runs to the end."""

    def __init__(self, history: History, period: int | None, informers: Informers) -> None:
        super().__init__(history, period, informers)
        self._cached_errors: dict[tuple[int, ...], np.ndarray] = {}

    def _timeline(self) -> tuple[np.ndarray, Cycle]:
        return np.arange(len(self.history)), EpisodicCycle(self.period)

    def _steps(self, now: int, known_inputs: KnownInputs) -> int:
        return self.period - now

    def _starts(
        self, past: Past, now: int, steps: int, known_inputs: KnownInputs, most: int
    ) -> tuple[Past, np.ndarray]:
        latest = len(self.values) - self.period + now
        return past, np.arange(latest, -1, -self.period)[:most]

    def _errors(
        self, past: Past, c: int, starts: np.ndarray, known: int, shown: int, steps: int
    ) -> np.ndarray:
        """As if each episode of the history had been observed from the same step as this one."""
        now = int(starts[0]) % self.period
        forecaster = self.forecasters[c]
        first = int(np.isnan(past.values[: now + known, c]).cumprod().sum())
        key = c, first, now, known, shown, len(starts)
        if key not in self._cached_errors:
            if sum(each.size for each in self._cached_errors.values()) > _MOST_REMEMBERED:
                self._cached_errors = {}
            track = self.fitted.tracks[c]
            if first:
                is_hidden = np.arange(len(self.values)) % self.period < first
                track = forecaster.track(np.where(is_hidden[:, None], np.nan, self.values))
            self._cached_errors[key] = forecaster.errors(track, starts, known, shown, steps)
        return self._cached_errors[key]


class ContinuingScenarios(Scenarios):
    """For an infinite horizon. The timeline extends past the fitted history."""

    def times(self, slots: np.ndarray) -> np.ndarray:
        return super().times(slots) - self._origin

    def _timeline(self) -> tuple[np.ndarray, Cycle]:
        self._check_length()
        first = int(super().times(self.history.slots[:1])[0])
        self._origin = first - first % self.period
        week = self.history.calendar.per_week if self.history.calendar else 0
        if not week or week % self.period:
            week = self.period
        # The base drifts to follow the seasons, unless the period is a year and so includes them.
        drift = SLOW if self.period < 0.9 * self.yearly else SLOWEST
        return self.times(self.history.slots), ContinuingCycle(self.period, week, drift)

    def _recorded_starts(self, values: np.ndarray) -> list[np.ndarray]:
        is_known = ~np.isnan(values).any(axis=1)
        before = np.append(0, is_known.cumsum())
        shares = (before[self.depth :] - before[: -self.depth]) / self.depth
        fitted = shares[: len(self.values) - self.depth + 1]  # so that no later step counts
        found = np.flatnonzero(shares >= 0.7 * fitted.max())
        return [found[found % self.period == phase] for phase in range(self.period)]

    def _steps(self, now: int, known_inputs: KnownInputs) -> int:
        return max(self.depth, max(map(len, known_inputs.given)) + self.period // 4)

    def _starts(
        self, past: Past, now: int, steps: int, known_inputs: KnownInputs, most: int
    ) -> tuple[Past, np.ndarray]:
        has_forecasts = any(
            len(given) > known for given, known in zip(*known_inputs[:2], strict=True)
        )
        source, end = past, now
        # Only the fitted history is sure to have real forecasts beside it.
        if has_forecasts or now < len(self.values):
            source, end = self.fitted, len(self.values)
        starts = source.starts[now % self.period]
        starts = starts[: starts.searchsorted(end - steps, "right")]
        if not len(starts):
            raise ValueError(
                f"the history is too short to plan {steps} steps ahead; give a longer history, or "
                "a shorter forecast or notice"
            )
        return source, starts[: -most - 1 : -1]

    def _errors(
        self, past: Past, c: int, starts: np.ndarray, known: int, shown: int, steps: int
    ) -> np.ndarray:
        return self.forecasters[c].errors(past.tracks[c], starts, known, shown, steps)

    def _check_length(self) -> None:
        needed = 2 * self.depth + self.period
        count = int((~np.isnan(self.history.values)).sum(axis=0).min())
        if count < needed:
            raise ValueError(
                f"the history is too short: it has {count} steps to fit, and with a period of "
                f"{self.period} it needs {needed}; give more, or a shorter period="
            )


def scenarios_for(history: History, period: int | None, informers: Informers) -> Scenarios:
    kind = ContinuingScenarios if history.is_continuing else EpisodicScenarios
    return kind(history, period, informers)


def laid_out(values: np.ndarray, times: np.ndarray, count: int) -> np.ndarray:
    """Rows at their times, with NaN between. Of two values at one time, the first counts."""
    limits.STEPS.check(count, "the time from the history's start", "check the dates")
    found = np.full((count, values.shape[1]), np.nan)
    distinct, firsts = np.unique(times, return_index=True)
    found[distinct] = values[firsts]
    for row in np.delete(np.arange(len(times)), firsts):  # a later row may fill the first's gaps
        np.copyto(found[times[row]], values[row], where=np.isnan(found[times[row]]))
    return found
