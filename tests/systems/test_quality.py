"""How well the controller plays: beside the exact optimum, and without each of its heuristics."""

import functools

import numpy as np
import pytest

from benchmarks.jobs import known_chain
from tests.support import heuristics


@pytest.mark.parametrize("name", known_chain.JOBS)
@pytest.mark.parametrize(("correlation", "most"), [(0, 1.1), (0.5, 1.17), (0.9, 1.2)])
def test_its_shortfall_is_near_the_exact_optimum_s(name, correlation, most):
    assert 1 <= known_chain.shortfall_ratio(known_chain.JOBS[name], correlation, seed=0) < most


@functools.cache
def played(case):
    return getattr(heuristics, case)(np.random.default_rng(0))


# A heuristic, an input that needs it, and how many times the shortfall is at least without it.
NEEDS = [
    ("scenarios persist", "persistent_inflow", 1.5),
    ("seen persistence is capped", "persistent_prices", 1.1),
    ("a plan's end has values", "goods_that_keep", 2),
    ("listed systems get more scenarios", "monthly_demand_charge", 10),
    ("the action is refined", "any_amount_may_be_ordered", 2),
    ("recent errors count more", "growing_demand", 1.04),
    ("recent periods count more in the fit", "demand_that_turns_persistent", 1.1),
    ("amounts are on a log scale", "demand_that_swings_with_its_size", 1.03),
    ("spikes are damped", "demand_with_typing_errors", 2),
    ("each step of the period has its slopes", "demand_that_persists_on_some_days", 1.3),
    ("their pooling is validated", "demand_that_persists_on_some_days", 1.05),
    ("the latest deviations are regressors", "demand_that_swings_with_its_size", 2),
    ("the base drifts", "demand_that_shifts", 1.2),
    ("days of the week differ", "prices_that_invert_at_weekends", 1.2),
    ("the grid of inputs is widened", "demand_that_shifts", 1.03),
]
RANGE = "scenarios stay in the range seen"


@pytest.mark.filterwarnings("ignore:an Interval's grid is too coarse")
@pytest.mark.parametrize(("heuristic", "case", "least"), NEEDS)
def test_it_earns_less_without_a_heuristic(heuristic, case, least):
    own, best = played(case)
    with heuristics.without(heuristic):
        without, _ = getattr(heuristics, case)(np.random.default_rng(0))
    assert best - without > least * (best - own)


def test_scenarios_stay_in_the_range_that_the_step_function_has_met():
    played("goods_that_keep")
    with heuristics.without(RANGE), pytest.raises(ValueError, match="input=-1"):
        heuristics.goods_that_keep(np.random.default_rng(0))


def test_every_switch_has_its_case():
    assert {heuristic for heuristic, *_ in NEEDS} | {RANGE} == set(heuristics.OFF)


def test_a_battery_shaves_a_monthly_demand_charge():
    """It can take 2 kW off the peak, at 15 a kW, in each of two months."""
    own, perfect = played("monthly_demand_charge")
    assert perfect - own < 0.1 * (2 * 15 * 2)
