"""Filling gaps. What has not happened yet is not a gap, and stays unknown."""

from typing import NamedTuple

import numpy as np

from lookahead_gym.histories.rows import Rows
from lookahead_gym.histories.steps.real_steps import StepValues


class Elapsed(NamedTuple):
    """The steps from `since` and before `now` have happened. `lags` are as in `Present`."""

    since: int
    now: int
    lags: np.ndarray


def filled(
    rows: Rows, steps: StepValues, week: int = 0, elapsed: Elapsed | None = None
) -> StepValues:
    """With each input's `fill` in the steps that have happened, and have no value.

    `week` is the number of steps in one, or 0.
    """
    reading = rows.reading
    fills = reading.fills(rows.columns)
    if np.isnan(fills).all() or reading.role == "forecast":
        return steps
    first = int(steps.numbers[0])
    lasts = _last_steps_to_fill(steps, reading.is_ahead(rows.columns))
    if week and _ends_closed(steps, lasts.max(), week):
        lasts[lasts == lasts.max()] = steps.numbers[-1]
    spans = [[(first, last + 1)] for last in lasts.tolist()]
    for c, how in enumerate(reading.combines(rows.columns)):
        if how == "hold" and reading.role == "past":
            # Before its first row, some earlier value was being held.
            held = steps.numbers[~np.isnan(steps.values[:, c])]
            spans[c] = [(held[0], lasts[c] + 1)] if len(held) else []
        elif elapsed:
            spans[c] += _unlisted_steps(first, int(lasts[c]), elapsed, c)

    edges = [first, int(steps.numbers[-1]) + 1, *np.ravel([each for own in spans for each in own])]
    rows.check_span(int(np.ptp(edges)))
    steps = steps.at(np.arange(min(edges), max(edges)))
    values = steps.values.copy()
    for c, own in enumerate(spans):
        is_a_gap = np.isnan(values[:, c]) & ~steps.is_part[:, c]
        for start, stop in own:
            values[is_a_gap & (start <= steps.numbers) & (steps.numbers < stop), c] = fills[c]
    return steps._replace(values=values)


def _unlisted_steps(first: int, last: int, elapsed: Elapsed, c: int) -> list[tuple[int, int]]:
    """The ranges of steps that have happened before and after those of a past.

    It may start after the fitted history, or stop short of now, by an ordinary run of steps with no
    row. A longer run was not exported.
    """
    since, now, lags = elapsed
    runs = (since, min(first, now)), (max(last + 1, since), now)
    return [(start, stop) for start, stop in runs if 0 < stop - start <= lags[c]]


def _ends_closed(steps: StepValues, last: int, week: int) -> bool:
    """Whether all the rows after the `last` are at times of the week that are always empty."""
    places = steps.numbers % week
    is_later = steps.numbers > last
    has_value = ~np.isnan(steps.values).all(axis=1)
    is_closed = np.isin(places, places[~is_later]) & ~np.isin(places, places[has_value])
    return bool(is_closed[is_later].all())


def _last_steps_to_fill(steps: StepValues, is_ahead: np.ndarray) -> np.ndarray:
    """For each input, the last step that its own values or the others' show to have happened.

    The inputs that are not known ahead tell how far the present has come. Where one of those stops
    before another, its empty cells are gaps only if it has had as many in a row before.
    """
    has_value = (~np.isnan(steps.values) | steps.is_part)[:, : len(is_ahead)]
    none = steps.numbers[0] - 1
    lasts = np.array([steps.numbers[each].max(initial=none) for each in has_value.T])
    present = lasts[~is_ahead].max()
    has_happened = has_value[:, ~is_ahead].any(axis=1)
    for c in np.flatnonzero(lasts < present):
        places = np.flatnonzero(has_value[has_happened, c])
        *earlier, latest = np.diff(places, prepend=-1, append=has_happened.sum())
        if is_ahead[c] or latest <= max(earlier, default=0):
            lasts[c] = present
    return lasts
