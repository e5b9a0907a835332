"""From the arguments of `Controller.decide` to all that is known at that step."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.history import History
from lookahead_gym.systems.control.arguments import Series, read_argument
from lookahead_gym.systems.control.knowledge import Outlook, Reach, as_of, known_inputs, outlook
from lookahead_gym.systems.control.moments import Moment, is_timestamp, moment_of
from lookahead_gym.systems.control.planner import Planner, ScenarioPlan
from lookahead_gym.systems.control.timelines import (
    continuing_timeline,
    present_of,
    steps_of_episode,
    timeline_of_episode,
)
from lookahead_gym.systems.forecasting.scenarios import KnownInputs, Past


class Situation(NamedTuple):
    """What is known when a step is decided. `now` is its time, and `slot` its calendar step."""

    planner: Planner
    past: Past
    now: int
    known_inputs: KnownInputs
    slot: int

    def plan(self) -> ScenarioPlan:
        return self.planner.plan(self.past, self.now, self.known_inputs)


def situation_of(planner: Planner, step: Any, forecast: Any, past: Any) -> Situation:
    history = planner.history
    moment, now = _moment(planner, step)
    reaches = planner.notice.reaches(moment.slot, planner.period - now % planner.period)
    present = present_of(history, moment, reaches)
    forecasts = read_argument("forecast", forecast, history, moment.slot, present)
    pasts = read_argument("past", past, history, moment.slot, present)
    rows = _forecast_rows(forecasts, moment, step, history)

    outlooks = []
    for c, reach in enumerate(reaches):
        found = _in_forecast(forecasts[c], rows[c], reach, history, c)
        if not len(found.values) and (moment.time or history.is_continuing):
            found = _in_past(pasts[c], moment, reach, history, c)
        elif not history.is_continuing:
            _warn_if_too_long(found, history.horizon - now)
        outlooks.append(found)
    if history.is_continuing:
        instant = moment.instant(history.calendar)
        known = known_inputs(outlooks, history, instant, planner.scenarios.depth)
        values = continuing_timeline(planner, pasts, moment, now, max(map(len, known.given)))
    else:
        known = _within_episode(outlooks, history.horizon - now)
        values = timeline_of_episode(history, pasts, moment, now)
    planner = planner.for_forecasts_of(known.known)
    past_inputs = planner.scenarios.past(as_of(values, now, known))
    return Situation(
        planner=planner, past=past_inputs, now=now, known_inputs=known, slot=moment.slot
    )


def _moment(planner: Planner, step: Any) -> tuple[Moment, int]:
    """The step, and its time on the timeline or in the episode."""
    history = planner.history
    if history.is_continuing:
        moment = moment_of("step", step, history)
        if (now := int(planner.scenarios.times(np.array([moment.slot]))[0])) < 0:
            raise ValueError(f"step is {step}, which comes before the history")
        return moment, now
    if not is_timestamp(step):
        now = checks.integer("step", step, 0, history.horizon - 1)
        return Moment(int(history.slots[0]) + now), now
    moment = moment_of("step", step, history)
    return moment, int(steps_of_episode(history, np.array([moment.slot]))[0])


def _forecast_rows(
    forecasts: list[Series | None], moment: Moment, step: Any, history: History
) -> list[int]:
    """For each input, the row of its forecast that is for this step."""
    found = []
    for series in forecasts:
        if series is None or not series.is_dated:
            found.append(0)
            continue
        rows = series.rows
        has_any = ~np.isnan(rows.all_columns).all(axis=1)
        if moment.time:
            row, is_there = moment.place_in(rows)
        else:
            is_at_step = has_any & (steps_of_episode(history, rows.slots) == step)
            row, is_there = int(is_at_step.argmax()), is_at_step.any()
        if not is_there or not has_any[row]:
            times = rows.times(has_any)
            span = f"{times[0]} to {times[-1]}" if len(times) else "nothing"
            raise ValueError(
                f"the forecast covers {span}, and has no value for step {step}; give one that "
                "includes this step, or a plain list if its first value is for this step"
            )
        found.append(row)
    return found


def _in_forecast(
    series: Series | None, row: int, reach: Reach, history: History, c: int
) -> Outlook:
    """All of it counts, but beside a column of forecasts the input's own stops at its notice."""
    if series is None:
        return Outlook.none()
    rows = series.rows
    all_leads = None if rows.by_lead[series.c] else len(rows)
    found = outlook(rows, series.c, row, reach._replace(leads=all_leads))
    if len(found.values) == found.known:  # the input's own column is the forecast
        whole_column = Reach(notice=len(rows), is_by_clock=False, to_end=0, leads=0)
        found = outlook(rows, series.c, row, whole_column)
        if np.isfinite(series.values[row + len(found.values) :]).any():
            warnings.warn("the forecast has a gap, and is used only up to it", stacklevel=4)

    shown = history.forecasts[c]
    if shown is None:
        return found._replace(known=len(found.values))
    exact = reach.notice
    if reach.is_by_clock:
        exact = int((np.arange(len(found.shifts)) + found.shifts < reach.notice).sum())
    known = min(len(found.values), exact)
    if history.by_lead[c] and len(found.values) > max(known, shown.shape[1]):
        warnings.warn(
            f"the history has forecasts for {shown.shape[1]} leads, so those of this forecast's "
            "later steps are trusted as far as its last, which may be too far",
            stacklevel=4,
        )
    return found._replace(known=known)


def _in_past(
    series: Series | None, moment: Moment, reach: Reach, history: History, c: int
) -> Outlook:
    """What `past` has of this step and the next, or else the fitted history's last rows do."""
    found = Outlook.none()
    if series is not None:
        row, is_there = (moment if series.is_dated else Moment(0)).place_in(series.rows)
        if is_there:
            found = outlook(series.rows, series.c, row, reach)
    if history.happened < len(history) and not len(found.values):
        row, is_there = moment.place_in(history)
        if is_there and row >= history.happened:
            found = outlook(history, c, row, reach)
    if series is None or not series.is_dated:
        return found

    name = history.columns[c]
    if history.forecasts[c] is not None and len(found.values) == found.known:
        warnings.warn(
            f"the history came with forecasts of {name!r}, and past has none for this step, so it "
            "is decided without them; give them as forecast, or in the column that fit was given",
            stacklevel=4,
        )
    skipped = found.shifts[found.known - 1] if found.known and reach.is_by_clock else 0
    if found.known + skipped < reach.notice:
        warnings.warn(
            f"past has {name!r} for only {checks.counted(found.known, 'step')} "
            "of its notice, and the others are taken as unknown; write their values, or give them "
            "as forecast",
            stacklevel=4,
        )
    return found


def _warn_if_too_long(forecast: Outlook, left: int) -> None:
    if len(forecast.values) > left:
        warnings.warn(
            f"the forecast has {len(forecast.values)} steps and the episode {left} left, so the "
            "rest is not used; for a continuing operation, fit with horizon=math.inf",
            stacklevel=4,
        )


def _within_episode(outlooks: list[Outlook], left: int) -> KnownInputs:
    given = [each.values[:left] for each in outlooks]
    return KnownInputs(given, [min(each.known, left) for each in outlooks])
