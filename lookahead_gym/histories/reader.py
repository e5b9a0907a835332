"""The one route by which a history, a past or a forecast is read: through each stage in turn."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.histories.calendars import DAY, Calendar
from lookahead_gym.histories.formats.frames import as_pandas, is_a_file, is_pandas
from lookahead_gym.histories.history import History
from lookahead_gym.histories.parsing.sources import read_rows
from lookahead_gym.histories.parsing.suspects import warn_of_a_counter
from lookahead_gym.histories.parsing.tabular import LOG
from lookahead_gym.histories.prices import Prices, rows_of
from lookahead_gym.histories.reading import Reading, Role
from lookahead_gym.histories.real_time.instants import in_real_time
from lookahead_gym.histories.rows import Rows
from lookahead_gym.histories.steps.episodes import cut, in_order
from lookahead_gym.histories.steps.intervals import intervals_of
from lookahead_gym.histories.steps.real_steps import Present
from lookahead_gym.histories.steps.stepping import Steps, in_steps, warn_of_missing
from lookahead_gym.histories.zones import Zone

_RECENT = 4  # steps, which matter most to a decision
ON_STEPS = "on_steps"  # among a frame's attrs, it marks one of ours, whose rows are whole steps


def read_history(
    source: Any, horizon: Any, forecasts: Any, reading: Reading, calendar: Calendar | None = None
) -> History:
    """With a `calendar`, dated rows are put on its steps."""
    is_continuing = horizon is not None and checks.horizon(horizon) == math.inf
    rows = _rows(source, forecasts, reading, is_continuing)
    steps = in_steps(rows, calendar)
    history = _history(rows, steps)
    if not is_continuing:
        return _in_episodes(history, rows, steps, horizon)
    warn_of_missing(rows.source, steps)
    kept = history[~np.isnan(steps.values).all(axis=1)]
    return dataclasses.replace(kept, source=rows)


def is_a_table(source: Any) -> bool:
    """Whether `read_more` takes it."""
    return is_a_file(source) or is_pandas(source) or isinstance(source, Prices | History)


def read_more(
    source: Any, history: History, role: Role, inputs: Sequence[int], present: Present | None
) -> History:
    """Some `inputs` of a history from another source, read as the history was, and on its steps."""
    names = [history.columns[c] for c in inputs]
    reading = history.reading.for_more(role, names)
    if present:
        present = present._replace(lags=present.lags[list(inputs)])
        reading = dataclasses.replace(reading, now=present.now if role == "past" else None)
    try:
        rows = _more_rows(source, history, reading)
        steps = in_steps(rows, history.calendar, present if role == "past" else None)
    except ValueError as error:
        if "pass " not in str(error):
            raise
        raise ValueError(
            f"{error}. The {role} is read with the arguments that the history was fitted with, so "
            "pass those to fit"
        ) from None
    if rows.zone and not history.zone:
        warn_of_no_zone(role)
    if role == "forecast" and steps.calendar:
        _check_whole_steps(steps, present)
    elif present and steps.calendar:
        _warn_if_cut_short(steps, present)
    return _history(rows, steps)


def before(history: History, row: int) -> History:
    """The steps before a row, as they would have been read before that step's data existed."""
    part = history[:row]
    rows = history.source
    if rows is None or not 0 < row < len(history):
        return part
    if history.calendar:
        rows = rows[intervals_of(rows, history.calendar).instants < history.instants[row]]
    else:
        rows = rows[: history.slots[row]]
    if rows.zone and not rows.zone.name:
        assert rows.offsets is not None
        part = dataclasses.replace(part, zone=Zone.of_offsets(rows.instants, rows.offsets))
    with warnings.catch_warnings(action="ignore"):  # they were given for the whole
        again = _history(rows, in_steps(rows, history.calendar))
    places = again.instants.searchsorted(part.instants).clip(max=len(again) - 1)
    is_there = again.instants[places] == part.instants
    values = np.where(is_there[:, None], again.values[places], np.nan)
    return dataclasses.replace(part, values=values, reading=again.reading)


def warn_of_no_zone(what: str) -> None:
    warnings.warn(
        f"{what} has a UTC offset and the history has none, so its time is read as it is written; "
        "fit with timezone= to have it converted",
        stacklevel=5,
    )


def _rows(
    source: Any, forecasts: Any, reading: Reading, is_continuing: bool, zone: Zone | None = None
) -> Rows:
    """The first three stages."""
    source = as_pandas(source)
    rows = _parsed(source, forecasts, reading, is_continuing)
    if rows.clock is not None:
        rows = in_real_time(rows, zone)
    if not reading.of_prices and (is_a_file(source) or is_pandas(source)):
        warn_of_a_counter(rows)
    return rows


