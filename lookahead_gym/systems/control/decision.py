"""`Decision`, which `Controller.decide` returns, and the simulation behind its value."""

import functools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym.model.objective import make_objective
from lookahead_gym.systems.control.backward import backward
from lookahead_gym.systems.control.planner import Planner, ScenarioPlan
from lookahead_gym.systems.forecasting.scenarios import KnownInputs, Past

_DECISIONS = 600  # made in finding a value
_LEAST_PATHS = 3


class _OnDemand:
    """A dataclass field that may be given as a function, which is called when it is first read.

    A plain property would not do: `value` must stay a field, for `dataclasses.asdict`.
    """

    def __get__(self, owner: Any, _: type | None = None) -> float:
        if callable(value := vars(owner)["value"]):
            value = vars(owner)["value"] = value()
        return value

    def __set__(self, owner: Any, value: float | Callable[[], float]) -> None:
        vars(owner)["value"] = value


@dataclass(frozen=True, repr=False)
class Decision:
    """What a controller has decided, in the system's own states and actions.

    Args:
        action: The action to take now.
        value: The return that the controller can expect from here to the episode's end, discounted
            to this step. With an infinite horizon it is the discounted return or, at a discount of
            1, the reward per step over about the next period. It may take a simulation of the
            controller, which runs when this attribute is first read. So read it before changing
            anything that the step function reads.
        path: The actions planned for the steps of the forecast, starting with `action`.
        states: The states that they lead through, starting with the current one.
    """

    action: Hashable
    value: float
    path: list[Hashable]
    states: list[Hashable]

    def __repr__(self) -> str:
        value = vars(self)["value"]
        shown = "<simulated when read>" if callable(value) else repr(value)
        return (
            f"Decision(action={self.action!r}, value={shown}, path={self.path!r},"
            f" states={self.states!r})"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Decision, (self.action, self.value, self.path, self.states)


Decision.value = _OnDemand()  # type: ignore[assignment]


class Situation(NamedTuple):
    """What is known when a step is decided. `now` is its time, and `slot` its calendar step."""

    planner: Planner
    past: Past
    now: int
    known_inputs: KnownInputs
    slot: int

    def plan(self) -> ScenarioPlan:
        return self.planner.plan(self.past, self.now, self.known_inputs)


def decision_in(situation: Situation, state: Any) -> Decision:
    planner = situation.planner
    plan = situation.plan()
    path = []
    states = [state]
    for lead in range(max(1, *map(len, situation.known_inputs.given))):
        action, action_value = planner.choose(plan, states[-1], lead)
        if not lead:
            planned_value = float(action_value)
        row = plan.inputs[lead]
        typical = row[0] if lead < plan.certain else np.sort(row, axis=0)[len(row) // 2]
        phase = int(plan.phases[lead])
        transition = planner.dynamics.transition(states[-1], action, planner.input(typical), phase)
        path.append(action)
        states.append(transition[0] if transition else states[-1])
    is_sure = len(plan.weights) == 1 or len(planner.dynamics.actions) == 1
    value: Any = planned_value
    if planner.history.is_continuing or not (is_sure and planner.dynamics.is_listed):
        value = functools.partial(_played_value, situation, state, planned_value)
    return Decision(path[0], value, path, states)


def _played_value(situation: Situation, state: Any, planned_value: float) -> float:
    """Estimate a decision's value, by playing the controller on some of its scenarios.

    The plan's own `planned_value` is too high, since it lets later steps know more than they will.
    """
    planner, past, now, known_inputs, slot = situation
    planner.refresh()
    plan = situation.plan()  # again, since later decisions reuse a plan's tables
    if not math.isclose(planner.choose(plan, state)[1], planned_value, rel_tol=1e-9, abs_tol=1e-12):
        raise ValueError(
            "something that the step function reads has changed since this decision was made, so "
            "its value can no longer be simulated; read the value before the change"
        )
    inputs = plan.inputs
    weights = plan.weights
    steps = len(inputs)
    known = np.tile(known_inputs.known, (steps, 1))
    for c, notice in enumerate(planner.notice.given):
        if notice is not None:
            known[1:, c] = planner.notice.steps(slot + np.arange(1, steps))[:, c]
    played = planner.scenarios.depth if planner.history.is_continuing else steps
    # A scenario's value in hindsight is quick to find, and serves as a control variate.
    tables = plan.outcomes, plan.which[:played], weights, planner.ending
    hindsight = backward(*tables, planner.discount, 1.0, True)[1]
    hindsight = hindsight[:, round(planner.dynamics.states.place(state))]
    chosen, shares = _spread_over(hindsight, weights, max(_DECISIONS // played, _LEAST_PATHS))
    totals = np.zeros(len(chosen))
    factors = planner.discount ** np.arange(played + 1)
    for i, n in enumerate(chosen):
        path = inputs[:, n]
        here = state
        values = np.pad(past.values, ((0, max(now + steps - len(past.values), 0)), (0, 0)))
        values[now : now + steps] = path
        own = planner.scenarios.past(values)
        for t in range(played):
            counts = [
                max(min(k, steps - t), first - t)
                for k, first in zip(known[t], known_inputs.known, strict=True)
            ]
            given = [
                np.append(path[t : t + k, c], known_inputs.given[c][t + k :])
                for c, k in enumerate(counts)
            ]
            shifts = None
            if known_inputs.shifts is not None:
                shifts = known_inputs.times(0, steps)[t:] - np.arange(t, steps)
            action, _ = planner.choose(
                planner.plan(own, now + t, KnownInputs(given, counts, shifts)), here
            )
            transition = planner.dynamics.transition(
                here, action, planner.input(path[t]), int(plan.phases[t])
            )
            assert transition, "an action that was not allowed was chosen"
            here, reward = transition
            totals[i] += factors[t] * reward
        place = planner.dynamics.states.place(here)
        totals[i] += factors[-1] * np.interp(place, np.arange(len(planner.ending)), planner.ending)
    apart = hindsight[chosen] - shares @ hindsight[chosen]
    slope = np.clip((shares * apart) @ totals / (shares @ apart**2 or 1.0), 0, 1)
    total = float(shares @ totals + slope * (weights @ hindsight - shares @ hindsight[chosen]))
    objective = make_objective(planner.history.horizon, planner.period, planner.discount)
    return objective.extrapolated(total, played)


def _spread_over(
    worths: np.ndarray, weights: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """At most `count` scenarios, from the poorest to the richest, and their shares."""
    if count >= len(weights):
        return np.arange(len(weights)), weights
    order = worths.argsort()
    picks = weights[order].cumsum().searchsorted((np.arange(count) + 0.5) / count)
    chosen, repeats = np.unique(order[picks], return_counts=True)
    return chosen, repeats / count
