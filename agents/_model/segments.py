"""A learner's position in time, counted in segments.

A segment is an episode or, with an infinite horizon, a stretch of steps that serves as one.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.layout import Layout

_SHORTEST_STRETCH = 10  # steps
# An infinite-horizon plan takes many sweeps, so even new findings wait for this much growth.
_LEAST_GROWTH = 1.05


class Segments(ABC):
    """The segments that a learner has played.

    Attributes:
        length: The number of steps in a whole segment.
        finished: The number of finished segments.
        steps: The number of steps in the current one.
        is_open: Whether one has been started and not finished.
    """

    def __init__(self, layout: Layout, length: int) -> None:
        self._layout = layout
        self.length = length
        self.finished = 0
        self.steps = 0
        self.is_open = False

    def start(self, step: int) -> None:
        """Open the first segment after a reset."""
        self.is_open = True
        self.steps = step

    def finish(self) -> None:
        self.is_open = False
        self.finished += 1
        self.steps = 0

    @abstractmethod
    def shows_a_reset(self, obs: Observation) -> bool:
        """Whether the observation alone shows that the environment has just been reset."""

    @abstractmethod
    def follows_a_reset(self, obs: Observation) -> bool:
        """Whether the next step to be learnt from, which starts at `obs`, follows a reset."""

    @abstractmethod
    def follow(self, obs: Observation, next_obs: Observation, terminated: bool) -> None:
        """Take note of where a step starts and ends, before it is counted."""

    @abstractmethod
    def is_full(self) -> bool:
        """Whether the current segment is over, although the episode goes on."""

    @abstractmethod
    def may_replan(self, planned_at: int) -> bool:
        """Whether a new plan is affordable, if the last was made after this many segments."""

    @abstractmethod
    def saved_arrays(self) -> dict[str, np.ndarray]: ...

    @abstractmethod
    def restore(self, arrays: dict[str, np.ndarray], episodes: int) -> None: ...


class _Episodes(Segments):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout, layout.period)

    def shows_a_reset(self, obs: Observation) -> bool:
        is_between_batches = self._layout.protocol == "rolling" or obs["remaining"] == 0
        return obs["step"] == 0 and is_between_batches

    def follows_a_reset(self, obs: Observation) -> bool:
        return self.shows_a_reset(obs)

    def follow(self, obs: Observation, next_obs: Observation, terminated: bool) -> None:
        self.steps = int(obs["step"])

    def is_full(self) -> bool:
        return False

    def may_replan(self, planned_at: int) -> bool:
        return True

    def saved_arrays(self) -> dict[str, np.ndarray]:
        return {}

    def restore(self, arrays: dict[str, np.ndarray], episodes: int) -> None:
        self.finished = episodes


class _Stretches(Segments):
    """Whole periods. A reset shows only as a jump from where the last step ended."""

    def __init__(self, layout: Layout) -> None:
        shortest = max(layout.lookahead, _SHORTEST_STRETCH)
        super().__init__(layout, layout.period * math.ceil(shortest / layout.period))
        self._last_position: tuple[int, int, int] | None = None

    def start(self, step: int) -> None:
        if self._last_position is not None:
            self.finished += 1  # the last window reached into the next segment
        super().start(step)

    def shows_a_reset(self, obs: Observation) -> bool:
        return False

    def follows_a_reset(self, obs: Observation) -> bool:
        return self._layout.position(obs) != self._last_position

    def follow(self, obs: Observation, next_obs: Observation, terminated: bool) -> None:
        self._last_position = None if terminated else self._layout.position(next_obs)

    def is_full(self) -> bool:
        return self.steps == self.length

    def may_replan(self, planned_at: int) -> bool:
        return self.finished >= _LEAST_GROWTH * planned_at

    def saved_arrays(self) -> dict[str, np.ndarray]:
        return {"clock": np.array([self.finished, self.steps])}

    def restore(self, arrays: dict[str, np.ndarray], episodes: int) -> None:
        finished, steps = arrays["clock"]
        self.finished = checks.integer("segments", finished)
        self.steps = checks.integer("steps", steps, 0, self.length - 1)


def segments_for(layout: Layout) -> Segments:
    return _Episodes(layout) if layout.objective.is_finite else _Stretches(layout)
