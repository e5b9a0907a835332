"""An input's seasonal cycle: an episode, or the period of a continuing history."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

_HALF_LIFE = 15  # periods, in which the weight of a period's errors halves
_MEMORY = 60  # periods, in which their weight in the regression halves
_FLOOR = 0.05  # the least weight of a period, as a share of the latest's


@functools.lru_cache(maxsize=512)
def by_age(count: int) -> np.ndarray:
    """The weights of this many periods, the latest first."""
    weights = _FLOOR + 0.5 ** (np.arange(count) / _HALF_LIFE)
    return weights / weights.sum()


@dataclass(frozen=True)
class Cycle(ABC):
    """How an input repeats.

    Attributes:
        period: The number of steps after which its pattern repeats.
        week: A multiple of `period`, after which a second pattern does.
        drift: The rate at which its base moves.
    """

    period: int
    week: int
    drift: float

    is_continuing: ClassVar[bool]

    @abstractmethod
    def sample_weights(self, count: int) -> np.ndarray:
        """The weight in the regression of each of `count` steps, the oldest first."""

    @abstractmethod
    def base_weights(self, count: int) -> np.ndarray:
        """The weight in the first base of each of `count` periods, the oldest first."""

    @abstractmethod
    def is_in_reach(self, steps: np.ndarray, leads: Any) -> Any:
        """Whether what comes `leads` after these steps can be forecast from them."""

    @abstractmethod
    def fitted_leads(self, step: int, shown: int) -> int:
        """The number of leads to fit a blend for, if a forecast of `shown` steps starts here."""


class EpisodicCycle(Cycle):
    """Each period is an episode, which starts afresh."""

    is_continuing = False

    def __init__(self, horizon: int) -> None:
        super().__init__(period=horizon, week=horizon, drift=0.0)

    def sample_weights(self, count: int) -> np.ndarray:
        return np.ones(count)

    def base_weights(self, count: int) -> np.ndarray:
        return by_age(count)[::-1]

    def is_in_reach(self, steps: np.ndarray, leads: Any) -> Any:
        return steps % self.period + leads < self.period

    def fitted_leads(self, step: int, shown: int) -> int:
        # All forecasts that run to the episode's end share one fit.
        return self.period if step % self.period + shown == self.period else shown


class ContinuingCycle(Cycle):
    """Each period leads into the next, and old ones count for less."""

    is_continuing = True

    def sample_weights(self, count: int) -> np.ndarray:
        ages = np.arange(count // self.period)[::-1] / (_MEMORY * max(7 / self.period, 1))
        return (_FLOOR + 0.5**ages).repeat(self.period)

    def base_weights(self, count: int) -> np.ndarray:
        # The base starts at the history's start, and drifts from there.
        return (1 - self.drift) ** np.arange(count).clip(max=1000)

    def is_in_reach(self, steps: np.ndarray, leads: Any) -> Any:
        return True

    def fitted_leads(self, step: int, shown: int) -> int:
        return shown
