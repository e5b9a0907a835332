"""`Decision`, which `Controller.decide` returns."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lookahead_gym.systems.control.played_value import played_value
from lookahead_gym.systems.control.situation import Situation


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


def decision_in(situation: Situation, state: Any) -> Decision:
    planner = situation.planner
    plan = situation.plan()
    path = []
    states = [state]
    for lead in range(max(1, *map(len, situation.known_inputs.given))):
        action, action_value = planner.choose(plan, states[-1], lead)
        if not lead:
            planned_value = float(action_value)
        row = plan.inputs[lead, plan.likeliest(lead)]
        typical = row[0] if lead < plan.certain else np.sort(row, axis=0)[len(row) // 2]
        phase = int(plan.phases[lead])
        transition = planner.dynamics.transition(states[-1], action, planner.input(typical), phase)
        path.append(action)
        states.append(transition[0] if transition else states[-1])
    is_sure = len(plan.weights) == 1 or len(planner.dynamics.actions) == 1
    value: Any = planned_value
    if planner.history.is_continuing or not (is_sure and planner.dynamics.is_listed):
        value = functools.partial(played_value, situation, state, planned_value)
    return Decision(path[0], value, path, states)
