"""`Controller`: scenario-based MPC from a step function and a history of its inputs."""

import dataclasses
import warnings
from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym._base import checks
from lookahead_gym._base.storage import PathLike
from lookahead_gym.histories.history import History, of_episodes
from lookahead_gym.histories.reading import HistorySource
from lookahead_gym.systems.control import saved
from lookahead_gym.systems.control.arguments import (
    When,
    clock_shifts,
    is_timestamp,
    read_forecast,
    read_past,
    row_of,
    slot_of,
    values_before_a_gap,
)
from lookahead_gym.systems.control.decision import Decision, Situation, decision_in
from lookahead_gym.systems.control.notice import NoticeArgument
from lookahead_gym.systems.control.planner import Planner
from lookahead_gym.systems.control.staleness import is_up_to_date
from lookahead_gym.systems.dynamics.step_function import BaseSystem, TerminalValues, dynamics_of
from lookahead_gym.systems.forecasting.scenarios import KnownInputs, laid_out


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
            past: The inputs before this step, as a dated Series, DataFrame or file. It may also be
                the latest values alone, in the form of `forecast`. With an infinite horizon and no
                `forecast`, its rows within the `notice` serve as the forecast.

        Returns:
            The decision, with the action, its expected value and the plan behind it.
        """
        state = self._planner.dynamics.state(state)
        situation = self._read(step, forecast, past)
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

    def _read(self, step: Any, forecast: Any, past: Any) -> Situation:
        planner = self._planner
        history = self._planner.history
        read = self._continuing_timeline if history.is_continuing else self._timeline_of_episode
        slot, now, values, given = read(step, read_forecast(forecast, step, history), past)
        exact = planner.notice.steps(np.array([slot]))[0].tolist()
        known = [
            len(own) if shown is None else min(len(own), count)
            for own, shown, count in zip(given, history.forecasts, exact, strict=True)
        ]
        for c, count in enumerate(known):
            values[now : now + count, c] = given[c][:count]
            shown = history.forecasts[c]
            if (
                shown is not None
                and history.by_lead[c]
                and len(given[c]) > max(count, shown.shape[1])
            ):
                warnings.warn(
                    f"the history has forecasts for {shown.shape[1]} leads, so those of this "
                    "forecast's later steps are trusted as far as its last, which may be too far",
                    stacklevel=3,
                )
        shifts = None
        if history.is_continuing:
            shifts = clock_shifts(step, history, planner.scenarios.depth + max(map(len, given)) + 1)
        planner = planner.for_forecasts_of(known)
        known_inputs = KnownInputs(given, known, shifts)
        return Situation(
            planner=planner,
            past=planner.scenarios.past(values),
            now=now,
            known_inputs=known_inputs,
            slot=slot,
        )

    def _timeline_of_episode(
        self, step: Any, given: list[np.ndarray], past: Any
    ) -> tuple[Any, ...]:
        """Read `decide`'s arguments for a finite horizon.

        The result is the step's slot, its time, the earlier inputs on the timeline, and the
        forecast.
        """
        history = self._planner.history
        slot = first = int(history.slots[0])
        if is_timestamp(step):
            slot = slot_of("step", step, history)
            places = np.array([first, slot])
            places = history.calendar.places(places, self.horizon) if history.calendar else places
            step = int(places[1] - places[0]) % self.horizon
        else:
            step = checks.integer("step", step, 0, self.horizon - 1)
            slot += step
        more = read_past(past, slot, history)
        slots = more.slots
        rows = more.values
        is_dated = more.calendar is not None
        if is_dated and step and slot != first + step and len(before := slots[slots < slot]):
            is_up_to_date(history, 0, min(int(slot - before.max()) - 1, step))
        if is_dated and slot == first + step:  # the step was a number, so the past ends before it
            slots = slots + slot - 1 - slots[-1]
        if len(slots) > step and not is_dated:
            raise ValueError(
                f"past holds {len(slots)} inputs, but only {step} steps come before step {step}"
            )
        left = self.horizon - step
        if (longest := max(map(len, given))) > left:
            warnings.warn(
                f"the forecast has {longest} steps and the episode {left} left, so the rest is not "
                "used; for a continuing operation, fit with horizon=math.inf",
                stacklevel=4,
            )
        times = slots - slot + step
        is_inside = (times >= 0) & (times < step)
        values = laid_out(rows[is_inside], times[is_inside], self.horizon)
        return slot, step, values, [each[:left] for each in given]

    def _continuing_timeline(
        self, step: Any, given: list[np.ndarray], past: Any
    ) -> tuple[Any, ...]:
        planner = self._planner
        history = self._planner.history
        scenarios = planner.scenarios
        slot = slot_of("step", step, history)
        if (now := int(scenarios.times(np.array([slot]))[0])) < 0:
            raise ValueError(f"step is {step}, which comes before the history")
        more = read_past(past, slot, history)
        first = row_of(more, step, history)
        for c, count in enumerate(planner.notice.steps(np.array([slot]))[0]):
            if not len(given[c]) and first is not None:
                ahead = values_before_a_gap(more, first, c)
                if isinstance(planner.notice.given[c], str):  # to the day's end, however long it is
                    count = (more.slots[first:] < slot + count).sum()
                given[c] = ahead[:count]
        times = scenarios.times(more.slots)
        is_before = (more.slots < slot) & (times >= 0)
        count = max(len(scenarios.values), now + max(map(len, given)) + 1)
        values = laid_out(more.values[is_before], times[is_before], count)
        fitted = values[: len(scenarios.values)]
        np.copyto(fitted, scenarios.values, where=np.isnan(fitted))
        for c, column in enumerate(values[:now].T if more.calendar else ()):
            latest = np.flatnonzero(~np.isnan(column)).max(initial=-1)
            if (
                is_up_to_date(history, c, int(now - 1 - latest))
                and history.reading.fill is not None
            ):
                column[latest + 1 :] = history.reading.fill
        return slot, now, values, given


def planner_of(controller: Controller) -> Planner:
    return controller._planner


def action_number(controller: Controller, state: Any, step: int, forecast: Any, past: Any) -> int:
    """The index of the action that `decide` would give, found without its path or value."""
    situation = controller._read(step, forecast, past)
    planner = situation.planner
    return planner.dynamics.actions.numbers[planner.choose(situation.plan(), state)[0]]
