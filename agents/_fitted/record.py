"""The inputs that an agent has been shown, from which it imagines other episodes."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.model.exogenous.checked import CheckedMDP

_MOST_STEPS = 200_000
_MOST_BYTES = 2**28
# In its first steps a time needs several inputs. With one, all replays would visit the same states.
_FIRST_STEPS = 1000
_FEWEST_AT_FIRST = 8


class RecordedSteps(NamedTuple):
    """Real steps whose input was shown, in the order in which they were played.

    Attributes:
        states: The state before each.
        inputs: Its input.
        times: The number of steps before it in its episode.
    """

    states: np.ndarray
    inputs: np.ndarray
    times: np.ndarray


class Record:
    """The latest real steps. A place is the number of one of them.

    Attributes:
        steps: Those up to the last `update`.
        is_followed: For each, whether the next place has the next step of its episode.
    """

    def __init__(self, problem: CheckedMDP) -> None:
        size = problem.states.nbytes + problem.inputs.nbytes
        self._most = min(_MOST_STEPS, max(_MOST_BYTES // size, 1))
        self._new: list[tuple[np.ndarray, np.ndarray, int]] = []
        states, inputs = (
            np.zeros((0, *each.shape), each.dtype) for each in (problem.states, problem.inputs)
        )
        self._replace(RecordedSteps(states, inputs, np.zeros(0, np.int64)))

    def __len__(self) -> int:
        return len(self.steps.times)

    def add(self, state: np.ndarray, shown: np.ndarray, time: int) -> None:
        """Note a step. It is in `steps` after the next `update`."""
        self._new.append((state, shown, time))

    def with_new_steps(self) -> RecordedSteps:
        if not self._new:
            return self.steps
        new = map(np.array, zip(*self._new, strict=True))
        return RecordedSteps(*map(np.concatenate, zip(self.steps, new, strict=True)))

    def update(self) -> int:
        """Take in the new steps. Returns the number of old ones that had to make room."""
        steps = self.with_new_steps()
        dropped = max(len(steps.times) - self._most, 0)
        self._replace(RecordedSteps(*(each[dropped:] for each in steps)))
        return dropped

    def restore(self, steps: RecordedSteps, old: int) -> None:
        """Take what `with_new_steps` gave, of which the first `old` were not new."""
        if not len(steps.states) == len(steps.inputs) == len(steps.times):
            raise ValueError("its recorded states, inputs and times differ in number")
        checks.index_array("record.times", steps.times, 0, 2**62)
        steps = RecordedSteps(
            *(new.astype(own.dtype) for new, own in zip(steps, self.steps, strict=True))
        )
        self._replace(RecordedSteps(*(each[:old] for each in steps)))
        self._new = list(zip(*(each[old:] for each in steps), strict=True))

    def _replace(self, steps: RecordedSteps) -> None:
        self.steps = steps
        self._new = []
        self.is_followed = np.append(np.diff(steps.times) == 1, False)
        self._by_time = np.argsort(steps.times, kind="stable")
        self._sorted_times = steps.times[self._by_time]

    def places_at(self, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each time, a random place with that time, or any place if there are too few.

        Inputs may depend on the time, so a replay keeps to it where it can.
        """
        first = np.searchsorted(self._sorted_times, times)
        stop = np.searchsorted(self._sorted_times, times, side="right")
        is_missing = stop - first < (_FEWEST_AT_FIRST if len(self) < _FIRST_STEPS else 1)
        first[is_missing] = 0
        stop[is_missing] = len(self)
        return self._by_time[rng.integers(first, stop)]

    def stretches(
        self, first: np.ndarray, times: np.ndarray, length: int, rng: np.random.Generator
    ) -> np.ndarray:
        """``[N, length]`` places from `first` on. Each keeps to its episode as far as it goes."""
        places = np.empty((len(first), length), np.int64)
        places[:, 0] = first
        for lead in range(1, length):
            before = places[:, lead - 1]
            elsewhere = self.places_at(times + lead, rng)
            places[:, lead] = np.where(self.is_followed[before], before + 1, elsewhere)
        return places
