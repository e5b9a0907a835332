"""Cutting dated steps into episodes that keep their place in the day, week or year."""

import warnings

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.calendars import DAY, WEEK, Calendar
from lookahead_gym.histories.steps.stepping import Steps


def cut(steps: Steps, horizon: int) -> tuple[list[str], np.ndarray]:
    """The first dates of the whole episodes, and the indices of their steps ``[episodes, H]``.

    The first row anchors the episodes, even if it has no value. Whatever is left out is named in
    a warning, and that includes a day on which the clocks change.
    """
    calendar = steps.calendar
    assert calendar is not None
    order = steps.slots.argsort(kind="stable")  # an hour that repeats comes side by side
    slots = steps.slots[order]
    values = steps.values[order]
    _check_fits(calendar, horizon)
    may_fill = not steps.reading.of_prices and steps.reading.fill is None
    advice = "; if a step with no value had none, pass fill=0" if may_fill else ""
    rows = np.flatnonzero(~np.isnan(values[:, 0]))
    is_hourly = 0 < calendar.seconds < DAY
    places = slots - slots[0]
    if is_hourly:
        note = "; a day on which the clocks change is never whole" if np.ptp(steps.offsets) else ""
        rows, first = _on_whole_days(calendar, slots, rows, advice + note)
        places = slots - first
    elif calendar.seconds == WEEK and horizon % 52 == 0:
        weeks = calendar.of_year(slots)
        extra = calendar.times(slots[rows][weeks[rows] == 52]).strftime("%Y-%m-%d")
        _warn("53rd week", list(extra), ", so that each episode keeps its place in the year")
        places = calendar.places(slots, 52)
        places = places - places[0]
        rows = rows[weeks[rows] < 52]

    if calendar.is_whole_years(horizon):
        times = calendar.times(slots)
        is_leap_day = (times.month == 2) & (times.day == 29)
        dropped = times[rows][is_leap_day[rows]].strftime("%Y-%m-%d").unique()
        _warn("leap day", list(dropped), ", so that each episode keeps its place in the year")
        rows = rows[~is_leap_day[rows]]
        start = slots[:1] - places[:1]
        places = calendar.places(slots, horizon) - calendar.places(start, horizon)
        places = np.where(is_leap_day, np.maximum.accumulate(places), places)
    counts = np.bincount(places[rows] // horizon, minlength=1)
    firsts = np.arange(len(counts)) * horizon
    before = (places.searchsorted(firsts, "right") - 1).clip(0)
    starts = calendar.times(slots[before] + firsts - places[before])
    is_daily = not is_hourly or horizon % calendar.period == 0
    names = np.array(starts.strftime("%Y-%m-%d" if is_daily else "%Y-%m-%dT%H:%M"))
    is_broken = counts < horizon
    if is_hourly and horizon <= calendar.period:
        is_broken &= counts > 0  # the others' days have been named
    _warn("incomplete episode", names[:-1][is_broken[:-1]].tolist(), advice)
    if is_broken[-1]:
        _warn_unfinished(int(counts[-1]), f" from {names[-1]}")
    kept = rows[counts[places[rows] // horizon] == horizon]
    return names[counts == horizon].tolist(), order[kept].reshape(-1, horizon)


def in_order(count: int, horizon: int) -> tuple[list[str], np.ndarray]:
    """As `cut`, for this many steps with no dates."""
    kept = np.arange(count - count % horizon).reshape(-1, horizon)
    if count % horizon:
        _warn_unfinished(count % horizon)
    return [f"episode {i}" for i in range(len(kept))], kept


def _warn_unfinished(steps: int, when: str = "") -> None:
    warnings.warn(
        f"the last episode is unfinished, with {checks.counted(steps, 'step')}{when}, and is "
        "left out of the fit",
        stacklevel=3,
    )


def _check_fits(calendar: Calendar, horizon: int) -> None:
    """A horizon of a calendar's week or day would drift where some of its steps are closed."""
    if calendar.open is None:
        return
    for span, name, steps in ((WEEK, "week", calendar.per_week), (DAY, "day", calendar.period)):
        if horizon == span // calendar.seconds > steps:
            raise ValueError(
                f"the history has values for {steps} of the {horizon} {calendar.unit}s of a "
                f"{name}; pass horizon={steps} to skip the others, or fill=0 to count them"
            )


def _on_whole_days(
    calendar: Calendar, slots: np.ndarray, rows: np.ndarray, advice: str
) -> tuple[np.ndarray, int]:
    """Those rows whose day has each of its steps once, and the first slot that starts a day."""
    first, last = calendar.starts(slots[[0, -1]]) // DAY
    days = np.arange(first, last + 2)
    edges = calendar.slots(days * DAY + calendar.offset)
    day = edges.searchsorted(slots[rows], "right") - 1
    is_whole = np.bincount(day, minlength=len(days) - 1) == np.diff(edges)
    is_whole[day[1:][np.diff(slots[rows]) == 0]] = False
    _warn(
        "incomplete day", days[:-1][~is_whole].astype("datetime64[D]").astype(str).tolist(), advice
    )
    return rows[is_whole[day]], int(edges[edges >= slots[0]][0])


def _warn(what: str, dates: list[str], more: str) -> None:
    if dates:
        count = checks.counted(len(dates), what)
        warnings.warn(f"{count} left out of the fit: {checks.some(dates, 5)}{more}", stacklevel=2)
