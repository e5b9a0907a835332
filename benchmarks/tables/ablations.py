"""The controller without each of its heuristics, on an input that needs that one.

python -m benchmarks.tables.ablations

Each figure is its shortfall without the heuristic, as a multiple of its shortfall with it. The
command fails if one is below its least. It patches the controller's internals, so run it after
changing them.
"""

import contextlib
import functools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.jobs import synthetic
from lookahead_gym.systems.control import planner
from lookahead_gym.systems.forecasting import cycles, forecaster, grid, regression, scenarios

Case = Callable[[np.random.Generator], synthetic.Totals]

FORESIGHT = planner.Planner._foresight
DRAW = forecaster.Forecaster.draw
SLOPES = regression.shrunk_slopes

# What to patch, the name in it, and its replacement.
OFF: dict[str, tuple[object, str, Any]] = {
    "scenarios persist": (planner.Planner, "_foresight", lambda *x: (0.0, FORESIGHT(*x)[1])),
    "seen persistence is capped": (planner, "_MOST_STAY", 1),
    "a plan's end has values": (planner.Planner, "_settled", lambda p, *_: [p.ending] * p.period),
    "listed systems get more scenarios": (planner, "_LISTED_WORK", 0),
    "the action is refined": (planner, "_ZOOMS", 0),
    "recent errors count more": (cycles, "_HALF_LIFE", math.inf),
    "recent periods count more in the fit": (cycles, "_MEMORY", math.inf),
    "amounts are on a log scale": (forecaster, "_AMOUNTS", ()),
    "spikes are damped": (forecaster, "_BEND", 1e4),
    "each step of the period has its slopes": (forecaster, "_MOST_SLOPES", 0),
    "their pooling is validated": (regression, "_POOLED", (32, 32)),
    "the latest deviations are regressors": (
        forecaster,
        "shrunk_slopes",
        lambda *x: 0 * SLOPES(*x),
    ),
    "scenarios stay in the range seen": (
        forecaster.Forecaster,
        "draw",
        lambda f, x, e, w, _, __, out: DRAW(f, x, e, w, -1e9, 1e9, out),
    ),
    "the base drifts": (scenarios, "SLOW", 1e-9),
    "days of the week differ": (
        scenarios,
        "ContinuingCycle",
        lambda p, week, drift: cycles.ContinuingCycle(p, p, drift),
    ),
    "the grid of inputs is widened": (grid.Grid, "widened", lambda same: same),
}
# A heuristic, an input that needs it, and how many times the shortfall is at least without it.
NEEDS = [
    ("scenarios persist", synthetic.persistent_inflow, 1.5),
    ("seen persistence is capped", synthetic.persistent_prices, 1.1),
    ("a plan's end has values", synthetic.goods_that_keep, 2),
    ("listed systems get more scenarios", synthetic.monthly_demand_charge, 10),
    ("the action is refined", synthetic.any_amount_may_be_ordered, 2),
    ("recent errors count more", synthetic.growing_demand, 1.04),
    ("recent periods count more in the fit", synthetic.demand_that_turns_persistent, 1.1),
    ("amounts are on a log scale", synthetic.demand_that_swings_with_its_size, 1.03),
    ("spikes are damped", synthetic.demand_with_typing_errors, 2),
    ("each step of the period has its slopes", synthetic.demand_that_persists_on_some_days, 1.3),
    ("their pooling is validated", synthetic.demand_that_persists_on_some_days, 1.05),
    ("the latest deviations are regressors", synthetic.demand_that_swings_with_its_size, 2),
    ("the base drifts", synthetic.demand_that_shifts, 1.2),
    ("days of the week differ", synthetic.prices_that_invert_at_weekends, 1.2),
    ("the grid of inputs is widened", synthetic.demand_that_shifts, 1.03),
]
RANGE = "scenarios stay in the range seen"


@contextlib.contextmanager
def without(heuristic: str) -> Iterator[None]:
    cycles.by_age.cache_clear()
    try:
        with mock.patch.object(*OFF[heuristic]):
            yield
    finally:
        cycles.by_age.cache_clear()


def totals(case: Case) -> synthetic.Totals:
    return case(np.random.default_rng(0))


def leaves_the_range() -> bool:
    """Whether, without that heuristic, the step function is given a negative demand."""
    try:
        with without(RANGE):
            totals(synthetic.goods_that_keep)
    except ValueError as error:
        return "input=-1" in str(error)
    return False


def main() -> None:
    warnings.filterwarnings("ignore", "an Interval's grid is too coarse")
    failed = set(OFF) - {heuristic for heuristic, *_ in NEEDS} - {RANGE}  # those with no case
    usual = functools.cache(totals)
    print("| heuristic | input | shortfall without it | least |\n|---|---|---|---|")
    for heuristic, case, least in NEEDS:
        earned, best = usual(case)
        with without(heuristic):
            earned_without, _ = totals(case)  # a patch may weaken perfect foresight too
        with_it = best - earned
        without_it = best - earned_without
        if without_it <= least * with_it:
            failed.add(heuristic)
        ratio = without_it / with_it if with_it > 0 else math.inf
        print(f"| {heuristic} | {case.__name__} | {ratio:.3g} | {least} |", flush=True)
    if leaves_the_range():
        print(f"| {RANGE} | goods_that_keep | fails on a negative demand | |")
    else:
        failed.add(RANGE)
    if failed:
        raise SystemExit(f"not shown to be needed: {'; '.join(sorted(failed))}")


if __name__ == "__main__":
    main()
