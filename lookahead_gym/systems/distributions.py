"""The distribution of a system's input, as values and probabilities for each step."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.model.outcomes import TOLERANCE

_TAIL = 1e-9  # the mass of an unbounded tail, which is moved to the last value kept
_MOST_VALUES = 100_000


def read_distributions(distribution: Any) -> tuple[list[dict[Any, float]], bool]:
    """Each step's possible inputs with their probabilities, and whether a list was given."""
    is_listed = isinstance(distribution, Iterable) and not isinstance(distribution, Mapping)
    distributions = [
        _of_scipy(each) if hasattr(each, "cdf") else each
        for each in (distribution if is_listed else [distribution])
    ]
    if not distributions or not all(isinstance(each, Mapping) and each for each in distributions):
        raise ValueError(
            "law must be a dict from inputs to probabilities, a discrete distribution from "
            "scipy.stats, or a list of one per step"
        )
    return [
        _possible(each, f" at step {h}" if is_listed else "")
        for h, each in enumerate(distributions)
    ], is_listed


def _of_scipy(distribution: Any) -> dict[Any, float]:
    low, high = distribution.support() if hasattr(distribution, "pmf") else (np.nan, np.nan)
    inverse = getattr(distribution, "ppf", None) or distribution.icdf
    low = low if np.isfinite(low) else inverse(_TAIL)
    high = high if np.isfinite(high) else inverse(1 - _TAIL)
    listed = getattr(getattr(distribution, "dist", distribution), "xk", None)
    values = np.arange(low, high + 1) if listed is None and high - low < _MOST_VALUES else listed
    if (
        np.isnan(low)
        or values is None
        or not hasattr(distribution, "pmf")
        or distribution.pmf(values).sum() < 0.99
    ):
        raise ValueError(
            f"law must be discrete, with at most {_MOST_VALUES:,} values; for a continuous"
            " distribution, give a dict such as dict.fromkeys(law.ppf((np.arange(50) + 0.5) / 50),"
            " 1 / 50)"
        )
    probs = distribution.pmf(values)
    probs[0] = distribution.cdf(values[0])
    probs[-1] += max(1 - probs.sum(), 0)
    values = values if (values % 1).any() else values.astype(int)
    return dict(zip(values.tolist(), probs.tolist(), strict=True))


def _possible(distribution: Mapping[Any, float], where: str) -> dict[Any, float]:
    probs = {
        x: checks.number(f"the probability of {x!r}{where}", p, 0, 1)
        for x, p in distribution.items()
    }
    if abs(sum(probs.values()) - 1) > TOLERANCE:
        raise ValueError(f"the probabilities in law{where} sum to {sum(probs.values()):.7g}, not 1")
    return {x: p for x, p in probs.items() if p}
