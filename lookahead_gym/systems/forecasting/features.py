"""The regressors of one input: running means, each of values from before its step only."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import allocating_kernel

# Each is the weight of the newest value. docs/results.md says what they were chosen on.
SLOWEST = 1 / 400
SLOW = 1 / 30
WEEKLY = 1 / 12
_OF_A_STEP = SLOWEST, 1 / 6, 1.0
_OF_THE_LATEST = 1.0, 1 / 2, 1 / 6, 1 / 24, 1 / 96


class Track(NamedTuple):
    """An input on its transformed scale, and its running statistics before each step.

    A missing value is NaN.

    Attributes:
        by_step: ``[T + period, ·]``: the base, a slow mean of that step of the period; and how far
            a slower one and two faster ones lie from it.
        by_week: ``[T + week]``, the mean deviation from the base at that step of the week.
        latest: ``[T + 1, ·]``, means of the latest deviations from both.
    """

    values: np.ndarray
    by_step: np.ndarray
    by_week: np.ndarray
    latest: np.ndarray


@allocating_kernel
def track(values: np.ndarray, first: np.ndarray, week: int, decay: float, drift: float) -> Track:
    """Compute the running means.

    The base starts from `first` ``[period]``, and moves by the share `drift` of each deviation.
    With a drift of 0, each period starts afresh. Across a gap, a deviation shrinks by `decay` per
    step.
    """
    count = len(values)
    period = len(first)
    is_continuing = drift > 0
    by_step = np.zeros((count + period, 1 + (len(_OF_A_STEP) if is_continuing else 0)))
    by_week = np.zeros(count + week)
    latest = np.zeros((count + 1, len(_OF_THE_LATEST)))
    seen = np.full(period, 1 / SLOW)
    weights = np.zeros(len(_OF_THE_LATEST))
    for t in range(period):
        by_step[t, 0] = first[t]
    for t in range(count):
        base = by_step[t, 0]
        is_known = not np.isnan(values[t])
        deviation = values[t] - base - by_week[t] if is_known else decay * latest[t, 0]
        shift = drift * deviation if is_known else 0.0
        by_step[t + period, 0] = base + shift
        by_week[t + week] = by_week[t]
        if is_known:
            seen[t % period] += 1
            if week > period:
                by_week[t + week] += WEEKLY * deviation
        for i in range(by_step.shape[1] - 1):
            rate = max(_OF_A_STEP[i], 1 / seen[t % period])
            apart = by_step[t, 1 + i]
            if i == 0 and not is_known:  # the slowest mean does not fade in a gap
                rate = 0.0
            by_step[t + period, 1 + i] = apart + rate * (deviation - apart) - shift
        if not is_continuing and (t + 1) % period == 0:
            weights[:] = 0
        elif is_known or weights[0] > 0:
            for i, rate in enumerate(_OF_THE_LATEST):
                weights[i] += rate * (1 - weights[i])
                latest[t + 1, i] = latest[t, i] + rate / weights[i] * (deviation - latest[t, i])
    return Track(values, by_step, by_week, latest)


def regressors(own: Track, count: int, lead: int) -> tuple[np.ndarray, np.ndarray]:
    """The base and the features ``[count, ·]`` of the step `lead` after each origin.

    An origin is the first step that is not known. The first `count` of them are used.
    """
    period = len(own.by_step) - len(own.values)
    week = len(own.by_week) - len(own.values)
    steps = own.by_step[lead % period :][:count]
    weeks = own.by_week[lead % week :][:count]
    return steps[:, 0] + weeks, np.column_stack([steps[:, 1:], weeks, own.latest[:count]])


@allocating_kernel
def predicted(own: Track, slopes: np.ndarray, origins: np.ndarray, steps: int) -> np.ndarray:
    """``[origins, steps]``, by the `slopes` ``[period or 1, leads, ·]`` on those regressors."""
    values, by_step, by_week, latest = own
    period = len(by_step) - len(values)
    week = len(by_week) - len(values)
    found = np.empty((len(origins), steps))
    means = by_step.shape[1]
    for n, origin in enumerate(origins):
        fitted = slopes[origin % len(slopes)]
        for lead in range(steps):
            t = origin + lead % period
            weekly = by_week[origin + lead % week]
            total = by_step[t, 0] + weekly
            if lead < len(fitted):
                for i in range(1, means):
                    total += fitted[lead, i - 1] * by_step[t, i]
                total += fitted[lead, means - 1] * weekly
                for i in range(latest.shape[1]):
                    total += fitted[lead, means + i] * latest[origin, i]
            found[n, lead] = total
    return found
