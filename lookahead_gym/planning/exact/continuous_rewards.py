"""The exact value of one step of lookahead when rewards are continuous."""

import functools
import itertools

import numpy as np

from lookahead_gym._base.limits import TooLargeError

_MOST_PIECES = 512


_quadrature = functools.cache(np.polynomial.legendre.leggauss)


def expected_best_action(pairs: np.ndarray, next_values: np.ndarray) -> float:
    """E[max over a of r + V(s′)] for one state's outcome records ``[A, K]``.

    Each group's best has a piecewise linear distribution function. Groups are independent, so the
    overall best has their product, a piecewise polynomial that Gauss–Legendre integrates exactly.
    """
    if pairs.size * len(pairs) > _MOST_PIECES:
        raise TooLargeError('too many continuous outcomes to plan exactly; use method="sample"')
    labels = pairs["group"][:, 0]
    groups = [_pieces(pairs[labels == label], next_values) for label in np.unique(labels)]
    knots = np.unique(np.concatenate([_knots(low, rise) for _, low, rise in groups]))
    nodes, weights = _quadrature(len(groups) // 2 + 1)
    half = np.diff(knots)[:, None] / 2
    y = (knots[:-1, None] + half * (1 + nodes))[..., None, None]
    below = np.ones(y.shape[:2])
    for probability, low, rise in groups:
        share = np.where(rise > 0, (y - low) / np.where(rise > 0, rise, 1), y >= low)
        below *= share.clip(0, 1).min(axis=-1) @ probability
    return float(knots[0] + np.sum(half * weights * (1 - below)))


def _pieces(
    pairs: np.ndarray, next_values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut a noise group's draw wherever an outcome changes.

    On piece j, the i-th pair's r + V(s′) rises linearly from ``low[j, i]`` by ``rise[j, i]``.
    Returns the pieces' probabilities, `low` and `rise`.
    """
    cuts = np.unique(np.append(pairs["cumulative"], 0))
    k = (pairs["cumulative"] <= cuts[:-1, None, None]).sum(axis=-1)
    taken = pairs[np.arange(len(pairs)), k]
    slope = taken["width"] / taken["probability"]
    into = cuts[:-1, None] - (taken["cumulative"] - taken["probability"])
    probability = np.diff(cuts)
    low = taken["reward"] + next_values[taken["next_state"]] + slope * into
    return probability, low, slope * probability[:, None]


def _knots(low: np.ndarray, rise: np.ndarray) -> np.ndarray:
    """Where a group's distribution function may bend: the lines' ends and crossings."""
    knots = [low.ravel(), (low + rise).ravel()]
    for i, j in itertools.combinations(range(low.shape[1]), 2):
        apart = rise[:, i] - rise[:, j]
        at = ((low[:, j] - low[:, i]) / np.where(apart == 0, 1, apart)).clip(0, 1)
        knots.append(low[:, i] + rise[:, i] * at)
    return np.concatenate(knots)
