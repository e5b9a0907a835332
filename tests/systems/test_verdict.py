"""A back-test says no more than its data show."""

import warnings

import numpy as np
import pytest

from benchmarks.jobs.synthetic import ar
from lookahead_gym import Interval, System, bench
from lookahead_gym.bench.display.stats import total_error


def share_with_a_winner(draw):
    rng = np.random.default_rng(0)
    gaps = [draw(rng) for _ in range(1000)]
    return np.mean([abs(each.sum()) > total_error(each).ci95 for each in gaps])


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(size=365),
        lambda rng: ar(rng, 0.95, 665)[300:],
        lambda rng: 50 * (rng.random(365) < 0.01) - 0.5 + rng.normal(size=365),
    ],
    ids=["independent", "persistent", "spiky"],
)
def test_equal_policies_seldom_have_a_winner(draw):
    assert share_with_a_winner(draw) < 0.12


def test_a_lead_of_four_standard_errors_is_usually_found():
    assert share_with_a_winner(lambda rng: rng.normal(4 / 365**0.5, 1, 365)) > 0.8


def backtest_of_a_shop(room):
    def day(stock, order, demand):
        sold = min(stock + order, demand)
        left = min(stock + order - sold, room)
        return left, 4 * sold - order - 6 * (order > 0) - 0.5 * left

    system = System(day, Interval(0, room), Interval(0, room), 0)
    demands = np.random.default_rng(0).poisson(5, 200)
    against = {"(s, S)": lambda stock, *_: 14 - stock if stock < 3 else 0}
    return bench.backtest(system, demands, against=against, period=7)


@pytest.mark.slow
def test_a_grid_that_is_too_coarse_is_named_and_the_advice_mends_it():
    with pytest.warns(UserWarning, match="narrow their Interval, or pass points="):
        backtest_of_a_shop(1000)
    with warnings.catch_warnings(action="error"):
        test = backtest_of_a_shop(30)
    own, baseline, perfect = test.rows
    assert perfect["total"] > max(own["total"], baseline["total"])
    is_clear = abs(baseline["lead"]) > baseline["lead_ci95"]
    assert ("no clear difference" not in test.verdict) == is_clear
