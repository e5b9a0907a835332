"""A history of exogenous inputs: either cut into episodes, or one continuing series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.histories.calendars import DAY, Calendar
from lookahead_gym.histories.reading import Reading
from lookahead_gym.histories.rows import Rows
from lookahead_gym.histories.zones import Zone

ISSUED_AHEAD = "each is taken to have been issued before the furthest lookahead that shows it"
_LEAST_FITTED = 2  # episodes


@dataclass(frozen=True)
class History:
    """The steps of a continuing series that have values or forecasts, in order.

    Attributes:
        values: ``[T, inputs]``. Some of a step's may be NaN.
        forecasts: for each input, None or ``[T, leads]``: what was shown of step t when it lay b
            steps ahead. Unless it is `by_lead`, there is one per step, which serves every lead.
        slots: ``[T]``, the steps' numbers, on the `calendar` if there is one. They rise, except
            where the clocks go back.
        names: of the episodes.
        reading: how more of this history is to be read.
        zone: its clock's time zone, where it is told.
        offsets: ``[T]``, of each step's local time from UTC or, without a zone, from any time.
        issued: for each input that is `by_lead`, ``[T, leads]``: what was shown at step t of the
            steps from there on. It is empty if there are none.
        source: the rows that the whole of a continuing history was made from.
    """

    columns: tuple[str, ...]
    values: np.ndarray
    forecasts: tuple[np.ndarray | None, ...]
    by_lead: tuple[bool, ...]
    slots: np.ndarray
    horizon: Any = math.inf
    calendar: Calendar | None = None
    names: Sequence[str] = ()
    reading: Reading = Reading()  # noqa: RUF009
    zone: Zone | None = None
    offsets: np.ndarray | None = None
    issued: tuple[np.ndarray | None, ...] = ()
    source: Rows | None = None

    is_continuing: ClassVar[bool] = True

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, steps: Any) -> Self:
        def part(table: np.ndarray | None) -> Any:
            return None if table is None else table[steps]

        return replace(
            self,
            values=self.values[steps],
            forecasts=tuple(map(part, self.forecasts)),
            slots=self.slots[steps],
            offsets=part(self.offsets),
            issued=tuple(map(part, self.issued)),
            source=None,
        )

    @property
    def all_columns(self) -> np.ndarray:
        """The inputs and all their forecasts, side by side."""
        shown = (each for each in (*self.forecasts, *self.issued) if each is not None)
        return np.hstack([self.values, *shown])

    @cached_property
    def happened(self) -> int:
        """The number of rows up to the last with all the inputs. Later ones are still to come."""
        whole = np.flatnonzero(~np.isnan(self.values).any(axis=1))
        return int(whole[-1]) + 1 if len(whole) else len(self)

    def realised(self) -> Self:
        """The steps that have happened, and have a value."""
        rows = self._realised_rows()
        return self if len(rows) == len(self) else self[rows]

    def _realised_rows(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.values[: self.happened]).all(axis=1))

    @cached_property
    def instants(self) -> np.ndarray:
        """When each step starts or, without dates, its number."""
        if self.calendar is None:
            return self.slots
        return self.calendar.starts(self.slots) - (0 if self.offsets is None else self.offsets)

    @cached_property
    def ticks(self) -> np.ndarray:
        """The steps' numbers in real time: slots, without the jumps at changes of the clocks."""
        calendar = self.calendar
        if not (calendar and calendar.divides_an_hour and len(self)):
            return self.slots
        steps = np.diff(self.instants) // calendar.seconds
        if calendar.open is not None:  # closed steps do not count
            steps = np.where(steps == 1, 1, np.diff(self.slots))
        return np.append(0, steps.clip(1).cumsum()) + self.slots[0]

    def with_forecasts_as_issued(self, issued: Sequence[np.ndarray | None]) -> Self:
        """With those that are `by_lead` given by the step at which they were shown."""
        if not any(self.by_lead):
            return self
        issued = [each if own else None for each, own in zip(issued, self.by_lead, strict=True)]
        pairs = zip(issued, self.forecasts, strict=True)
        forecasts = [other if own is None else self._shifted(own, -1) for own, other in pairs]
        return replace(self, forecasts=tuple(forecasts), issued=tuple(issued))

    def with_forecasts(self, c: int, shown: np.ndarray | None, by_lead: bool) -> Self:
        """With others for one input, which are laid out as `forecasts` are."""

        def with_own(parts: tuple[Any, ...], own: Any) -> tuple[Any, ...]:
            return *parts[:c], own, *parts[c + 1 :]

        issued = self._shifted(shown, 1) if by_lead and shown is not None else None
        return replace(
            self,
            forecasts=with_own(self.forecasts, shown),
            by_lead=with_own(self.by_lead, issued is not None),
            issued=with_own(self.issued or (None,) * len(self.columns), issued),
        )

    def with_forecasts_within(self, horizon: int) -> Self:
        """For episodes, whose first steps were never shown as early as the longer leads."""
        forecasts = list(self.forecasts)
        steps = np.arange(len(self))
        for c, issued in enumerate(self.issued):
            if issued is not None:
                leads = np.minimum(np.arange(issued.shape[1]), steps[:, None] % horizon)
                forecasts[c] = issued[steps[:, None] - leads, leads]
        return replace(self, forecasts=tuple(forecasts), issued=())

    def _shifted(self, table: np.ndarray, sign: int) -> np.ndarray:
        """``[t, b]`` is `table`'s from b steps later or, with a `sign` of -1, earlier."""
        leads = np.arange(table.shape[1])
        wanted = self.ticks[:, None] + sign * leads
        rows = self.ticks.searchsorted(wanted).clip(max=len(self) - 1)
        return np.where(self.ticks[rows] == wanted, table[rows, leads], np.nan)

    def in_episodes(self, horizon: int, names: Sequence[str] = ()) -> "EpisodicHistory":
        """The same steps, taken as whole episodes that lie end to end."""
        parts = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(EpisodicHistory(**parts), horizon=horizon, names=names)

    @property
    def inputs(self) -> np.ndarray:
        """The first input, as ``[episodes, H]``."""
        return self.values[:, 0].reshape(-1, self.horizon)

    @property
    def shown(self) -> np.ndarray | None:
        """Its forecasts, as ``[episodes, H, leads]``."""
        first = self.forecasts[0]
        return None if first is None else first.reshape(-1, self.horizon, first.shape[1])

    def period(self, given: int | None = None) -> int:
        """The number of steps after which the inputs repeat: `given`, or the calendar's."""
        if given is not None:
            given = checks.integer("period", given, 1, limits.MOST_STEPS)
            return self.calendar.open_period(given) if self.calendar else given
        return self.calendar.period if self.calendar else 1

    def step_numbers(self, given_period: int | None) -> np.ndarray | None:
        """What a step function is told of each step of the period, or None for its index."""
        if self.calendar is None:
            return None
        period = self.period(given_period)
        is_a_week = given_period is not None and period == self.calendar.per_week
        return self.calendar.step_numbers(period, is_a_week)

    def times(self, rows: Any) -> Any:
        """The start of each row's step as a pandas index, in the history's zone if it has one."""
        assert self.calendar is not None
        if self.zone is None or (tzinfo := self.zone.tzinfo) is None:
            return self.calendar.times(self.slots[rows])
        import pandas as pd

        in_utc = pd.DatetimeIndex(self.instants[rows].view("datetime64[s]"), tz="UTC")
        return in_utc.tz_convert(tzinfo)

    def places(self, period: int, slots: np.ndarray | None = None) -> np.ndarray:
        """Its steps, or those slots, numbered so that modulo `period` they are steps of it."""
        slots = self.slots if slots is None else slots
        return self.calendar.places(slots, period) if self.calendar else slots

    def period_names(self, period: int) -> tuple[str, ...]:
        """What day or hour each step of the period or episode is, if that never changes."""
        if self.calendar is None or not len(self):
            return ()
        phases = self.places(period) % period
        firsts = self.calendar.labels(self.slots[phases == phases[0]])
        labels = self.calendar.labels(self.slots[np.unique(phases, return_index=True)[1]])
        if len(labels) == period and len(set(firsts)) == 1:
            return tuple(labels)
        is_daily = 0 < self.calendar.seconds < DAY and len({each[-5:] for each in firsts}) == 1
        return tuple(each[-5:] for each in labels) if is_daily and len(labels) == period else ()

    def split(self, holdout: float, replay: bool) -> tuple[Self, Self]:
        """The part to fit, and the last `holdout` share."""
        return self._split(checks.number("holdout", holdout, 0, 1), checks.flag("replay", replay))

    def _split(self, holdout: float, replay: bool) -> tuple[Self, Self]:
        rows = self._realised_rows()
        held = round(len(rows) * holdout)
        if replay and not held:
            raise ValueError(f"holdout={holdout:g} leaves no step to replay")
        if not held:
            return self, self[:0]
        return self[: rows[-held]], self[rows[-held] :]


