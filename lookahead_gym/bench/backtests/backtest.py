"""`backtest`: fit on a history's start, and play the rest without a break."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from lookahead_gym._base.progress import tracked
from lookahead_gym.bench.backtests.findings import CONTROLLER, PERFECT, Backtest
from lookahead_gym.bench.display.stats import total_error
from lookahead_gym.histories.history import ISSUED_AHEAD, History, read_history
from lookahead_gym.histories.reading import Reading
from lookahead_gym.systems.control.arguments import seconds_of, slot_of
from lookahead_gym.systems.control.controller import planner_of
from lookahead_gym.systems.control.simulation import Policy, Simulation, Trajectory
from lookahead_gym.systems.dynamics.step_function import dynamics_of
from lookahead_gym.systems.operation import Operation
from lookahead_gym.systems.system import System

Baseline = Callable[..., Any]
_HELD_OUT = 0.2


def backtest(
    system: System,
    history: Any,
    start: Any = None,
    against: Mapping[str, Baseline] | Sequence[Baseline] | Baseline = (),
    *,
    notice: Any = None,
    period: int | None = None,
    forecasts: Any = None,
    discount: float = 1.0,
    progress: bool = False,
    **reading: Any,
) -> Backtest:
    """Play an endless controller through the end of a history, from the system's `initial` state.

    Args:
        start: the first step to play, as a date if the history has them. All before it is fitted;
            by default the first four fifths.
        against: rivals by name. Each is called as ``rule(state, step, forecast, past)`` with all
            that the controller knows, and returns an action.
        notice: as for `System.fit`, and 0 where it is left out. The rest are as there too.
    """
    if not isinstance(system, System):
        raise ValueError(f"backtest takes a System, not {type(system).__name__}")
    if reading.pop("horizon", math.inf) != math.inf:
        raise ValueError("a back-test has no horizon; bench.worth plays a history's episodes")
    read = read_history(history, math.inf, forecasts, Reading.of(reading))
    operation = Operation(system, read, _HELD_OUT, False, None, discount, None, notice, period)
    return compare_policies(operation, start, against, progress)


def compare_policies(operation: Operation, start: Any, against: Any, progress: bool) -> Backtest:
    import pandas as pd

    history = operation.history
    baselines = _named(against)
    dynamics_of(operation.system).recheck()
    run = simulation_of(operation, first_row(operation, start))

    def play(name: str, policy: Policy) -> Trajectory:
        return run.play(
            name, policy, tracked(range(len(run)), f"Playing {name}", len(run), progress)
        )

    # Rivals go first, so that a fault in one shows at once.
    others = {name: play(name, run.baseline(rule)) for name, rule in baselines.items()}
    own = play(CONTROLLER, run.controller())
    played = {CONTROLLER: own, **others, PERFECT: play(PERFECT, run.clairvoyant())}
    period = run.planner.period
    rows = []
    for name, each in played.items():
        total = float(each.rewards.sum())
        ahead = own.rewards - each.rewards
        row = {"policy": name, "total": total, "per_step": total / len(run)}
        rows.append(row | {"lead": float(ahead.sum()), "lead_stderr": total_error(ahead, period)})
    index = pd.Index(run.index, name="time" if history.calendar else "step")
    names = [
        name + " (input)" * (name in ("state", "action", "reward")) for name in history.columns
    ]
    steps = pd.DataFrame(history.values[run.rows], index, names)
    steps = steps.assign(state=own.states, action=own.actions, reward=own.rewards)
    rewards = pd.DataFrame({name: each.rewards for name, each in played.items()}, index)
    unit = history.calendar.unit if history.calendar else "step"
    return Backtest(rows, steps, rewards, unit, period, _words(operation.system), _caveats(history))


def first_row(operation: Operation, start: Any) -> int:
    history = operation.history
    if not history.endless:
        raise ValueError("a back-test has no horizon; leave it out, or pass horizon=inf")
    if start is None:
        return len(history.split(operation.holdout, replay=True)[0])
    if history.calendar:
        starts = history.calendar.starts(history.slots)
        first = int(starts.searchsorted(seconds_of("start", start, history)))
    else:
        first = int(history.slots.searchsorted(slot_of("start", start, history)))
    if not 0 < first < len(history):
        ends = history.slots[[0, -1]]
        span = " to ".join(map(str, history.calendar.times(ends) if history.calendar else ends))
        raise ValueError(f"start is {start}, and the history runs from {span}")
    return first


def simulation_of(operation: Operation, first: int, leads: Any = None) -> Simulation:
    history = operation.history
    return Simulation(planner_of(operation.controller(history[:first])), history, first, leads)


def _named(against: Any) -> dict[str, Baseline]:
    if not isinstance(against, Mapping):
        rules = [against] if callable(against) else list(against or ())
        names = [getattr(rule, "__name__", "rule").strip("<>") for rule in rules]
        numbered = (name + f" {i + 1}" * (names.count(name) > 1) for i, name in enumerate(names))
        against = dict(zip(numbered, rules, strict=True))
    for name, rule in against.items():
        if name in (CONTROLLER, PERFECT) or not callable(rule):
            raise ValueError(
                f"against has {rule!r} as {name!r}; a rival is a function of (state, step, "
                f"forecast, past), and is named neither {CONTROLLER!r} nor {PERFECT!r}"
            )
    return {str(name): rule for name, rule in against.items()}


def _words(system: System) -> tuple[str, str]:
    """What the user's rule calls its state and its action."""
    code = getattr(dynamics_of(system).step, "__code__", None)
    names = (
        [name for name in code.co_varnames[: code.co_argcount] if name != "self"] if code else []
    )
    is_telling = len(names) > 1 and min(map(len, names[:2])) > 1
    return (names[0], names[1]) if is_telling else ("state", "action")


def _caveats(history: History) -> tuple[str, ...]:
    pairs = zip(history.columns, history.forecasts, history.by_lead, strict=True)
    return tuple(
        f"{name} has one forecast a step, shown to the end of its period: {ISSUED_AHEAD}."
        for name, shown, by_lead in pairs
        if shown is not None and not by_lead
    )
