"""Intervals over seeds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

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


def interquartile_mean(strata: Sequence[Sequence[float]]) -> tuple[float, Any, Any]:
    """The mean of the middle half of all values, and the ends of its 95% interval.

    The percentile bootstrap resamples within each stratum, as Agarwal et al. (2021) advise for
    the seeds of each environment. With one value a stratum, the ends are None.
    """
    from scipy.stats import trim_mean

    centre = float(trim_mean(np.concatenate(strata), 0.25))
    if max(map(len, strata)) == 1:
        return centre, None, None
    rng = np.random.default_rng(0)
    resampled = np.hstack([rng.choice(values, (_RESAMPLES, len(values))) for values in strata])
    low, high = np.quantile(trim_mean(resampled, 0.25, axis=1), [0.025, 0.975])
    return centre, float(low), float(high)
