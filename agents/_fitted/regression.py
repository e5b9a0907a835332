"""Least squares on pairs of states whose targets come from the same inputs.

The mean of a pair's errors carries the inputs' noise. Their difference, which is what chooses
actions, has less, and so it weighs more.
"""

import numpy as np

# Of the variance of a pair's mean error. Less would trust the differences more, and learn the
# values' level more slowly, which decides whether to risk termination.
_LEAST_VARIANCE = 0.03
# Examples from one episode are alike, so they tell only as much as one in so many would.
_ALIKE = 10
_RIDGE = 1e-9
_MOST_COLUMNS = 256  # beyond which solving is slow, and the examples too few to trust it


class PairedRegression:
    """Linear regression on standardised columns ``[N, 2, columns]``, weighted by pair."""

    def __init__(self, columns: np.ndarray, weights: np.ndarray) -> None:
        self._weights = weights[:, None, None]
        self._size = columns.shape[2]
        self._used = np.flatnonzero(columns.any(axis=(0, 1)))
        if len(self._used) > _MOST_COLUMNS:
            self._used = self._used[:0]
        self._design = np.concatenate([np.ones((len(columns), 2, 1)), columns[..., self._used]], 2)

    def residual_spread(self, targets: np.ndarray) -> np.ndarray:
        """The size of what a linear fit leaves of ``[N, 2, outputs]`` targets."""
        centred = targets - np.median(targets, axis=(0, 1))
        coefficients, _ = self._solved(centred, np.eye(2))
        _, (spread,) = centres_and_spreads((centred - self._design @ coefficients).reshape(-1, 1))
        return spread

    def correction(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The offsets and slopes that remove the mean error, and any trend that is not noise."""
        mean = np.average(errors.mean(axis=1), 0, self._weights.ravel() ** 2)
        centred = errors - mean
        mixing = whitening(self._weights * centred.mean(axis=2, keepdims=True))
        coefficients, explained = self._solved(centred, mixing)
        by_chance = _ALIKE * self._design.shape[2] / len(errors)
        coefficients *= 1 - by_chance / max(explained, by_chance)
        slopes = np.zeros((self._size, errors.shape[2]))
        slopes[self._used] = coefficients[1:]
        return mean + coefficients[0], slopes

    def _solved(self, targets: np.ndarray, mixing: np.ndarray) -> tuple[np.ndarray, float]:
        """The coefficients, and the share of the targets' sum of squares that they explain."""
        design, wanted = (
            (self._weights * (mixing @ each)).reshape(-1, each.shape[2])
            for each in (self._design, targets)
        )
        products = design.T @ design
        products += _RIDGE * products.diagonal().max() * np.eye(len(products))
        coefficients = np.linalg.solve(products, design.T @ wanted)
        total = (wanted**2).sum()
        return coefficients, ((design @ coefficients) ** 2).sum() / total if total else 0.0


def whitening(errors: np.ndarray) -> np.ndarray:
    """The matrix of generalised least squares for errors ``[N, 2, outputs]``, once flattened.

    It weighs three parts: a pair's mean, the difference between the twins, and those between the
    outputs, which choose batch lengths.
    """
    outputs = errors.shape[2]
    of_pair = np.full((2 * outputs, 2 * outputs), 1 / (2 * outputs))
    of_twin = np.kron(np.eye(2), np.full((outputs, outputs), 1 / outputs))
    parts = np.array([of_pair, of_twin - of_pair, np.eye(2 * outputs) - of_twin])
    variances = ((errors.reshape(len(errors), -1) @ parts) ** 2).mean(axis=(1, 2))
    variances[0] = variances[:2].max() or 1.0
    variances = np.maximum(variances, _LEAST_VARIANCE * variances[0])
    return np.tensordot(variances**-0.5, parts, axes=1)


def centres_and_spreads(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's median, and the size of the other values' deviations, but for outliers."""
    centres = np.median(rows, axis=0)
    deviations = np.sort(np.abs(rows - centres), axis=0)
    counts = (deviations > 1e-12 * np.abs(centres)).sum(axis=0)  # less is rounding
    largest = deviations[len(rows) - 1 - counts // 10, np.arange(len(centres))]
    return centres, np.where(counts, largest / 1.645, 0)  # a normal's standard deviation
