"""What an input that is not shown may be, going by the record."""

from typing import NamedTuple

import numpy as np
import scipy.special

_LATEST_STEPS = 20_000
# Recorded steps that stand for one clock reading. More would blur times that differ.
_FEWEST_ALIKE = 24
_LEVEL = 1e-5  # of the test that inputs depend on the clock, which is made at every round


class InputSample(NamedTuple):
    """Inputs for each of some states in turn, whose weights add up to 1 for each state."""

    owners: np.ndarray
    inputs: np.ndarray
    weights: np.ndarray

    @property
    def starts(self) -> np.ndarray:
        """Where each state's inputs start."""
        return np.flatnonzero(np.diff(self.owners, prepend=-1))


class UnseenInputs:
    """Samples the inputs that were recorded beside states whose clock read the same as a state's.

    Where the clock says nothing of the inputs, all of them serve, which is a larger sample.

    Args:
        states: At least one recorded state.
        inputs: The input that goes with each.
        clock: Marks the entries of a flat state that no action affects, such as the hour.
        are_correlated: Whether the inputs are, in which case the clock is used without a test.
    """

    def __init__(
        self, states: np.ndarray, inputs: np.ndarray, clock: np.ndarray, are_correlated: bool
    ) -> None:
        self._clock = clock
        inputs = inputs[-_LATEST_STEPS:]
        _, firsts, numbers = np.unique(keys_of(inputs), return_index=True, return_inverse=True)
        self._distinct = inputs[firsts]
        readings = self._readings(states[-_LATEST_STEPS:])
        if not (are_correlated or _depend_on(numbers, readings)):
            self._clock = np.zeros_like(clock)
            readings = np.zeros_like(readings)
        order = np.lexsort((numbers, readings))
        self._sorted_readings = readings[order]
        self._numbers = numbers[order]

    def sample(self, states: np.ndarray, size: int, offset: float) -> InputSample:
        """Up to `size` inputs for each state, evenly spaced by size from an `offset` in [0, 1)."""
        readings = self._readings(states)
        first = np.searchsorted(self._sorted_readings, readings)
        stop = np.searchsorted(self._sorted_readings, readings, side="right")
        missing = np.maximum(_FEWEST_ALIKE - (stop - first), 0) // 2
        first = np.maximum(first - missing, 0)
        counts = np.minimum(stop + missing, len(self._numbers)) - first
        size = min(size, counts.max())
        places = first[:, None] + counts[:, None] * (np.arange(size) + offset) / size
        numbers = self._numbers[places.astype(np.int64).clip(max=len(self._numbers) - 1)]
        is_new = np.diff(numbers, prepend=-1) != 0
        repeats = np.diff(is_new.ravel().nonzero()[0], append=numbers.size)
        return InputSample(is_new.nonzero()[0], self._distinct[numbers[is_new]], repeats / size)

    def _readings(self, states: np.ndarray) -> np.ndarray:
        return keys_of(states.reshape(len(states), -1)[:, self._clock])


def _depend_on(numbers: np.ndarray, readings: np.ndarray) -> bool:
    """Whether their means differ between readings by more than chance, by analysis of variance."""
    _, groups, counts = np.unique(readings, return_inverse=True, return_counts=True)
    centred = numbers - numbers.mean()
    between = (np.bincount(groups, centred) ** 2 / counts).sum()
    total = centred @ centred
    if not total or not 1 < len(counts) < len(numbers):
        return False
    freedoms = (len(numbers) - len(counts)) / 2, (len(counts) - 1) / 2
    return bool(scipy.special.betainc(*freedoms, max(1 - between / total, 0)) < _LEVEL)


def keys_of(rows: np.ndarray) -> np.ndarray:
    """A number for each row, which differs between rows that differ. It orders single numbers."""
    flat = rows.reshape(len(rows), rows[0].size)
    # Not a matrix product, whose rounding may depend on a row's place.
    return np.einsum("ni,i->n", flat, np.sin(np.arange(1, flat.shape[1] + 1) ** 1.5))
