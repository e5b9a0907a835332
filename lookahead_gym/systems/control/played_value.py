"""A decision's value, estimated by playing the controller on some of its scenarios.

A plan's own value is too high, since it lets later steps know more than they will.
"""

import math
from typing import Any

import numpy as np

from lookahead_gym.model.objective import make_objective
from lookahead_gym.systems.control.backward import backward
from lookahead_gym.systems.control.situation import Situation
from lookahead_gym.systems.forecasting.cycles import by_age
from lookahead_gym.systems.forecasting.scenarios import KnownInputs

_DECISIONS = 600  # made on the scenarios, and as many again on the history under a discount
_LEAST_PATHS = 3


def played_value(situation: Situation, state: Any, planned_value: float) -> float:
    planner, past, now, known_inputs, _ = situation
    planner.refresh()
    plan = situation.plan()  # again, since later decisions reuse a plan's tables
    if not math.isclose(planner.choose(plan, state)[1], planned_value, rel_tol=1e-9, abs_tol=1e-12):
        raise ValueError(
            "something that the step function reads has changed since this decision was made, so "
            "its value can no longer be simulated; read the value before the change"
        )
    weights = plan.weights
    steps = len(plan.inputs)
    is_continuing = planner.history.is_continuing
    has_a_tail = is_continuing and planner.discount < 1
    played = planner.scenarios.depth if is_continuing else steps
    if has_a_tail:  # all that is known counts, however far ahead
        played = max(played, *map(len, known_inputs.given))
    # A scenario's value in hindsight is quick to find, and serves as a control variate.
    ending = planner.ending
    if has_a_tail:
        ending = planner.relative_values(known_inputs)[plan.phases[played]]
    tables = plan.outcomes, plan.which[:played], weights, ending
    hindsight = backward(*tables, planner.discount, 1.0, True)[1]
    hindsight = hindsight[:, round(planner.dynamics.states.place(state))]
    chosen, shares = _spread_over(hindsight, weights, max(_DECISIONS // played, _LEAST_PATHS))

    totals = np.zeros(len(chosen))
    last_states = []
    for i, n in enumerate(chosen):
        path = plan.inputs[:, n]
        values = np.pad(past.values, ((0, max(now + steps - len(past.values), 0)), (0, 0)))
        values[now : now + steps] = path
        own = situation._replace(past=planner.scenarios.past(values))
        totals[i], last_state = _play(own, path, plan.phases[:played], state, ending)
        last_states.append(last_state)
    apart = hindsight[chosen] - shares @ hindsight[chosen]
    slope = np.clip((shares * apart) @ totals / (shares @ apart**2 or 1.0), 0, 1)
    total = float(shares @ totals + slope * (weights @ hindsight - shares @ hindsight[chosen]))
    if has_a_tail:
        level = _level(situation, played, last_states[shares.argmax()], ending)
        return total + planner.discount**played * level
    objective = make_objective(planner.history.horizon, planner.period, planner.discount)
    return objective.extrapolated(total, played)


def _level(situation: Situation, lead: int, state: Any, relative_values: np.ndarray) -> float:
    """What must be added to the relative values of the step at `lead` to make them returns.

    It comes from playing through the latest periods of the history, so neither the first state nor
    the current forecast is taken to come back for ever.
    """
    planner, past, now, known_inputs, slot = situation
    scenarios = planner.scenarios
    depth = scenarios.depth
    phases = (known_inputs.times(now, lead + 1)[-1] + np.arange(depth)) % planner.period
    slot += lead
    past, starts = scenarios.latest_starts(past, now, int(phases[0]))
    starts = starts[:: depth // planner.period][: max(_DECISIONS // depth, _LEAST_PATHS)]
    furthest = planner.notice.steps(slot + np.arange(depth)).max()
    steps = depth + max(furthest, *known_inputs.known)
    periods = math.ceil((len(past.values) + steps) / planner.period)
    more = periods * planner.period - len(past.values)
    past = scenarios.past(np.pad(past.values, ((0, more), (0, 0)), constant_values=np.nan))
    paths = _without_gaps(past.values, planner.period)[np.arange(steps)[:, None] + starts]
    planner.tables.snap(paths, [0] * paths.shape[2])
    # Its notice holds there too, but none of the present forecast does.
    notices = zip(planner.notice.given, planner.notice.steps(np.array([slot]))[0], strict=True)
    counts = [
        own if given is None else int(count)
        for own, (given, count) in zip(known_inputs.known, notices, strict=True)
    ]
    gains = np.zeros(len(starts))
    for i in reversed(range(len(starts))):
        path = paths[:, i]
        given = [path[:count, c] for c, count in enumerate(counts)]
        own = situation._replace(
            past=past, now=int(starts[i]), known_inputs=KnownInputs(given, counts)
        )
        before = _value_of(situation, state, relative_values)
        total, state = _play(own, path, phases, state, relative_values)
        gains[i] = total - before
    return float(by_age(len(starts)) @ gains) / (1 - planner.discount**depth)


def _without_gaps(values: np.ndarray, period: int) -> np.ndarray:
    """Whole periods ``[T, C]``. A gap gets the latest value at its step, or else the median."""
    periods = values.reshape(-1, period, values.shape[1])
    numbers = np.where(np.isnan(periods), 0, np.arange(len(periods))[:, None, None])
    filled = np.take_along_axis(periods, np.maximum.accumulate(numbers), 0).reshape(values.shape)
    return np.where(np.isnan(filled), np.nanmedian(values, axis=0), filled)


def _play(
    situation: Situation, path: np.ndarray, phases: np.ndarray, state: Any, ending: np.ndarray
) -> tuple[float, Any]:
    """The discounted return of a step for each phase, with the `ending`; and the last state.

    The inputs are those of `path`, which are on the situation's timeline too.
    """
    planner, past, now, known_inputs, slot = situation
    steps = len(path)
    known = np.tile(known_inputs.known, (len(phases), 1))
    for c, notice in enumerate(planner.notice.given):
        if notice is not None:
            known[1:, c] = planner.notice.steps(slot + np.arange(1, len(phases)))[:, c]
    total = 0.0
    for t, phase in enumerate(phases.tolist()):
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
            planner.plan(past, now + t, KnownInputs(given, counts, shifts)), state
        )
        transition = planner.dynamics.transition(state, action, planner.input(path[t]), phase)
        assert transition, "an action that was not allowed was chosen"
        state, reward = transition
        total += planner.discount**t * reward
    return total + planner.discount ** len(phases) * _value_of(situation, state, ending), state


def _value_of(situation: Situation, state: Any, values: np.ndarray) -> float:
    place = situation.planner.dynamics.states.place(state)
    return float(np.interp(place, np.arange(len(values)), values))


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
