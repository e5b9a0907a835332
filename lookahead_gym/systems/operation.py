"""A system together with its history and settings, as the problems System and Battery give it."""

import dataclasses
from typing import Any

from lookahead_gym.histories.history import History
from lookahead_gym.model.problem import PriceScene
from lookahead_gym.systems.control.controller import Controller
from lookahead_gym.systems.system import System


@dataclasses.dataclass(frozen=True)
class Operation:
    """All that a decision or a back-test needs. An environment also needs a model fitted to it.

    Attributes:
        is_linear: Whether the step function may be given a mean of inputs. Otherwise it is given
            only values that occurred.
    """

    system: System
    history: History
    holdout: float
    replay: bool = False
    levels: int | None = None
    discount: float = 1.0
    terminal_values: Any = None
    notice: Any = None
    period: int | None = None
    is_linear: bool = False
    scene: PriceScene | None = None

    def controller(self, history: History) -> Controller:
        return Controller(
            self.system,
            history,
            forecasts=None,
            discount=self.discount,
            terminal_values=self.terminal_values,
            notice=self.notice,
            period=self.period,
        )
