"""Fixed points of a Bellman operator: the values of an infinite-horizon problem.

With a discount the operator is a contraction. Without one, the smallest and the largest change that
it makes bracket the gain, whatever values it is given. Any way of guessing the values is therefore
safe. The one used is Anderson acceleration, with damped steps as a fallback for periodic chains.
"""

import itertools
from collections.abc import Callable

import numpy as np

from lookahead_gym._base.progress import tracked

_MEMORY = 8
_MOST_REMEMBERED = 2**25  # sweeps, and numbers
_DAMPING = 0.7
_PATIENCE = 12  # sweeps without progress
_MOST_SWEEPS = 200_000
_USUAL_SWEEPS = 60


def fixed_point(
    sweep: Callable[[np.ndarray], np.ndarray],
    values: np.ndarray,
    discount: float,
    tolerance: float,
    progress: bool = False,
) -> tuple[np.ndarray, float]:
    """Values that `sweep` leaves as they are, or with no discount raises all alike, and that rise.

    The last call of `sweep` is on those values. `discount` is by how much it contracts.
    """
    guesses = _Anderson(values.size)
    best = np.inf
    safe = values
    waited = 0
    plain_for = 0
    before = np.zeros(values.shape)
    stride = _DAMPING
    for count in tracked(itertools.count(), "Sweeping", _USUAL_SWEEPS, progress):
        change = sweep(values) - values
        low, high = float(change.min()), float(change.max())
        rise = (low + high) / 2 if discount == 1 else 0.0
        error = max(high - rise, rise - low)
        rounding = 2e-15 * max(float(values.max()), -float(values.min()), abs(high))
        if error <= max(tolerance * (1 if discount == 1 else 1 - discount), rounding):
            return values, rise
        if count > _MOST_SWEEPS or stride > 1e9:
            break
        change -= change.mean() if discount == 1 else 0.0
        if plain_for:
            # Where sweeps only repeat a change, some choice lies far off, or none ever comes.
            is_stalled = np.abs(change - before).max() <= 1e-4 * error
            stride = 2 * stride if is_stalled else _DAMPING
            values = safe = values + stride * change
            best = error
            before = change
            if not is_stalled:
                plain_for -= 1
            continue
        waited += 1
        if error < 0.99 * best:
            best = error
            safe = values + _DAMPING * change
            waited = 0
        if waited > _PATIENCE or error > 1e3 * best:
            values = safe
            waited = 0
            plain_for = 2 * _PATIENCE + count // 2
            guesses = _Anderson(values.size)
        else:
            values = guesses.next(values.ravel(), change.ravel()).reshape(values.shape)
    if discount < 1:
        raise ValueError(f"the values do not settle at discount={discount}; use a smaller one")
    raise ValueError(
        "the average reward depends on the state that play starts in, since some states cannot "
        "reach others; pass a discount under 1, or a horizon"
    )


class _Anderson:
    """Combines the latest sweeps so that their changes cancel as far as they can."""

    def __init__(self, size: int) -> None:
        kept = int(np.clip(_MOST_REMEMBERED // size, 1, _MEMORY))
        self._steps, self._changes = np.empty((2, kept, size))
        self._products = np.zeros((kept, kept))
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._count = 0

    def next(self, values: np.ndarray, change: np.ndarray) -> np.ndarray:
        swept = values + change
        last = self._last
        self._last = swept, change
        if last is None:
            return swept
        slot = self._count % len(self._steps)
        kept = min(self._count + 1, len(self._steps))
        self._count += 1
        np.subtract(swept, last[0], out=self._steps[slot])
        np.subtract(change, last[1], out=self._changes[slot])
        changes = self._changes[:kept]
        self._products[slot, :kept] = self._products[:kept, slot] = changes @ changes[slot]
        products = self._products[:kept, :kept].copy()
        products.flat[:: kept + 1] += (
            1e-10 * products.diagonal() + 1e-14 * (change @ change) + 1e-300
        )
        return swept - np.linalg.solve(products, changes @ change) @ self._steps[:kept]
