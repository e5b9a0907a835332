"""The distribution of a system's input, as values and probabilities for each step."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.model.outcomes import TOLERANCE, check_size

_TAIL = 1e-9  # the mass of an unbounded tail, which is moved to the last value kept
_MOST_VALUES = 100_000


def read_distributions(distribution: Any, pairs: int) -> tuple[list[dict[Any, float]], bool]:
    """Each step's possible inputs with their probabilities, and whether a list was given.

    They are refused as soon as they are too many for a model with this many state-action `pairs`.
    """
    if hasattr(distribution, "cdf") and np.ndim(distribution.support()[0]):
        shape = np.shape(distribution.support()[0])
        steps = shape[0]
        distribution = _one_per_step(distribution, shape)
    else:
        steps = len(distribution) if isinstance(distribution, Sequence | np.ndarray) else 1
    is_listed = isinstance(distribution, Iterable) and not isinstance(distribution, Mapping)
    distributions = []
    for each in distribution if is_listed else [distribution]:
        distributions.append(_of_scipy(each) if hasattr(each, "cdf") else each)
        if isinstance(latest := distributions[-1], Mapping):
            possible = sum(probability != 0 for probability in latest.values())
            check_size(max(steps, len(distributions)), possible, pairs)
    if not distributions or not all(isinstance(each, Mapping) and each for each in distributions):
        raise ValueError(
            "law must be a dict from inputs to probabilities, a discrete distribution from "
            "scipy.stats, or a list of one per step"
        )
    return [
        _possible(each, f" at step {h}" if is_listed else "")
        for h, each in enumerate(distributions)
    ], is_listed


def _one_per_step(distribution: Any, shape: tuple[int, ...]) -> Iterator[Any]:
    """Split a SciPy distribution whose parameters are arrays."""
    if len(shape) > 1 or not hasattr(distribution, "dist"):
        raise ValueError("law has arrays for its parameters; give a list with one law per step")
    return (
        distribution.dist(
            *(np.broadcast_to(each, shape)[h] for each in distribution.args),
            **{key: np.broadcast_to(each, shape)[h] for key, each in distribution.kwds.items()},
        )
        for h in range(shape[0])
    )


def _of_scipy(distribution: Any) -> dict[Any, float]:
    values = _support(distribution) if hasattr(distribution, "pmf") else None
    if values is None or not distribution.pmf(values).sum() >= 0.99:
        raise ValueError(
            f"law must be discrete, with nearly all its mass on at most {_MOST_VALUES:,} values; "
            "otherwise give a dict such as dict.fromkeys(law.ppf((np.arange(50) + 0.5) / 50), "
            "1 / 50)"
        )
    probs = distribution.pmf(values)
    probs[0] = distribution.cdf(values[0])
    probs[-1] += max(1 - probs.sum(), 0)
    values = values if (values % 1).any() else values.astype(int)
    return dict(zip(values.tolist(), probs.tolist(), strict=True))


def _support(distribution: Any) -> np.ndarray | None:
    """The values to keep, or None if there are too many."""
    low, high = distribution.support()
    listed = getattr(getattr(distribution, "dist", distribution), "xk", None)
    if listed is not None:
        return listed + (low - listed.min())  # which adds its `loc`
    if high - low < _MOST_VALUES:
        return np.arange(low, high + 1)
    inverse = getattr(distribution, "ppf", None) or distribution.icdf
    # SciPy finds some quantiles by summing up to them, so a heavy tail must be refused first.
    median = inverse(0.5)
    windows = (median + np.arange(-width, width) for width in (100, 3000, _MOST_VALUES))
    if not any(distribution.pmf(each).sum() > 1 - 10 * _TAIL for each in windows):
        return None
    low = low if median - low < _MOST_VALUES / 2 else inverse(_TAIL)
    high = inverse(1 - _TAIL)
    return np.arange(low, high + 1) if high - low < _MOST_VALUES else None


def _possible(distribution: Mapping[Any, float], where: str) -> dict[Any, float]:
    probs = {
        x: checks.number(f"the probability of {x!r}{where}", p, 0, 1)
        for x, p in distribution.items()
    }
    if abs(sum(probs.values()) - 1) > TOLERANCE:
        raise ValueError(f"the probabilities in law{where} sum to {sum(probs.values()):.7g}, not 1")
    return {x: p for x, p in probs.items() if p}
