"""A history of exogenous inputs: either cut into episodes, or one continuing series."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.histories.calendars import Calendar
from lookahead_gym.histories.clock_changes import in_real_order
from lookahead_gym.histories.episodes import cut, warn_unfinished
from lookahead_gym.histories.files.times import DAY
from lookahead_gym.histories.reading import Reading
from lookahead_gym.histories.rows import LOG, Rows, in_zone
from lookahead_gym.histories.sources import read_rows
from lookahead_gym.histories.steps import Steps, in_steps, warn_of_missing
from lookahead_gym.histories.zones import Zone, localised

ISSUED_AHEAD = "each is taken to have been issued before the furthest lookahead that shows it"
_LEAST_FITTED = 2  # episodes


@dataclass(frozen=True)
class History:
    """The steps of a continuing series that have values, in order.

    Attributes:
        values: ``[T, inputs]``. Some of a step's may be NaN.
        forecasts: for each input, None or ``[T, leads]``: what was shown of step t when it lay b
            steps ahead. Unless it is `by_lead`, there is one per step, which serves every lead.
        slots: ``[T]``, the steps' numbers, on the `calendar` if there is one. They rise, except
            where the clocks go back.
        names: of the episodes.
        reading: how more of this history is to be read.
        zone: its clock's time zone, where it is told.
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

    is_continuing: ClassVar[bool] = True

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, steps: Any) -> Self:
        forecasts = tuple(None if each is None else each[steps] for each in self.forecasts)
        return replace(
            self, values=self.values[steps], forecasts=forecasts, slots=self.slots[steps]
        )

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
        return localised(self.calendar.starts(self.slots), tzinfo)[rows]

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
        fitted = len(self) - round(len(self) * holdout)
        if replay and fitted == len(self):
            raise ValueError(f"holdout={holdout:g} leaves no step to replay")
        return self[:fitted], self[fitted:]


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


def read_history(
    history: Any,
    horizon: Any,
    forecasts: Any,
    reading: Reading,
    calendar: Calendar | None = None,
    zone: Zone | None = None,
    what: str = "the history",
) -> History:
    """With a `calendar`, dated rows are put on its steps, and with a `zone` on its clock."""
    is_continuing = horizon is not None and checks.horizon(horizon) == math.inf
    rows = read_rows(history, forecasts, reading, is_continuing)
    rows = in_zone(rows, Zone(reading.timezone) if reading.timezone else zone, what)
    if rows.clock is None:
        values = rows.values
        if reading.fill is not None:
            values = np.nan_to_num(values, nan=reading.fill)
        slots = np.arange(len(values))
        calendar = None
    else:
        calendar, slots, values = in_steps(rows, reading, calendar)
    if is_continuing:
        order = in_real_order(calendar, slots) if calendar else slice(None)
        found = _history(rows, slots[order], values[order], calendar, reading, None)
        is_missing = np.isnan(found.values)
        # At the end, inputs that are known ahead may run on past the others.
        last = np.flatnonzero(~is_missing.any(axis=1)).max(initial=-1)
        is_lost = is_missing.all(axis=1) | (is_missing.any(axis=1) & (np.arange(len(found)) < last))
        lost = found.slots[is_lost]
        warn_of_missing(rows.source, calendar.times(lost) if calendar else lost)
        return found[~is_missing.all(axis=1)]

    if rows.across and calendar is None and horizon not in (None, rows.across):
        raise ValueError(
            f"the history's episodes have {rows.across} steps, but horizon is {horizon}"
        )
    if horizon is None and not rows.across:
        raise ValueError(
            "the history is one series, so pass horizon=: an episode's steps, or math.inf for a"
            " continuing operation"
        )
    horizon = checks.integer(
        "horizon", rows.across if horizon is None else horizon, 1, limits.MOST_STEPS
    )
    if calendar is None:
        kept = np.arange(len(values) - len(values) % horizon).reshape(-1, horizon)
        names = [f"episode {i}" for i in range(len(kept))]
        if len(values) % horizon:
            warn_unfinished(len(values) % horizon)
    else:
        names, kept = cut(Steps(calendar, slots, values), horizon, reading.of_prices)
    found = _history(rows, slots[kept.ravel()], values[kept.ravel()], calendar, reading, horizon)
    tables = [found.values, *(each for each in found.forecasts if each is not None)]
    is_whole = ~np.isnan(np.hstack(tables)).any(axis=1).reshape(-1, horizon).any(axis=1)
    if not is_whole.all():
        lost = checks.some(np.array(names)[~is_whole])
        warnings.warn(f"left out for a missing value: {lost}", stacklevel=3)
    names = [names[i] for i in np.flatnonzero(is_whole)]
    found = found[is_whole.repeat(horizon)].in_episodes(horizon, names)
    _name_first_step(found)
    return found


def _history(
    rows: Rows,
    slots: np.ndarray,
    values: np.ndarray,
    calendar: Calendar | None,
    reading: Reading,
    horizon: int | None,
) -> History:
    forecasts: list[np.ndarray | None] = []
    first = len(rows.columns)
    for leads in rows.leads:
        width = 0 if leads is None else max(leads, 1)
        forecasts.append(
            _by_target_step(values[:, first : first + width], slots, horizon) if width else None
        )
        first += width
    inputs = values[:, : len(rows.columns)].copy()
    by_lead = tuple(map(bool, rows.leads))
    if calendar is not None:
        reading = replace(reading, stamped_at_end=rows.at_end)
    found = History(
        columns=rows.columns,
        values=inputs,
        forecasts=tuple(forecasts),
        by_lead=by_lead,
        slots=slots,
        calendar=calendar,
    )
    return replace(found, reading=reading, zone=rows.zone)


def _by_target_step(shown: np.ndarray, slots: np.ndarray, horizon: int | None) -> np.ndarray:
    """Index each forecast by the step that it is for, not by the step at which it was issued."""
    filed = shown.copy()
    steps = np.arange(len(shown))
    for lead in range(1, shown.shape[1]):
        if horizon:  # an episode's first steps were never shown that early
            is_shown = steps % horizon >= lead
            filed[:, lead] = np.where(
                is_shown, shown[(steps - lead).clip(0), lead], filed[:, lead - 1]
            )
        else:  # rows that are one apart are a step apart across a change of the clocks too
            is_shown = (steps >= lead) & (slots - slots[(steps - lead).clip(0)] <= lead)
            filed[:, lead] = np.where(is_shown, shown[(steps - lead).clip(0), lead], np.nan)
    return filed


def _name_first_step(history: History) -> None:
    if history.calendar is None or not (names := history.period_names(history.horizon)):
        return
    LOG.info(f"Step 0 of each episode is {names[0]}, and a step is one {history.calendar.unit}")
    is_daily = history.calendar.seconds == DAY
    is_monthly = history.calendar.months == 1
    if (is_daily or is_monthly) and history.slots[0] % history.calendar.period:
        warnings.warn(
            f"step 0 of each episode is {names[0]}, as the history's first is", stacklevel=4
        )
