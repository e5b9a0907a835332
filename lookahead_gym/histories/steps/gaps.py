"""Filling gaps. What has not happened yet is not a gap, and stays unknown."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym.histories.rows import Rows
from lookahead_gym.histories.steps.real_steps import Numbered


class Elapsed(NamedTuple):
    """The steps from `since` and before `now` have happened. `lags` are as in `Present`."""

    since: int
    now: int
    lags: np.ndarray


def filled(rows: Rows, steps: Numbered, week: int = 0, elapsed: Elapsed | None = None) -> Numbered:
    """With every step from the first on, and each input's `fill` in those that have happened.

    `week` is the number of steps in one, or 0.
    """
    fills = rows.reading.fills(rows.columns)
    if np.isnan(fills).all() or rows.reading.role == "forecast":
        return steps
    first = int(steps.numbers[0])
    lasts = _last_steps_to_fill(steps, rows.reading.is_ahead(rows.columns))
    if week and _ends_closed(steps, lasts.max(), week):
        lasts[lasts == lasts.max()] = steps.numbers[-1]
    firsts = np.full(len(fills), first)
    if elapsed:
        # A past may stop short of now, or start after the fitted history, by an ordinary run of
        # steps with no row. A longer run was not exported.
        since, now, lags = elapsed
        is_current = now - 1 - np.maximum(lasts, since - 1) <= lags
        firsts[(since < first) & (first - since <= lags)] = since
        tail_starts = np.maximum(lasts + 1, since)
        tail_stops = np.where(is_current, now, tail_starts)
    else:
        tail_starts = tail_stops = lasts + 1
    last = max(
        int(steps.numbers[-1]),
        int(np.max(tail_stops, where=tail_stops > tail_starts, initial=first)) - 1,
    )
    limits.STEPS.check(last - first, str(rows.source), "check its first and last dates")
    steps = steps.at(np.arange(firsts.min(), last + 1))
    numbers = steps.numbers[:, None]
    has_happened = (firsts <= numbers) & (numbers <= lasts)
    has_happened |= (tail_starts <= numbers) & (numbers < tail_stops)
    inputs = steps.values[:, : len(fills)]
    is_a_gap = np.isnan(inputs) & has_happened & ~steps.is_part[:, : len(fills)]
    values = steps.values.copy()
    values[:, : len(fills)] = np.where(is_a_gap, fills, inputs)
    return steps._replace(values=values)


def _ends_closed(steps: Numbered, last: int, week: int) -> bool:
    """Whether all the rows after the `last` are at times of the week that are always empty."""
    places = steps.numbers % week
    is_later = steps.numbers > last
    has_value = ~np.isnan(steps.values).all(axis=1)
    is_closed = np.isin(places, places[~is_later]) & ~np.isin(places, places[has_value])
    return bool(is_closed[is_later].all())


def _last_steps_to_fill(steps: Numbered, is_ahead: np.ndarray) -> np.ndarray:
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
