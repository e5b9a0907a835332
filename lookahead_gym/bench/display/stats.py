"""Confidence intervals over seeds, over a replay's days, and over the steps of one run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

ENOUGH_SEEDS = 5  # with fewer, an interval is itself too unsure to lean on
ENOUGH_GAIN = 0.95  # a lookahead is long enough if it gets this share of the best gain
_RESAMPLES = 2000
_COSINES = 5  # more would find smaller leads, and be fooled more often by a persistent gap
# Cornish and Fisher's expansion gives 1.45, but a sample understates a heavy tail's skewness.
_PER_SKEWNESS = 2.5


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


class TotalError(NamedTuple):
    """The standard error of a series' sum, and half its 95% interval."""

    stderr: float
    ci95: float


def total_error(values: np.ndarray) -> TotalError:
    """The error of the sum of a series that may be persistent, or have spikes.

    The variance comes from the slowest few cosines, which keep the series' persistence and ignore
    what is bought in one step and sold soon after (Müller, 2007). The t interval is then widened by
    the sum's skewness, since a run that had too few spikes also looks too calm.
    """
    from scipy.fft import dct

    deviations = values - values.mean()
    waves = dct(deviations, norm="ortho")[1 : _COSINES + 1]
    stderr = float(np.sqrt(len(values) * np.mean(waves**2)))
    if not stderr:
        return TotalError(0.0, 0.0)
    deviations /= np.abs(deviations).max()
    skewness = abs(np.sum(deviations**3)) / (deviations @ deviations) ** 1.5
    return TotalError(stderr, stderr * (t_factor(len(waves) + 1) + _PER_SKEWNESS * float(skewness)))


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
