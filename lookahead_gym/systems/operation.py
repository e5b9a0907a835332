"""A system with its history and settings, as the problems System and Battery give them."""

import dataclasses
from typing import Any

from lookahead_gym.histories.history import History
from lookahead_gym.model.problem import PriceScene
from lookahead_gym.systems.control.controller import Controller
from lookahead_gym.systems.system import System


@dataclasses.dataclass(frozen=True)
class Operation:
    """A decision or a back-test needs no more than this, and an environment a model of it too.

    Attributes:
        is_linear: whether the rule can be given a mean of inputs. Any other gets those that
            occurred.
    """

    system: System
    history: History
    holdout: float
    replay: bool
    levels: int | None
    discount: float = 1.0
    terminal_values: Any = None
    notice: Any = None
    period: int | None = None
    is_linear: bool = False
    scene: PriceScene | None = None

    def controller(self, history: History) -> Controller:
        settings = self.discount, self.terminal_values, self.notice, self.period
        return Controller(self.system, history, None, *settings)
