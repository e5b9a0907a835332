"""A decision's value, and actions that a known input forbids."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lookahead_gym import System, bench
from lookahead_gym._base.limits import TooLargeError

INF = math.inf


def shelf(stock, order, demand):
    if stock + order > 40:
        return None
    sold = min(stock + order, demand)
    return stock + order - sold, 4 * sold - 3 * order


@pytest.mark.parametrize("discount", [0.5, 0.99, 0.999])
@pytest.mark.parametrize("stock", [0, 20, 40])
def test_a_discounted_value_counts_a_full_shelf_once(discount, stock):
    controller = System(shelf, range(41), range(5)).fit([2] * 100, INF, discount=discount)
    kept = discount ** (stock / 2)  # 8 a day while the stock lasts, and then 2
    assert controller.decide(stock, 100).value == pytest.approx(
        (8 * (1 - kept) + 2 * kept) / (1 - discount), rel=1e-3
    )


def test_a_discounted_value_counts_a_forecast_once_and_keeps_to_the_week():
    week = np.array([1, 1, 1, 1, 1, 8, 8])
    meter = System(lambda s, a, x: (0, x), [0], [0])
    controller = meter.fit(np.tile(week, 20), INF, period=7, discount=0.9, notice=0)
    usual = np.roll(week, -5) @ 0.9 ** np.arange(7) / (1 - 0.9**7)
    assert controller.decide(0, 145).value == pytest.approx(usual)
    assert controller.decide(0, 145, [100]).value == pytest.approx(usual + 92, rel=0.01)


@pytest.mark.parametrize("length", [3, 14, 36])
@pytest.mark.parametrize("count", range(140, 147))
def test_a_discounted_value_counts_all_of_a_long_forecast(length, count):
    weeks = np.resize([1, 1, 1, 1, 1, 8, 8], 1000)
    meter = System(lambda s, a, x: (0, x), [0], [0])
    controller = meter.fit(weeks[:count], INF, period=7, discount=0.97, notice=length)
    coming = weeks[count:].copy()
    coming[length - 1] = 0
    expected = coming @ 0.97 ** np.arange(len(coming))
    assert controller.decide(0, count, coming[:length]).value == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("gap", [1, 4])
def test_a_discounted_value_keeps_to_the_week_across_a_gap(gap):
    weeks = np.resize([1, 2, 3, 4, 5, 20, 30], 3000)
    controller = System(lambda s, a, x: (0, x), [0], [0]).fit(
        weeks[:70], INF, period=7, discount=0.99
    )
    coming = weeks[70 + gap :]
    expected = coming @ 0.99 ** np.arange(len(coming))
    assert controller.decide(0, 70 + gap).value == pytest.approx(expected)


def bakery_days():
    rng = np.random.default_rng(0)
    is_open = (rng.random(200) > 0.2) * 1
    return pd.DataFrame({"demand": rng.integers(3, 6, 200) * is_open, "open": is_open})


def test_a_known_input_may_leave_no_action_that_is_always_allowed():
    def day(_, bake, inputs):
        demand, is_open = inputs
        return None if bool(bake) != bool(is_open) else (0, 3 * min(bake, demand) - 1.5 * bake)

    days = bakery_days()
    how = {"column": ["demand", "open"], "notice": {"open": 1}}
    steps = bench.backtest(System(day, [0], range(7)), days, **how).steps
    assert steps["action"].tolist() == (4 * steps["open"]).tolist()  # the median demand


def test_a_plan_counts_on_an_action_that_a_later_known_input_will_allow():
    def day(has_dough, action, inputs):
        """Dough costs 1 today. It makes 3 tomorrow, if the shop is open, as it mostly is."""
        if action == "bake":
            return (0, 3.0) if has_dough and inputs[1] else None
        return (1, -1.0) if action == "knead" else (0, 0.0)

    bakery = System(day, [0, 1], ["rest", "knead", "bake"])
    controller = bakery.fit(bakery_days(), INF, column=["demand", "open"], notice={"open": 1})
    assert controller.decide(0, 200, {"open": [1]}).action == "knead"


def test_an_input_that_is_not_known_cannot_forbid():
    def day(_, bake, inputs):
        return None if bake > inputs[0] and inputs[1] else (0, bake)

    with pytest.raises(ValueError, match=r"an input that is not known.*pass the notice"):
        System(day, [0], range(7)).fit(
            bakery_days(), INF, column=["demand", "open"], notice={"open": 1}
        )


def test_worth_says_why_an_input_that_forbids_cannot_be_varied():
    shop = System(lambda _, bake, x: None if bake and not x[1] else (0, bake), [0], [0, 1])
    arguments = {"system": shop, "history": bakery_days(), "column": ["demand", "open"]}
    with pytest.raises(
        ValueError, match="place of None; worth also plays without any notice of 'open'"
    ):
        bench.worth("System", env_args=arguments | {"horizon": INF}, of="open")


@pytest.mark.parametrize("is_listed", [False, True])
def test_a_model_is_refused_before_it_is_built(is_listed):
    timed = System(lambda s, a, x, hour: (s, a * x), range(5), range(5))
    law = stats.poisson(np.full(10**6, 9000)) if is_listed else stats.poisson(9000)
    with pytest.raises(TooLargeError):
        timed.mdp(law, 10**6)


def promotions():
    promo = (np.random.default_rng(0).random(300) < 0.25) * 1
    frame = pd.DataFrame({"demand": 8 + 20 * promo, "promo": promo})
    shop = System(lambda s, order, x: (0, 3 * min(order, x[0]) - order), [0], [8, 28])
    return {"system": shop, "history": frame, "column": ["demand", "promo"], "horizon": INF}


def test_an_input_that_is_nearly_always_right_informs_nearly_as_well():
    found = bench.worth("System", [1], [0, 0.001], env_args=promotions(), of="promo")
    exact, nearly = (row["value"] for row in found.rows)
    assert exact == nearly == pytest.approx(found.bound.value)


def test_worth_warns_where_a_forecast_cannot_inform():
    arguments = promotions() | {"notice": {"demand": 1}}
    with pytest.warns(UserWarning, match="'promo' no longer informs 'demand'"):
        bench.worth("System", [3], [0.1], env_args=arguments, of="promo")
