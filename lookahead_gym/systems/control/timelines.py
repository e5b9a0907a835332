"""The steps before the one that is being decided, from the fitted history and from `past`."""

import warnings

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.calendars import DAY
from lookahead_gym.histories.history import History
from lookahead_gym.histories.steps.real_steps import Present
from lookahead_gym.systems.control.arguments import Series
from lookahead_gym.systems.control.knowledge import Reach
from lookahead_gym.systems.control.moments import Moment
from lookahead_gym.systems.control.planner import Planner
from lookahead_gym.systems.forecasting.scenarios import laid_out

_USUAL_LAG = 3  # steps, or a day if that is longer


def present_of(history: History, moment: Moment, reaches: list[Reach]) -> Present | None:
    """What the reader must know of the step, or None if that has no date."""
    if not history.calendar or not moment.time:
        return None
    # An episode starts afresh, so the fitted ones tell nothing of its steps.
    since = history.slots[history.happened - 1] + 1 if history.is_continuing else history.slots[0]
    until = moment.slot + max(each.notice for each in reaches)
    since, now, until = history.calendar.starts(np.array([since, moment.slot, until])).tolist()
    lags = [_usual_lag(history, c) for c in range(len(reaches))]
    return Present(since=since, now=now, until=until, lags=np.array(lags))


def continuing_timeline(
    planner: Planner, pasts: list[Series | None], moment: Moment, now: int, ahead: int
) -> np.ndarray:
    """The fitted inputs, with those of `past` over them."""
    history = planner.history
    scenarios = planner.scenarios
    count = max(len(scenarios.values), now + ahead + 1)
    coming = history[history.happened :]
    times = scenarios.times(coming.slots)
    values = laid_out(coming.values[times < now], times[times < now], count)
    np.copyto(values[: len(scenarios.values)], scenarios.values, where=~np.isnan(scenarios.values))
    for c, series in enumerate(pasts):
        if series is None:
            continue
        if series.is_dated:
            slots = series.rows.slots[: moment.place_in(series.rows)[0]]
        else:
            slots = moment.slot + series.rows.slots
        times = scenarios.times(slots)
        own = series.values[: len(slots)]
        is_used = (times >= 0) & (times < now) & ~np.isnan(own)
        own = laid_out(own[is_used, None], times[is_used], count)[:, 0]
        np.copyto(values[:, c], own, where=~np.isnan(own))
        if series.is_dated:
            _warn_if_stale(history, c, values[:now, c])
    return values


def timeline_of_episode(
    history: History, pasts: list[Series | None], moment: Moment, now: int
) -> np.ndarray:
    """The inputs of the episode so far."""
    values = np.full((history.horizon, len(pasts)), np.nan)
    for c, series in enumerate(pasts):
        if series is None:
            continue
        slots = series.rows.slots
        has_value = ~np.isnan(series.values)
        if not series.is_dated and (count := int((slots < 0).sum())) > now:
            raise ValueError(
                f"past holds {count} inputs, but only {now} steps come before step {now}"
            )
        if series.is_dated and moment.time:
            slots = slots - moment.slot
        elif series.is_dated:  # the step is a number, in the episode that the past ends in
            last = slots[[series.rows.happened - 1]]
            slots = slots - last + steps_of_episode(history, last) - now
        is_used = (slots >= -now) & (slots < 0) & has_value
        own = laid_out(series.values[is_used, None], now + slots[is_used], len(values))
        values[:, c] = own[:, 0]
        if series.is_dated:
            _warn_if_stale(history, c, values[:now, c])
    return values


def steps_of_episode(history: History, slots: np.ndarray) -> np.ndarray:
    assert history.calendar is not None
    places = history.calendar.places(np.append(history.slots[0], slots), history.horizon)
    return (places[1:] - places[0]) % history.horizon


def _usual_lag(history: History, c: int) -> int:
    """The most of an input's latest steps that may have no row, with the past still up to date.

    Where steps with no row are filled or held, that is as long a run as the history has.
    """
    calendar = history.calendar
    usual = max(_USUAL_LAG, DAY // calendar.seconds if calendar and calendar.seconds else 0)
    reading = history.reading
    values = history.values[:, c]
    fill = reading.fills(history.columns)[c]
    if reading.combines(history.columns)[c] == "hold":
        rows = np.flatnonzero(np.diff(values))
    elif not np.isnan(fill):
        rows = np.flatnonzero(values != fill)
    else:
        return usual
    return max(usual, int(np.diff(rows, prepend=0, append=len(values)).max()))


def _warn_if_stale(history: History, c: int, earlier: np.ndarray) -> None:
    """Warn if an input's `earlier` values stop long before this step."""
    missing = len(earlier) - 1 - int(np.flatnonzero(~np.isnan(earlier)).max(initial=-1))
    if missing > _usual_lag(history, c):
        lag = checks.counted(missing, history.calendar.unit if history.calendar else "step")
        warnings.warn(
            f"past has no {history.columns[c]!r} for the {lag} before this step, so they are "
            "taken as unknown; check that its source is up to date",
            stacklevel=5,
        )
