"""What the inputs known so far say of the rest of an episode."""

import numpy as np

# Chosen on the fitted days of one market; docs/results.md says how.
_HALF_LIFE, _FLOOR = 15, 0.05  # an episode's weight halves so, down to this share of the latest's
_PRIOR_EPISODES = 30  # the worth of the guess that deviations just fade from step to step
_BEND = 3  # in median deviations: how far out the scale turns from linear to logarithmic
_MOST_SCENARIOS = 512
_MOST_REMEMBERED = 2**24  # numbers
_PENALTIES = 10.0 ** np.arange(-4, 3, 0.5)


class Scenarios:
    """A regression on deviations from each step's mean, plus its past residuals.

    Attributes:
        weights: of the scenarios, which are the latest episodes.
        persistence: the correlation of one step's deviation with the next's.
    """

    def __init__(self, inputs: np.ndarray, forecasts: np.ndarray | None) -> None:
        self._centre = np.median(inputs)
        self._scale = _BEND * (np.median(np.abs(inputs - self._centre)) or inputs.std() or 1.0)
        weights = _FLOOR + 0.5 ** (np.arange(len(inputs))[::-1] / _HALF_LIFE)
        self._all_weights = weights = weights / weights.sum()
        self.weights = weights[-_MOST_SCENARIOS:] / weights[-_MOST_SCENARIOS:].sum()
        self._mean = weights @ self._squeezed(inputs)
        self._deviations = self._squeezed(inputs) - self._mean
        self._forecasts = (
            None if forecasts is None else self._squeezed(forecasts) - self._mean[:, None]
        )

        # A few wild episodes would otherwise set the whole regression.
        roughness = (np.diff(self._deviations, prepend=self._deviations[:, :1]) ** 2).mean(axis=1)
        calm = weights / (1 + roughness / (np.median(roughness) or 1.0))
        calm /= calm.sum()
        seen, count = (self._deviations.T * calm) @ self._deviations, 1 / (calm @ calm)
        spread = np.sqrt(seen.diagonal()) + 1e-12
        steps = np.arange(inputs.shape[1])
        self.persistence = float(
            np.sum(seen.diagonal(1) / spread[1:] / spread[:-1]) / max(steps[-1], 1)
        )
        fading = np.mean(spread**2) * (0.999 * self.persistence) ** np.abs(steps - steps[:, None])
        self._covariance = count * seen + _PRIOR_EPISODES * fading
        self._fits: dict[tuple[int, ...], tuple[np.ndarray, np.ndarray]] = {}

    def __call__(self, step: int, past: np.ndarray, forecast: np.ndarray) -> np.ndarray:
        """Inputs ``[scenarios, H − step]``. `past` ends just before `step`."""
        first, stop = step - len(past), step + len(forecast)
        known = self._squeezed(np.append(past, forecast)) - self._mean[first:stop]
        if sum(residuals.size for _, residuals in self._fits.values()) > _MOST_REMEMBERED:
            self._fits = {}
        if (first, step, stop) not in self._fits:
            self._fits[first, step, stop] = self._fit(first, step, stop)
        slopes, residuals = self._fits[first, step, stop]
        return self._centre + self._scale * np.sinh(self._mean[step:] + known @ slopes + residuals)

    def _fit(self, first: int, step: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The slopes from what is known to the steps from `step` on, and the residuals."""
        known = self._deviations[:, first:stop]
        slopes = np.eye(stop - first)  # onto the inputs themselves, from `first` to `stop`
        if self._forecasts is not None:
            steps = np.arange(step, stop)
            leads = np.minimum(steps - step, self._forecasts.shape[2] - 1)
            shown = self._forecasts[:, steps, leads]
            errors = known[:, step - first :] - shown
            known = np.hstack([known[:, : step - first], shown])
            slopes[:, step - first :] += _ridge(known, errors, self._all_weights)
        onward = np.linalg.solve(
            self._covariance[first:stop, first:stop], self._covariance[first:stop, stop:]
        )
        slopes = np.hstack([slopes[:, step - first :], slopes @ onward])
        return slopes, (self._deviations[:, step:] - known @ slopes)[-_MOST_SCENARIOS:]

    def _squeezed(self, inputs: np.ndarray) -> np.ndarray:
        return np.arcsinh((inputs - self._centre) / self._scale)


def _ridge(X: np.ndarray, Y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Slopes, each column's at the penalty with the least leave-one-out error."""
    root = np.sqrt(weights)[:, None]
    X, Y = (root * (each - weights @ each) for each in (X, Y))
    if not X.any():
        return np.zeros((X.shape[1], Y.shape[1]))
    U, sizes, Vt = np.linalg.svd(X, full_matrices=False)
    kept = sizes**2 / (sizes**2 + _PENALTIES[:, None] * np.mean(sizes**2))  # [penalty, component]
    along = U.T @ Y
    leverage = weights + kept @ (U**2).T
    errors = (((Y - (U * kept[:, None]) @ along) / (1 - leverage[..., None])) ** 2).sum(axis=1)
    return Vt.T @ (kept[errors.argmin(axis=0)].T * along / np.maximum(sizes, 1e-300)[:, None])
