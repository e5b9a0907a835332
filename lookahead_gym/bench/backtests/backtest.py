"""`backtest`: fit a controller on the start of a history, and evaluate it on the rest."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lookahead_gym._base.progress import tracked
from lookahead_gym.bench.backtests.findings import CONTROLLER, PERFECT, Backtest
from lookahead_gym.bench.backtests.grid_check import warn_if_too_coarse
from lookahead_gym.bench.display.stats import total_error
from lookahead_gym.histories.history import ISSUED_AHEAD, History
from lookahead_gym.histories.reader import before, read_history
from lookahead_gym.histories.reading import Forecasts, HistorySource, Reading
from lookahead_gym.histories.steps.frequencies import open_steps
from lookahead_gym.systems.control.controller import planner_of
from lookahead_gym.systems.control.moments import Moment, When, local_time, moment_of
from lookahead_gym.systems.control.notice import NoticeArgument
from lookahead_gym.systems.control.simulation import Policy, Simulation, Trajectory
from lookahead_gym.systems.dynamics.step_function import dynamics_of
from lookahead_gym.systems.operation import Operation
from lookahead_gym.systems.system import System

Baseline = Callable[..., Any]
_HELD_OUT = 0.2


def backtest(
    system: System,
    history: HistorySource,
    start: When | None = None,
    against: Mapping[str, Baseline] | Sequence[Baseline] | Baseline = (),
    *,
    notice: NoticeArgument = None,
    period: int | None = None,
    forecasts: Forecasts = None,
    discount: float = 1.0,
    progress: bool = False,
    **reading: object,
) -> Backtest:
    """Fit a controller on the start of a time series, and evaluate it on the rest.

    The controller and each baseline play one continuous run, from the system's `initial` state.

    Args:
        system: The dynamics and the reward.
        history: The exogenous inputs: a CSV, xlsx or Parquet file, a pandas or polars frame or
            series, or an array ``[steps]`` or ``[steps, inputs]``.
        start: The first step to evaluate: a date or, if the history has none, a step's number. All
            before it is fitted. By default the last 20% is evaluated.
        against: Baselines, as ``{name: policy}``, a list of policies or one policy. ``policy(state,
            time, forecast, past)`` returns an action. `forecast` lists the inputs that are known
            from this step on, or is a dict of such lists if there are several inputs. `past` is a
            Series or DataFrame of the earlier inputs.
        notice: How far ahead the inputs are known, for all of them or as a dict by name. A number n
            means this step's value and the next n − 1. A time such as ``"13:00"`` means today's
            values, and from that time on tomorrow's too. The default is 0.
        period: The number of steps after which the inputs' seasonal pattern repeats. By default it
            is a day for steps shorter than that, a week for days, and a year for weeks or months.
        forecasts: Real forecasts of the inputs, shaped like `history`. With a last axis of leads,
            ``[t, b]`` is what was forecast at step t for step t + b. For several inputs it is a
            dict by name.
        discount: The discount per step that the controller plans with. Totals are not discounted.
        progress: Whether to show a progress bar.
        **reading: How to read the history: ``column``, ``forecast_column``, ``time_column``,
            ``where``, ``every``, ``combine``, ``fill``, ``missing``, ``day_first``, ``decimal``,
            ``timezone`` and ``stamped_at_end``. `System.fit` describes each.

    Returns:
        A `Backtest`, with each policy's total in ``rows`` and the controller's trajectory in
        ``steps``. Printing it gives the verdict.

    Example:
        >>> import numpy as np
        >>> from lookahead_gym import System, bench
        >>> def day(stock, order, demand):
        ...     return 0, 3 * min(order, demand) - order
        >>> kiosk = System(day, states=[0], actions=range(20))
        >>> demand = np.random.default_rng(0).poisson(8, 200)
        >>> test = bench.backtest(kiosk, demand, against={"always 8": lambda *_: 8})
        >>> [row["policy"] for row in test.rows]
        ['controller', 'always 8', 'perfect foresight']
    """
    if not isinstance(system, System):
        raise ValueError(f"backtest takes a System, not {type(system).__name__}")
    if reading.pop("horizon", math.inf) != math.inf:
        raise ValueError("a back-test has no horizon; bench.worth plays a history's episodes")
    read = read_history(history, math.inf, forecasts, Reading.of(reading, notice=notice))
    operation = Operation(
        system=system,
        history=read,
        holdout=_HELD_OUT,
        discount=discount,
        notice=notice,
        period=period,
    )
    return compare_policies(operation, start, against, progress)


def compare_policies(operation: Operation, start: Any, against: Any, progress: bool) -> Backtest:
    import pandas as pd

    history = operation.history
    baselines = _named(against)
    run = simulation_of(operation, first_row(operation, start))

    def play(name: str, policy: Policy) -> Trajectory:
        return run.play(
            name, policy, tracked(range(len(run)), f"Playing {name}", len(run), progress)
        )

    # Baselines go first, so that a fault in one shows at once.
    others = {name: play(name, run.baseline(policy)) for name, policy in baselines.items()}
    own = play(CONTROLLER, run.controller())
    played = {CONTROLLER: own, **others, PERFECT: play(PERFECT, run.clairvoyant())}
    warn_if_too_coarse(run.planner.dynamics, played[PERFECT], [own, *others.values()])
    rows = []
    for name, each in played.items():
        total = float(each.rewards.sum())
        ahead = own.rewards - each.rewards
        row = {"policy": name, "total": total, "per_step": total / len(run)}
        stderr, ci95 = total_error(ahead)
        rows.append(row | {"lead": float(ahead.sum()), "lead_stderr": stderr, "lead_ci95": ci95})
    if history.calendar:
        index = history.times(run.rows).rename("time")
    else:
        index = pd.Index(run.index, name="step")
    taken = ("state", "action", "reward")
    names = [f"{name} (input)" if name in taken else name for name in history.columns]
    steps = pd.DataFrame(history.values[run.rows], index, names)
    steps = steps.assign(state=own.states, action=own.actions, reward=own.rewards)
    rewards = pd.DataFrame({name: each.rewards for name, each in played.items()}, index)
    unit = history.calendar.unit if history.calendar else "step"
    return Backtest(
        rows=rows,
        steps=steps,
        rewards=rewards,
        unit=unit,
        _period=run.planner.period,
        _words=_words(operation.system),
        _caveats=_caveats(history),
        _offsets=_hidden_offsets(history, run.rows),
    )


def first_row(operation: Operation, start: Any) -> int:
    """The row of the history at which a back-test from `start` begins."""
    history = operation.history
    if not history.is_continuing:
        raise ValueError("a back-test has no horizon; leave it out, or pass horizon=inf")
    if start is None:
        return len(history.split(operation.holdout, replay=True)[0])
    if history.calendar:
        time = local_time("start", start, history)
        slot = history.calendar.slots(np.array([time.clock]))
        if history.calendar.starts(slot) < time.clock:  # that step has begun
            slot += 1
        moment = Moment(int(slot[0]), time)
    else:
        moment = moment_of("start", start, history)
    first, _ = moment.place_in(history)
    if not 0 < first < history.happened:
        ends = history.slots[[0, history.happened - 1]]
        span = " to ".join(map(str, history.calendar.times(ends) if history.calendar else ends))
        raise ValueError(f"start is {start}, and the history runs from {span}")
    return first


def simulation_of(operation: Operation, first: int, leads: Any = None) -> Simulation:
    history = operation.history
    fitted = before(history, first)
    _warn_if_it_opens_later(fitted)
    return Simulation(planner_of(operation.controller(fitted)), history, first, leads)


def _warn_if_it_opens_later(fitted: History) -> None:
    """The calendar is the whole history's, and `fit` on its first part alone would find another."""
    calendar = fitted.calendar
    if not calendar or fitted.reading.fill is not None or fitted.reading.of_prices:
        return
    whole = dataclasses.replace(calendar, open=None)
    starts = calendar.starts(fitted.slots[~np.isnan(fitted.values[:, 0])])
    if open_steps(whole, whole.slots(starts)) != calendar.open:
        warnings.warn(
            f"the {calendar.unit}s of the week that have rows are not the same before start as in "
            "the whole history. The back-test keeps to the whole, so a controller fitted to "
            f"the first part alone may decide otherwise; pass fill= to count every {calendar.unit}",
            stacklevel=5,
        )


