"""What the network reads: a state's features, and the last input if that says what comes next."""

import numpy as np
from gymnasium import spaces

from lookahead_gym._base import limits
from lookahead_gym.agents._fitted.record import Record
from lookahead_gym.model.actions import bounds_of
from lookahead_gym.model.exogenous.checked import CheckedMDP

# Of a ``Discrete`` space that is one-hot too. More would tell more values apart, and be slower.
_MOST_STATES = 512
_MOST_INPUTS = 32
# An entry of a state that is never negative, and may exceed this, is read on a logarithmic scale
# too, as wealth needs. For a signed one that would only add a kink at 0.
_WIDE = 1000
# A weaker correlation is worth less than the noise that the input would add to the values.
_LEAST_CORRELATION = 0.1
_STANDARD_ERRORS = 5
_TESTED_STEPS = 5000
_TESTED_COLUMNS = 64


class Columns:
    """Turns states, and the inputs that led to them, into rows of numbers.

    Attributes:
        has_inputs: Whether the inputs have proved to be correlated. Until then their columns are 0.
        size: The number of columns.
    """

    def __init__(self, problem: CheckedMDP) -> None:
        self._problem = problem
        self.has_inputs = False
        low, high = bounds_of(problem.state_space)
        self._wide = np.flatnonzero((low >= 0) & (high > _WIDE))
        of_a_state = problem.states.size + _levels(problem.state_space, _MOST_STATES)
        of_a_state += len(self._wide)
        of_an_input = problem.inputs.size + _levels(problem.input_space, _MOST_INPUTS)
        self._of_state = problem.n_features or of_a_state
        self.size = self._of_state + of_an_input
        advice = "give the problem fewer features, or a smaller input"
        limits.FEATURES.check(self.size, "what FittedSearch's network reads", advice)

    def __call__(self, states: np.ndarray, last_inputs: np.ndarray | None) -> np.ndarray:
        problem = self._problem
        columns = np.zeros((len(states), self.size))
        if problem.n_features:
            columns[:, : self._of_state] = problem.features(states)
        else:
            numbers = _numbers(problem.state_space, states, _MOST_STATES)
            columns[:, : self._of_state] = np.hstack([numbers, np.arcsinh(numbers[:, self._wide])])
        if self.has_inputs and last_inputs is not None:
            columns[:, self._of_state :] = _numbers(problem.input_space, last_inputs, _MOST_INPUTS)
        return columns

    def look_for_correlation(self, record: Record) -> None:
        """Set `has_inputs` if any part of an input, or its size, predicts any part of the next."""
        places = record.is_followed.nonzero()[0][-_TESTED_STEPS:]
        if self.has_inputs or len(places) < _STANDARD_ERRORS**2:
            return
        before, after = (self._scores(record.steps.inputs[each]) for each in (places, places + 1))
        strongest = np.abs(before.T @ after).max() / len(places)
        by_chance = _STANDARD_ERRORS / np.sqrt(len(places))
        self.has_inputs = bool(strongest > max(_LEAST_CORRELATION, by_chance))

    def _scores(self, inputs: np.ndarray) -> np.ndarray:
        numbers = _numbers(self._problem.input_space, inputs, _MOST_INPUTS)
        numbers = numbers[:, :: 1 + numbers.shape[1] // _TESTED_COLUMNS]
        clipped = _standardised(numbers).clip(-2, 2)  # so that a few spikes do not decide
        return _standardised(np.hstack([clipped, np.abs(clipped)]))


def _levels(space: spaces.Space, most: int) -> int:
    """The number of one-hot columns."""
    return int(space.n) if isinstance(space, spaces.Discrete) and space.n <= most else 0


def _numbers(space: spaces.Space, rows: np.ndarray, most: int) -> np.ndarray:
    """An element's entries, and then its one-hot columns: it may be a quantity or a label."""
    numbers = rows.reshape(len(rows), -1).astype(float)
    if isinstance(space, spaces.Discrete) and _levels(space, most):
        return np.hstack([numbers, numbers == space.start + np.arange(space.n)])
    return numbers


def _standardised(numbers: np.ndarray) -> np.ndarray:
    spreads = np.where(np.ptp(numbers, axis=0) > 0, numbers.std(axis=0), np.inf)
    return (numbers - numbers.mean(axis=0)) / spreads
