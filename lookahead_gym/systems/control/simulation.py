"""Playing any policy through the later steps of a history, in one continuous run."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.history import History
from lookahead_gym.histories.reader import ON_STEPS
from lookahead_gym.systems.control.backward import backward
from lookahead_gym.systems.control.knowledge import as_of, known_inputs, outlook
from lookahead_gym.systems.control.planner import Planner
from lookahead_gym.systems.dynamics.step_function import python_values
from lookahead_gym.systems.forecasting.scenarios import KnownInputs, laid_out

Policy = Callable[[int, Any], Any]  # from the run's step and the state, to an action
_FINE = 64  # steps in an interval's grid, for perfect foresight
_UNSETTLED = 12  # rows after a gap or a clock change, which may share their times with others
_PIECE = 2**21  # outcomes tabulated at once


class Trajectory(NamedTuple):
    states: list[Any]  # before each step
    actions: list[Any]
    rewards: np.ndarray


class Simulation:
    """The steps of `history` from the row `first` on. `planner` is fitted to those before it.

    Args:
        leads: how many real forecasts of each input are shown, where not as many as were issued.
    """

    def __init__(self, planner: Planner, history: History, first: int, leads: Any = None) -> None:
        self.planner = planner
        self.history = history
        is_whole = ~np.isnan(history.values).any(axis=1)
        self.rows = first + np.flatnonzero(is_whole[first:])
        if len(self.rows) < 2:
            raise ValueError("there are fewer than 2 steps to play; start earlier")
        self._slots = history.slots[self.rows]
        self._times = planner.scenarios.times(history.slots)
        self._leads: dict[int, int] = leads or {}
        self._inputs = python_values(planner.tables.typed(history.values[self.rows]))
        self._phases = self._times[self.rows] % planner.period
        calendar = history.calendar
        self.index: Any = calendar.times(self._slots) if calendar else self._slots.tolist()
        gaps = np.diff(history.ticks[self.rows]) - 1
        if (skipped := np.flatnonzero(gaps > 0)).size:
            warnings.warn(
                f"the run skips {checks.counted(gaps[skipped].sum(), 'step')} with no value, and "
                f"carries the state over: after {checks.some((self.index[i] for i in skipped), 3)}",
                stacklevel=4,
            )

    def __len__(self) -> int:
        return len(self.rows)

    def known_inputs(self, i: int) -> KnownInputs:
        """What is known at step i, with any real forecasts after it."""
        history = self.history
        planner = self.planner
        row = int(self.rows[i])
        reaches = planner.notice.reaches(self._slots[i], planner.period - self._phases[i])
        outlooks = [
            outlook(history, c, row, reach._replace(leads=self._leads.get(c)))
            for c, reach in enumerate(reaches)
        ]
        instant = int(history.instants[row]) if history.zone else None
        return known_inputs(outlooks, planner.history, instant, planner.scenarios.depth)

    def controller(self) -> Policy:
        planner = self.planner
        scenarios = self.planner.scenarios
        values = self.history.values
        furthest = int(planner.notice.steps(self._slots).max())
        count = max(self._times.max() + 3 + furthest, len(scenarios.values))
        whole = scenarios.past(laid_out(values, self._times, count))
        if not planner.tables.is_pooled or not planner.dynamics.is_listed:
            planner.dynamics.expect(len(self) * 300)
        is_odd = np.append(False, np.diff(self._times) != 1) | np.isnan(values).any(axis=1)
        odd_before = np.append(0, is_odd.cumsum())
        # The whole run's statistics have an informer's true values, where only forecasts are known.
        must_hide = any(self.history.forecasts[c] is not None for c in scenarios.informing)

        def act(i: int, state: Any) -> Any:
            row = self.rows[i]
            known = self.known_inputs(i)
            past = whole
            now = int(self._times[row])
            stop = min(row + max(known.known) + 1, len(values))
            if must_hide or odd_before[max(row - _UNSETTLED, 0)] != odd_before[stop]:
                # At a gap or a change of the clocks, what is known is not where it was recorded.
                earlier = laid_out(values[:row], self._times[:row], count + _UNSETTLED)
                past = scenarios.past(as_of(earlier, now, known))
            return planner.choose(planner.plan(past, now, known), state)[0]

        return act

    def baseline(self, function: Callable[..., Any]) -> Policy:
        """Make a policy from a user's function with the arguments of `decide`."""
        import pandas as pd

        history = self.history
        calendar = self.history.calendar
        index = calendar.times(history.slots) if calendar else history.slots
        has_value = ~np.isnan(history.values).all(axis=1)
        earlier = has_value.cumsum() - 1
        frame: Any = pd.DataFrame(history.values, index, list(history.columns))[has_value]
        frame = frame if len(history.columns) > 1 else frame.iloc[:, 0]
        frame.attrs[ON_STEPS] = True
        is_second = np.append(False, history.slots[1:] <= np.maximum.accumulate(history.slots)[:-1])

        def act(i: int, state: Any) -> Any:
            given: Any = [each.tolist() for each in self.known_inputs(i).given]
            given = dict(zip(history.columns, given, strict=True)) if len(given) > 1 else given[0]
            row = self.rows[i]
            time = self.index[i].replace(fold=1) if is_second[row] else self.index[i]
            action = function(state, time, given, frame.iloc[: earlier[row]])
            return getattr(action, "action", action)

        return act

    def clairvoyant(self) -> Policy:
        """The best actions in hindsight. On an interval they are as good as a fine grid finds."""
        planner = self.planner.on_grid(_FINE if self.planner.dynamics.is_compiled else _FINE // 2)
        dynamics = planner.dynamics
        inputs = planner.tables.typed(self.history.values[self.rows])
        values = np.zeros((len(self) + 1, len(dynamics.states) + 1))
        count = max(_PIECE // (len(dynamics.states) * len(dynamics.actions)), 1)
        for first in reversed(range(0, len(self), count)):
            own = slice(first, first + count)
            outcomes = dynamics.outcomes(inputs[own], self._phases[own])
            stop = min(first + count, len(self))
            which = np.arange(stop - first)[:, None]
            values[first : stop + 1] = backward(
                outcomes, which, np.ones(1), values[stop, :-1], 1.0, 0.0, True
            )[0]

        def act(i: int, state: Any) -> Any:
            next_values = values[i + 1 : i + 2]
            return planner.search(
                state, inputs[i : i + 1], self._phases[i], np.ones(1), next_values
            )[0]

        return act

    def play(self, name: str, policy: Policy, steps: Iterable[int] | None = None) -> Trajectory:
        dynamics = self.planner.dynamics
        state = dynamics.initial
        played = Trajectory([], [], np.empty(len(self)))
        for i in steps or range(len(self)):
            try:
                action = dynamics.actions.checked("action", policy(i, state))
                transition = dynamics.transition(
                    state, action, self._inputs[i], int(self._phases[i])
                )
            except Exception as error:
                raise ValueError(
                    f"{name}, at {self.index[i]} in the state {state!r}: {error}"
                ) from error
            if transition is None:
                raise ValueError(
                    f"{name} chose {action!r} at {self.index[i]}, which is not allowed in the "
                    f"state {state!r}"
                )
            played.states.append(state)
            played.actions.append(action)
            state, played.rewards[i] = transition
        return played
