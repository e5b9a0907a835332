"""Confidence intervals over seeds, over a replay's days, and over the steps of one run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

ENOUGH_SEEDS = 5  # with fewer, an interval is itself too unsure to lean on
_RESAMPLES = 2000


def t_factor(count: float) -> float:
    """What turns the standard error of this many values into half a 95% interval."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 0.975))


def mean_interval(values: ArrayLike) -> tuple[Any, Any]:
    """The mean along the first axis, and the half-width of its 95% t interval (None for one)."""
    array = np.asarray(values, float)
    count = len(array)
    if count == 1:
        return array[0], None
    return array.mean(axis=0), t_factor(count) * array.std(axis=0, ddof=1) / count**0.5


def blocks_of(steps: int, period: int) -> int:
    """Into how many pieces `total_error` cuts a run: each of two periods, if there is room."""
    return min(steps, max(min(steps // (2 * period), int(steps**0.5), 20), 4))


def total_error(values: np.ndarray, period: int) -> float:
    """The standard error of the sum of an autocorrelated series, by the method of batch means.

    Blocks end where periods do. Otherwise energy that is bought in one block and sold in the next
    would count as noise.
    """
    count = blocks_of(len(values), period)
    size = period if len(values) >= count * period else 1
    edges = np.linspace(0, len(values) // size, count + 1)[:-1].astype(int) * size
    sums = np.add.reduceat(values - values.mean(), edges)
    return float(np.sqrt(sums @ sums * count / max(count - 1, 1)))


def half_width(*sources: ArrayLike) -> float | None:
    """Half the 95% interval of a mean that varies over several sources, such as seeds and days.

    Their variances add up, with Welch and Satterthwaite's degrees of freedom.
    """
    arrays = [array for each in sources if len(array := np.asarray(each, float)) > 1]
    if not arrays:
        return None
    variances = np.array([each.var(ddof=1) / len(each) for each in arrays])
    if not variances.any():
        return 0.0
    freedom = 1 / np.sum((variances / variances.sum()) ** 2 / [len(each) - 1 for each in arrays])
    return t_factor(freedom + 1) * float(variances.sum()) ** 0.5


def interquartile_mean(strata: Sequence[Sequence[float]]) -> tuple[float, Any, Any]:
    """The mean of the middle half of all values, and the ends of its 95% interval.

    Every stratum weighs the same, however many values it has. The percentile bootstrap resamples
    within each, as Agarwal et al. (2021) advise for the seeds of each environment. With one value
    a stratum, the ends are None.
    """
    weights = np.concatenate(
        [np.full(len(values), 1 / len(values) / len(strata)) for values in strata]
    )
    centre = float(_middle_half(np.concatenate(strata), weights))
    if max(map(len, strata)) == 1:
        return centre, None, None
    rng = np.random.default_rng(0)
    resampled = np.hstack([rng.choice(values, (_RESAMPLES, len(values))) for values in strata])
    low, high = np.quantile(_middle_half(resampled, weights), [0.025, 0.975])
    return centre, float(low), float(high)


def _middle_half(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    order = values.argsort()
    inside = np.diff(weights[order].cumsum(axis=-1).clip(0.25, 0.75), prepend=0.25)
    return (inside * np.take_along_axis(values, order, -1)).sum(axis=-1) / inside.sum(axis=-1)