class EpisodicHistory(History):
    """Whole episodes, end to end, with no value missing. Each is its own period."""

    is_continuing = False

    def period(self, given: int | None = None) -> int:
        if given is not None:
            raise ValueError("period is for horizon=inf; an episode is its own period")
        return self.horizon

    def step_numbers(self, given_period: int | None) -> None:
        return None

    def places(self, period: int, slots: np.ndarray | None = None) -> np.ndarray:
        return np.arange(len(self))

    def _split(self, holdout: float, replay: bool) -> tuple[Self, Self]:
        count = len(self.names)
        horizon = self.horizon

        def is_enough(episodes: int) -> bool:
            held = round(episodes * holdout)
            return episodes - held >= _LEAST_FITTED and (held >= 1 or not replay)

        fitted = count - round(count * holdout)
        if not is_enough(count):
            needed = next(filter(is_enough, range(count, count + 10_000)), None)
            advice = f"it needs {needed} episodes, {needed * horizon} values" if needed else ""
            raise ValueError(
                f"the history is too short: with holdout={holdout:g}, its {count} whole "
                f"episodes of {horizon} steps "
                f"leave {fitted} to fit and {count - fitted} to replay; a fit needs "
                f"{_LEAST_FITTED} and a replay 1, so {advice or 'change holdout'}"
            )
        return (
            replace(self[: fitted * horizon], names=self.names[:fitted]),
            replace(self[fitted * horizon :], names=self.names[fitted:]),
        )


def of_episodes(inputs: np.ndarray, forecasts: np.ndarray | None) -> History:
    """From one input ``[episodes, H]``, and its forecasts as `History.shown` has them."""
    shown = None if forecasts is None else np.reshape(forecasts, (inputs.size, -1))
    by_lead = shown is not None and shown.shape[1] > 1
    values = inputs.reshape(-1, 1).astype(float)
    slots = np.arange(inputs.size)
    history = History(
        columns=("input",), values=values, forecasts=(shown,), by_lead=(by_lead,), slots=slots
    )
    return history.in_episodes(inputs.shape[1])