def _parsed(source: Any, forecasts: Any, reading: Reading, is_continuing: bool) -> Rows:
    if isinstance(source, Prices):
        return rows_of(source, forecasts, reading)
    return read_rows(source, forecasts, reading, is_continuing)


def _more_rows(source: Any, history: History, reading: Reading) -> Rows:
    if isinstance(source, History):  # the whole of what a command has read
        assert source.source is not None
        return dataclasses.replace(source.source, reading=reading)
    inputs = reading.habits.inputs
    if is_pandas(source) and source.attrs.get(ON_STEPS):
        plain = Reading(stamped_at_end=False, of_prices=reading.of_prices)
        plain = plain.for_more(reading.role, inputs)
        with warnings.catch_warnings(action="ignore"):  # they were given when it was first read
            return _rows(source, None, plain, True, history.zone)

    if is_pandas(source) and source.ndim == 1 and len(inputs) == 1:
        is_a_forecast_column = source.name and source.name == reading.habits.forecasts[0]
        source = source if is_a_forecast_column else source.rename(inputs[0])
    if history.calendar is None and not is_a_file(source):  # its values count, in their order
        return dataclasses.replace(_parsed(source, None, reading, True), clock=None, offsets=None)
    rows = _rows(source, None, reading, True, history.zone)
    if history.calendar is None and rows.clock is not None:
        raise ValueError(
            f"{rows.source} has dates and the fitted history has none; give its values"
        )
    if history.calendar and rows.clock is None and is_a_file(source):
        raise ValueError(
            f"no dates were found in {rows.source}, and the fitted history has them; add them, or "
            "give the values as a list"
        )
    return rows


def _check_whole_steps(forecast: Steps, present: Present | None) -> None:
    calendar = forecast.calendar
    assert calendar is not None
    starts = calendar.starts(forecast.slots[forecast.is_part])
    if present:
        starts = starts[starts >= present.now]
    if not len(starts):
        return
    fault = (
        f"the forecast covers only a part of the {calendar.unit} from "
        f"{starts[0].view('datetime64[s]')}, which is not that step's sum or mean"
    )
    if present and starts[0] == present.now:
        raise ValueError(f"{fault}; give all its rows, or a list with a value for each step")
    warnings.warn(f"{fault}, so it is used only up to there", stacklevel=5)


def _warn_if_cut_short(past: Steps, present: Present) -> None:
    """Warn if one of the latest steps is left out for being only a part."""
    calendar = past.calendar
    assert calendar is not None
    starts = calendar.starts(past.slots)
    recently = present.now - _RECENT * calendar.spans(past.slots).max()
    is_recent = starts >= max(present.since, recently)
    if len(cut_short := starts[past.is_part & is_recent & (starts < present.now)]):
        warnings.warn(
            f"past covers only a part of the {calendar.unit} from "
            f"{cut_short[-1].view('datetime64[s]')}, so that step is taken as unknown",
            stacklevel=5,
        )


def _history(rows: Rows, steps: Steps) -> History:
    count = len(rows.columns)
    shown = [
        None if leads is None else steps.values[:, count:][:, rows.owners[count:] == c]
        for c, leads in enumerate(rows.leads)
    ]
    by_lead = tuple(map(bool, rows.leads))
    history = History(
        columns=rows.columns,
        values=steps.values[:, :count].copy(),
        forecasts=tuple(shown),
        by_lead=by_lead,
        slots=steps.slots,
        calendar=steps.calendar,
        reading=steps.reading,
        zone=rows.zone,
        offsets=steps.offsets,
    )
    return history.with_forecasts_as_issued(shown)


def _in_episodes(history: History, rows: Rows, steps: Steps, horizon: Any) -> History:
    if rows.across and steps.calendar is None and horizon not in (None, rows.across):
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
    names, kept = cut(steps, horizon) if steps.calendar else in_order(len(history), horizon)
    found = history[kept.ravel()].with_forecasts_within(horizon)
    is_whole = ~np.isnan(found.all_columns).any(axis=1).reshape(-1, horizon).any(axis=1)
    if not is_whole.all():
        lost = checks.some(np.array(names)[~is_whole])
        warnings.warn(f"left out for a missing value: {lost}", stacklevel=4)
    names = [names[i] for i in np.flatnonzero(is_whole)]
    episodes = found[is_whole.repeat(horizon)].in_episodes(horizon, names)
    _name_first_step(episodes)
    return episodes


def _name_first_step(history: History) -> None:
    if history.calendar is None or not (names := history.period_names(history.horizon)):
        return
    LOG.info(f"Step 0 of each episode is {names[0]}, and a step is one {history.calendar.unit}")
    is_daily = history.calendar.seconds == DAY
    is_monthly = history.calendar.months == 1
    if (is_daily or is_monthly) and history.slots[0] % history.calendar.period:
        warnings.warn(
            f"step 0 of each episode is {names[0]}, as the history's first is", stacklevel=5
        )
