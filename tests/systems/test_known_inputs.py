"""Inputs that are known ahead inform the forecast of the others."""

import math

import numpy as np
import pandas as pd
import pytest

from benchmarks.jobs.bakery import bakery
from benchmarks.tables.operations import dated
from lookahead_gym import System, bench

BAKERY = System(lambda _, bake, x: (0, 3 * min(bake, x[0]) - 1.2 * bake), [0], range(61))
DAYS = pd.date_range("2023-01-02", periods=500)
TOMORROW = DAYS[-1] + pd.Timedelta("1D")


def baked(demand, known, values):
    days = pd.DataFrame({"demand": demand, "known": known}, DAYS)
    controller = BAKERY.fit(days, math.inf, column=list(days), notice={"demand": 0, "known": 1})
    return [controller.decide(0, TOMORROW, {"known": [each]}, days).action for each in values]


def backtest(days, notice=3):
    notices = dict.fromkeys(days, notice) | {"demand": 0}
    return bench.backtest(BAKERY, days, DAYS[400], column=list(days), notice=notices)


def test_a_promotion_s_exact_effect_is_baked():
    promotion = (np.random.default_rng(0).random(len(DAYS)) < 0.3) * 1.0
    assert baked(10 + 20 * promotion, promotion, [0, 1]) == [10, 30]


def test_nothing_is_baked_for_a_closed_day():
    rng = np.random.default_rng(0)
    is_open = (rng.random(len(DAYS)) > 0.04) * 1.0
    closed, opened = baked(is_open * rng.poisson(30, len(DAYS)), is_open, [0, 1])
    assert closed == 0
    assert opened == pytest.approx(31, abs=2)  # the Poisson distribution's 60% quantile


@pytest.mark.slow
def test_useless_columns_cost_next_to_nothing():
    rng = np.random.default_rng(0)
    days = pd.DataFrame({"demand": rng.poisson(30, len(DAYS)), "constant": 1.0}, DAYS)
    noise = pd.DataFrame(rng.normal(size=(len(DAYS), 6)), DAYS, list("abcdef"))
    plain, noisy = (backtest(each).rows[0]["total"] for each in (days, days.join(noise)))
    assert noisy == pytest.approx(plain, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("notice", [0, 1, 3])
def test_no_action_depends_on_a_value_beyond_the_notice(notice):
    rng = np.random.default_rng(0)
    warmth = rng.normal(size=len(DAYS))
    days = pd.DataFrame({"demand": rng.poisson(30 + 6 * warmth), "warmth": warmth}, DAYS)
    changed = days.copy()
    changed.loc[DAYS[450] :, "demand"] = 5
    changed.loc[DAYS[450 + notice] :, "warmth"] = 2.0
    before, after = (backtest(each, notice).steps["action"] for each in (days, changed))
    assert before[: DAYS[450]].equals(after[: DAYS[450]])
    assert not before.equals(after)


@pytest.mark.slow
def test_on_a_real_bakery_it_matches_a_tuned_regression(price_files):
    system, days, first, baselines, settings = bakery(dated(price_files / "bakery_kiel_days.csv"))
    own, ridge, _ = bench.backtest(system, days, days.index[first], baselines, **settings).rows
    assert own["total"] >= ridge["total"]
