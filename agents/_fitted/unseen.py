"""The inputs that a step may have when it is not shown, going by the record."""

from typing import NamedTuple

import numpy as np

from lookahead_gym.agents._fitted.record import RecordedSteps

_LATEST_STEPS = 20_000
# Recorded steps that stand for one clock reading. More would blur times that differ.
_FEWEST_ALIKE = 24


class InputSample(NamedTuple):
    """Inputs for each of some states in turn, whose weights add up to 1 for each state."""

    owners: np.ndarray
    inputs: np.ndarray
    weights: np.ndarray


class UnseenInputs:
    """Samples the inputs of recorded steps whose clock read the same as a state's.

    Args:
        steps: The record, which has at least one step.
        clock: Marks the entries of a flat state that say what the input will be, and that no action
            affects, such as the hour. If it marks none, every recorded step serves.
    """

    def __init__(self, steps: RecordedSteps, clock: np.ndarray) -> None:
        self._clock = clock
        inputs = steps.inputs[-_LATEST_STEPS:]
        _, firsts, numbers = np.unique(keys_of(inputs), return_index=True, return_inverse=True)
        self._distinct = inputs[firsts]
        readings = self._readings(steps.states[-_LATEST_STEPS:])
        order = np.lexsort((numbers, readings))
        self._sorted_readings = readings[order]
        self._numbers = numbers[order]

    def sample(self, states: np.ndarray, size: int, rng: np.random.Generator) -> InputSample:
        """Up to `size` inputs for each state. They are evenly spaced in their order of size."""
        readings = self._readings(states)
        first = np.searchsorted(self._sorted_readings, readings)
        stop = np.searchsorted(self._sorted_readings, readings, side="right")
        missing = np.maximum(_FEWEST_ALIKE - (stop - first), 0) // 2
        first = np.maximum(first - missing, 0)
        counts = np.minimum(stop + missing, len(self._numbers)) - first
        size = min(size, counts.max())
        places = first[:, None] + counts[:, None] * (np.arange(size) + rng.random()) / size
        numbers = self._numbers[places.astype(np.int64).clip(max=len(self._numbers) - 1)]
        is_new = np.diff(numbers, prepend=-1) != 0
        repeats = np.diff(is_new.ravel().nonzero()[0], append=numbers.size)
        return InputSample(is_new.nonzero()[0], self._distinct[numbers[is_new]], repeats / size)

    def _readings(self, states: np.ndarray) -> np.ndarray:
        return keys_of(states.reshape(len(states), -1)[:, self._clock])


def keys_of(rows: np.ndarray) -> np.ndarray:
    """A number for each row, which differs between rows that differ. It orders single numbers."""
    flat = rows.reshape(len(rows), rows[0].size)
    # Not a matrix product, whose rounding may depend on a row's place.
    return np.einsum("ni,i->n", flat, np.sin(np.arange(1, flat.shape[1] + 1) ** 1.5))