def _named(against: Any) -> dict[str, Baseline]:
    if not isinstance(against, Mapping):
        policies = [against] if callable(against) else list(against or ())
        names = [getattr(policy, "__name__", "rule").strip("<>") for policy in policies]
        numbered = [
            f"{name} {i}" if names.count(name) > 1 else name for i, name in enumerate(names, 1)
        ]
        against = dict(zip(numbered, policies, strict=True))
    for name, policy in against.items():
        if name in (CONTROLLER, PERFECT) or not callable(policy):
            raise ValueError(
                f"against has {policy!r} as {name!r}; a baseline is a function of (state, step, "
                f"forecast, past), and is named neither {CONTROLLER!r} nor {PERFECT!r}"
            )
    return {str(name): policy for name, policy in against.items()}


def _words(system: System) -> tuple[str, str]:
    """What the user's step function calls its state and its action."""
    code = getattr(dynamics_of(system).step, "__code__", None)
    parameters = code.co_varnames[: code.co_argcount] if code else ()
    names = [name for name in parameters if name != "self"]
    is_telling = len(names) > 1 and min(map(len, names[:2])) > 1
    return (names[0], names[1]) if is_telling else ("state", "action")


def _hidden_offsets(history: History, rows: np.ndarray) -> np.ndarray | None:
    """The steps' UTC offsets, where there are several and no zone, which pandas cannot show."""
    if history.zone is None or history.zone.name or history.zone.tzinfo or history.offsets is None:
        return None
    return history.offsets[rows]


def _caveats(history: History) -> tuple[str, ...]:
    pairs = zip(history.columns, history.forecasts, history.by_lead, strict=True)
    return tuple(
        f"{name} has one forecast per step, shown to the end of its period: {ISSUED_AHEAD}."
        for name, shown, by_lead in pairs
        if shown is not None and not by_lead
    )
