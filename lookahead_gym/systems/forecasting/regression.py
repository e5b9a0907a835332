"""A ridge regression with slopes for each step of the period, shrunk towards pooled ones."""

import numpy as np

_POOLED = 8, 32, 128, 512  # periods' strength of the guess that a step has the slopes of all steps
_RIDGE = 5  # samples' strength of the guess that those are 0
_FOLDS = 3


def shrunk_slopes(
    X: np.ndarray, y: np.ndarray, weights: np.ndarray, phases: int, validates: bool = True
) -> np.ndarray:
    """Fit the slopes ``[phases, features]``.

    If it `validates`, they are shrunk as far as does best on periods that are left out. That
    misleads where a base was itself fitted to all of them, as it is for episodes.
    """
    is_known = ~np.isnan(y)
    weights = np.where(is_known, weights, 0.0) / (weights[is_known].mean() if is_known.any() else 1)
    by_phase = X.reshape(-1, phases, X.shape[1]).transpose(1, 0, 2)
    weighted = by_phase.transpose(0, 2, 1) * weights.reshape(-1, phases).T[:, None]
    targets = np.nan_to_num(y).reshape(-1, phases).T[..., None]
    folds = [slice(first, None, _FOLDS) for first in range(_FOLDS)]
    grams = np.array([weighted[..., own] @ by_phase[:, own] for own in folds])
    sums = np.array([weighted[..., own] @ targets[:, own] for own in folds])
    gram = grams.sum(axis=0)
    total = sums.sum(axis=0)

    typical = gram.sum(axis=0) / max(is_known.sum(), 1)
    ridge = np.diag(typical.diagonal() + 1e-9 * typical.trace() + 1e-12)
    pooled = np.linalg.solve(gram.sum(axis=0) + _RIDGE * ridge, total.sum(axis=0))
    if phases == 1:
        return pooled.T

    def slopes(strength: float, gram: np.ndarray, total: np.ndarray) -> np.ndarray:
        prior = strength * typical + ridge
        return np.linalg.solve(gram + prior, total + prior @ pooled)

    def loss(strength: float) -> float:
        found = slopes(strength, gram - grams, total - sums)
        return float(np.sum(found * (grams @ found - 2 * sums)))

    return slopes(min(_POOLED, key=loss) if validates else _POOLED[1], gram, total)[..., 0]
