"""How rewards are summed: over a finite horizon, with a discount, or as an average per step.

Code that depends on that choice asks an `Objective`, so that the unit of a return, the index of
the next step and the meaning of an episode's end are each defined once.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

# Deep RL algorithms need a discount below 1 on a task that never terminates.
AVERAGE_REWARD_GAMMA = 0.99
_NEGLIGIBLE = 1e-5  # the weight of a reward beyond the effective horizon


class EpisodeEnd(NamedTuple):
    """Gymnasium's two flags on an episode's last step."""

    terminated: bool
    truncated: bool


@dataclass(frozen=True)
class Objective(ABC):
    """What a policy maximises.

    Attributes:
        period: The number of steps that a plan has tables for: the horizon H, or the period P
            after which an infinite-horizon problem repeats.
        discount: The factor on the next step's value in a Bellman backup.
    """

    period: int
    discount: float = 1.0

    is_finite: ClassVar[bool] = False
    is_average: ClassVar[bool] = False
    unit: ClassVar[str]  # what a return or a value is, in words
    episode_end: ClassVar[EpisodeEnd]
    less_work: ClassVar[str]  # what makes a simulation of its value shorter, in words

    @property
    @abstractmethod
    def horizon(self) -> Any:
        """The number of steps H, or `math.inf`."""

    @property
    @abstractmethod
    def value_rows(self) -> int:
        """The number of rows in a table of values."""

    @property
    def rl_discount(self) -> float:
        """The discount that a deep RL algorithm should train with."""
        return self.discount

    @property
    def value_scale(self) -> float:
        """What a reward of 1 on every step adds to the value."""
        return float(self.period)

    @property
    def effective_horizon(self) -> float:
        """The number of steps after which rewards no longer count."""
        return self.horizon

    def step_index(self, steps: Any) -> Any:
        """The row of a value table, and an observation's ``step``, after this many steps."""
        return steps % self.value_rows

    def whole_periods(self, steps: float) -> int:
        """Round a number of steps up to a multiple of the period."""
        return self.period * math.ceil(steps / self.period)

    def reward_weight(self, step: Any, episode_length: int) -> Any:
        """The weight in an episode's return of the reward at `step`, which may be an array."""
        return self.discount**step

    def first_step_weight(self, episode_length: int) -> float | None:
        """The largest weight of a step in an episode that is cut short, or None if none is cut."""
        return self.reward_weight(0, episode_length)

    def share_of_value(self, episode_length: int) -> float:
        """The share of a steady reward's value that one episode's return holds."""
        return 1.0

    def extrapolated(self, total: float, steps: int) -> float:
        """The value, if the discounted `total` of the first `steps` steps is typical of all."""
        return total / self.share_of_value(steps)

    def episode_total(self, episode_length: int) -> int:
        """The factor that turns an episode's return into its total reward."""
        return 1

    def gain(self, value: float) -> float:
        """The reward per step that has been subtracted from the tables of a plan of this value."""
        return 0.0

    def period_tolerance(self, tolerance: float) -> float:
        """The error allowed in a sweep over one period, for this error in the value."""
        return tolerance

    def sweeps(self, if_infinite: int) -> int:
        """How many sweeps over the period to budget for, given the usual number to converge."""
        return if_infinite

    def swept_steps(self, sweeps_if_infinite: int, lookahead: int) -> int:
        """The number of steps that those sweeps back up, with the batches that overhang them."""
        return sweeps_if_infinite * (self.period + lookahead)

    def require_finite(self, who: str, advice: str) -> None:
        """Refuse an infinite horizon on behalf of `who`."""
        if not self.is_finite:
            raise ValueError(f"{who} needs a horizon, and this problem's is infinite; {advice}")


class FiniteHorizon(Objective):
    """The total reward of H steps. A model's discount is folded into its rewards."""

    is_finite = True
    unit = "return per episode"
    episode_end = EpisodeEnd(terminated=True, truncated=False)
    less_work = "a shorter horizon"

    @property
    def horizon(self) -> int:
        return self.period

    @property
    def value_rows(self) -> int:
        return self.period + 1  # the last is that of the episode's end

    def first_step_weight(self, episode_length: int) -> None:
        return None

    def sweeps(self, if_infinite: int) -> int:
        return 1

    def swept_steps(self, sweeps_if_infinite: int, lookahead: int) -> int:
        return self.period


class _InfiniteHorizon(Objective):
    """An episode is only a sample of the process, so its end is a truncation."""

    episode_end = EpisodeEnd(terminated=False, truncated=True)

    @property
    def horizon(self) -> float:
        return math.inf

    @property
    def value_rows(self) -> int:
        return self.period


class Discounted(_InfiniteHorizon):
    """The infinite sum of rewards, with the one at step h weighted by discount^h."""

    unit = "discounted return"
    less_work = "a smaller discount"

    @property
    def value_scale(self) -> float:
        return 1 / (1 - self.discount)

    @property
    def effective_horizon(self) -> float:
        return self.whole_periods(math.log(_NEGLIGIBLE) / math.log(max(self.discount, _NEGLIGIBLE)))

    def share_of_value(self, episode_length: int) -> float:
        return 1 - self.discount**episode_length


class AverageReward(_InfiniteHorizon):
    """The long-run reward per step. A plan's tables hold relative values."""

    is_average = True
    unit = "reward per step"
    less_work = "fewer states"

    @property
    def rl_discount(self) -> float:
        return AVERAGE_REWARD_GAMMA

    @property
    def value_scale(self) -> float:
        return 1.0

    def reward_weight(self, step: Any, episode_length: int) -> Any:
        return 1 / episode_length

    def extrapolated(self, total: float, steps: int) -> float:
        return total / steps

    def episode_total(self, episode_length: int) -> int:
        return episode_length

    def gain(self, value: float) -> float:
        return value

    def period_tolerance(self, tolerance: float) -> float:
        # A sweep adds a whole period's reward, and its error grows with it.
        return tolerance * self.period


def make_objective(horizon: float, period: int = 1, discount: float = 1.0) -> Objective:
    """The objective that these arguments describe. A finite `horizon` ignores the other two."""
    if horizon < math.inf:
        return FiniteHorizon(int(horizon))
    return AverageReward(period) if discount == 1 else Discounted(period, discount)


def check_terminal_values(horizon: float, values: Any, name: str = "terminal_values") -> None:
    """Refuse values for the end of an episode that never ends."""
    if horizon == math.inf and values is not None and np.any(values):
        raise ValueError(f"an infinite horizon has no last step, so leave out {name}")
