"""`Controller`: scenario-based MPC from a step function and a history of its inputs."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym._base.storage import PathLike
from lookahead_gym.histories.history import History, of_episodes
from lookahead_gym.histories.reading import HistorySource
from lookahead_gym.systems.control import saved
from lookahead_gym.systems.control.decision import Decision, decision_in
from lookahead_gym.systems.control.moments import When
from lookahead_gym.systems.control.notice import NoticeArgument
from lookahead_gym.systems.control.planner import Planner
from lookahead_gym.systems.control.situation import situation_of
from lookahead_gym.systems.dynamics.step_function import BaseSystem, TerminalValues, dynamics_of


class Controller:
    """A scenario-based MPC controller. Get one from `System.fit` or `Controller.load`.

    It forecasts the coming inputs by a regression on those known so far, and adds the regression's
    past errors to make scenarios. It then plans through the step function by dynamic programming.

    Args:
        system: The dynamics and the reward.
        inputs: The history of one input, ``[episodes, horizon]``.
        forecasts: Real forecasts of it, ``[episodes, horizon, leads]``, or None.
        discount: The discount per step.
        terminal_values: The value of each state after the last step, or None.
        notice: How far ahead the input is known, in steps or as a time of day.
        period: With an infinite horizon, the number of steps after which its pattern repeats.

    Attributes:
        system: The system that it controls.
        horizon: The number of steps in an episode, or ``math.inf``.
        period: The number of steps after which the inputs' pattern repeats, or in an episode.

    Example:
        >>> import math
        >>> from lookahead_gym import System
        >>> def day(stock, order, demand):
        ...     return 0, 3 * min(order, demand) - order
        >>> kiosk = System(day, states=[0], actions=range(20))
        >>> controller = kiosk.fit([4, 12] * 50, horizon=math.inf, period=2)
        >>> controller.decide(state=0, step=100).action, controller.decide(0, 101).action
        (4, 12)
    """

    def __init__(
        self,
        system: BaseSystem,
        inputs: np.ndarray | History,
        forecasts: np.ndarray | None,
        discount: float,
        terminal_values: TerminalValues,
        notice: NoticeArgument = None,
        period: int | None = None,
    ) -> None:
        history = inputs if isinstance(inputs, History) else of_episodes(inputs, forecasts)
        pairs = zip(history.forecasts, history.values.T, strict=True)
        # Forecasts that were always right are knowledge.
        real = tuple(None if f is None or (f == x[:, None]).all() else f for f, x in pairs)
        history = history if history.is_continuing else dataclasses.replace(history, forecasts=real)
        settings = discount, terminal_values, notice, period
        self._take(system, Planner(dynamics_of(system), history, *settings))

    def decide(
        self,
        state: Hashable,
        step: When,
        forecast: "HistorySource | Mapping[str, ArrayLike]" = (),
        past: "HistorySource | Mapping[str, ArrayLike] | None" = None,
    ) -> Decision:
        """Choose the best action.

        If a global or an attribute that the step function reads has changed, that takes effect.

        Args:
            state: The system's current state.
            step: The current time: a date if the history has dates, and otherwise a step's number.
                In an episode it may always be a number, counted from 0.
            forecast: The inputs from this step on, as far as they are known: a list, or a dict with
                one for each input. A series, frame or file with dates is aligned by them. The
                values are taken as exact. If the history came with real forecasts, those beyond the
                `notice` are trusted only as far as the history's were accurate.
            past: The inputs before this step, as a dated Series, DataFrame or file, which is read
                with the arguments of `System.fit`. It may also be the latest values alone, in the
                form of `forecast`. For an input with no `forecast`, its rows within the `notice`
                and its ``forecast_column`` serve as one, as they do in a back-test.

        Returns:
            The decision, with the action, its expected value and the plan behind it.
        """
        state = self._planner.dynamics.state(state)
        situation = situation_of(self._planner, step, forecast, past)
        situation.planner.refresh()
        return decision_in(situation, state)

    def save(self, path: PathLike) -> None:
        """Write the history and the settings to a versioned ``.npz`` file, without pickle.

        The step function is not stored.

        Args:
            path: The file to write.
        """
        self._planner.refresh()
        saved.save(path, self._planner)

    @classmethod
    def load(cls, path: PathLike, system: BaseSystem) -> Self:
        """Read a controller that `save` wrote, in this release or an earlier one.

        Args:
            path: The file to read.
            system: The system that was fitted. It is refused if its step function has changed.

        Returns:
            The controller.
        """
        if not isinstance(system, BaseSystem):
            raise ValueError(
                f"system must be the System that was fitted, not {type(system).__name__}"
            )
        controller = cls.__new__(cls)
        controller._take(system, saved.load(path, dynamics_of(system)))
        return controller

    def _take(self, system: BaseSystem, planner: Planner) -> None:
        self.system = system
        self._planner = planner
        self.horizon = planner.history.horizon
        self.period = planner.period


def planner_of(controller: Controller) -> Planner:
    return controller._planner


def action_number(controller: Controller, state: Any, step: int, forecast: Any, past: Any) -> int:
    """The index of the action that `decide` would give, found without its path or value."""
    situation = situation_of(planner_of(controller), step, forecast, past)
    planner = situation.planner
    return planner.dynamics.actions.numbers[planner.choose(situation.plan(), state)[0]]
