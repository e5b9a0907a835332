import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from lookahead_gym import read_prices
from lookahead_gym.agents import MPC
from tests.support.playing import episode, make


def write(path, days, minutes=60, at_end=False):
    step = timedelta(minutes=minutes)
    rows = (f"{datetime(2024, 1, 1) + (i + at_end) * step},{p}" for i, p in enumerate(days.ravel()))
    path.write_text("\n".join(["time,price", *rows]), encoding="utf-8")
    return path


def best_schedule(prices, capacity, power, efficiency):
    """An integer programme in (bought[24], sold[24], is_buying[24])."""
    eye, sums, zero = np.eye(24), np.tri(24), np.zeros((24, 24))
    constraints = [
        LinearConstraint(np.hstack([sums, -sums, zero]), 0, capacity),
        LinearConstraint(np.hstack([eye, zero, -power * eye]), ub=0),
        LinearConstraint(np.hstack([zero, eye, power * eye]), ub=power),
    ]
    cost = np.concatenate([prices / efficiency**0.5, -prices * efficiency**0.5, np.zeros(24)])
    whole = np.repeat([0, 0, 1], 24)
    return -milp(cost, constraints=constraints, integrality=whole, options={"mip_rel_gap": 0}).fun


def check_perfect_foresight(path, held_out, capacity, power):
    settings = {"capacity": capacity, "power": power, "efficiency": 0.85}
    env = make("Battery", prices=path, replay=True, lookahead=24, protocol="rolling", **settings)
    assert len(env.days) == len(held_out)
    seer = MPC(env, "zero")
    env.reset(seed=0, options={"day": 0})
    earned = [sum(step[2] for step in episode(env, seer)) for _ in held_out]
    expected = [best_schedule(day, **settings) for day in held_out]
    np.testing.assert_allclose(sorted(earned), sorted(expected), atol=1e-5)


@pytest.mark.parametrize(("capacity", "power"), [(4, 1), (2.5, 1)])
def test_perfect_foresight_equals_an_integer_programme(tmp_path, capacity, power):
    days = np.random.default_rng(0).normal(30, 40, (20, 24)).round(2)
    check_perfect_foresight(write(tmp_path / "p.csv", days), days[16:], capacity, power)


@pytest.mark.filterwarnings("ignore:2 incomplete days")
def test_perfect_foresight_on_danish_days_equals_an_integer_programme(price_files):
    path = price_files / "dk1_day_ahead_2024.csv"
    days = read_prices(path).prices[1:-23].reshape(365, 24)  # in UTC the year starts at 23:00
    check_perfect_foresight(path, days[-73:], 4, 1)


def test_held_out_days_do_not_reach_the_model(tmp_path):
    days = np.random.default_rng(0).normal(30, 40, (20, 24)).round(2)
    first = make("Battery", prices=write(tmp_path / "a.csv", days), replay=True)
    days[16:] *= 3
    second = make("Battery", prices=write(tmp_path / "b.csv", days), replay=True)
    assert first.mdp.fingerprint == second.mdp.fingerprint
    assert first.days == tuple(f"2024-01-{day}" for day in range(17, 21))


@pytest.mark.parametrize("count", [3, 40])
def test_the_model_keeps_every_hour_s_mean_price(tmp_path, count):
    days = np.random.default_rng(0).standard_t(2, (count, 24)).cumsum(axis=1).round()
    mdp = make("Battery", prices=write(tmp_path / "p.csv", days), holdout=0, efficiency=1).mdp
    hold, buy, at = 1, 2, mdp.initial
    for h in range(24):
        paid = at @ (mdp.probs[h, :, buy] * mdp.rewards[h, :, buy]).sum(axis=1)
        assert -paid == pytest.approx(days[:, h].mean())
        flow = at[:, None] * mdp.probs[h, :, hold]
        at = np.bincount(mdp.next_states[h, :, hold].ravel(), flow.ravel(), mdp.n_states)


@pytest.mark.parametrize("at_end", [False, True])
def test_quarter_hours_are_averaged_into_their_hour(tmp_path, at_end):
    quarters = np.random.default_rng(0).integers(0, 100, (5, 24, 4))
    hourly = make("Battery", prices=write(tmp_path / "a.csv", quarters.mean(axis=2)))
    fine = make("Battery", prices=write(tmp_path / "b.csv", quarters, 15, at_end))
    assert fine.mdp.fingerprint == hourly.mdp.fingerprint


def test_incomplete_days_are_counted_in_a_warning(tmp_path):
    days = np.arange(6 * 24).reshape(6, 24).astype(object)
    days[1, 3] = days[4, 0] = "N/A"
    with pytest.warns(UserWarning, match="2 incomplete days .*: 2024-01-02, 2024-01-05"):
        make("Battery", prices=write(tmp_path / "p.csv", days))


@pytest.mark.filterwarnings("ignore:2 incomplete days")
def test_the_model_keeps_the_danish_prices_mean_and_correlation(price_files):
    path = price_files / "dk1_day_ahead_2024.csv"
    env = make("Battery", prices=path, holdout=0, efficiency=1, lookahead=24, protocol="rolling")
    env.reset(seed=0)
    drawn = np.array([-env.reset()[0]["rewards"][:, 0, 2] for _ in range(3000)])
    assert drawn.mean() == pytest.approx(70.644, rel=0.05)
    assert np.corrcoef(drawn[:, :-1].ravel(), drawn[:, 1:].ravel())[0, 1] > 0.8


@pytest.mark.filterwarnings("error")
def test_the_australian_file_has_22_whole_days(price_files):
    path = price_files / "aemo_PRICE_AND_DEMAND_202407_SA1.csv"
    assert len(make("Battery", prices=path, replay=True, holdout=0.5).days) == 11


def foreseen(prices, **settings):
    """What perfect foresight earns on the last of three equal episodes."""
    history, steps = np.tile(prices, (3, 1)), len(prices)
    env = make(
        "Battery",
        prices=history,
        replay=True,
        lookahead=steps,
        protocol="rolling",
        efficiency=1,
        levels=1,
        **settings,
    )
    return sum(step[2] for step in episode(env, MPC(env, "zero")))


@pytest.mark.parametrize(
    ("settings", "earned"),
    [
        ({}, 40 + 40),
        ({"step_minutes": 15}, (40 + 40) / 4),
        ({"initial_charge": 2}, 50 + 50 + 10 + 10 - 20),
        ({"cycle_cost": 5}, 35 + 35),
        ({"cycle_cost": 45}, 0),
        ({"terminal_price": 60}, 4 * 60 - 120),
        ({"capacity": 1.5, "energy_step": 0.5}, 1.5 * 40),
    ],
)
def test_an_owner_s_settings_earn_what_they_should(settings, earned):
    assert foreseen([10, 10, 50, 50], **settings) == pytest.approx(earned)


def test_an_awkward_size_is_put_on_a_grid_that_is_stated():
    with pytest.warns(
        UserWarning, match="grid of 1.225, the battery holds 9.8 of 9.8 and moves 3.675 of 3.68"
    ):
        mdp = make("Battery", capacity=9.8, power=3.68).mdp
    assert (mdp.n_states, mdp.n_actions) == (9 * 8, 7)


def test_several_days_and_short_steps_are_cut_from_a_file(tmp_path):
    quarters = np.random.default_rng(0).integers(0, 100, (10, 96))
    path = write(tmp_path / "p.csv", quarters, 15)
    from_file = make("Battery", prices=path, step_minutes=30, horizon=96, levels=2, replay=True)
    halves = quarters.reshape(5, 96, 2).mean(axis=2)
    assert (
        from_file.mdp.fingerprint
        == make("Battery", prices=halves, step_minutes=30, horizon=96, levels=2).mdp.fingerprint
    )
    assert from_file.days == ("2024-01-09",)


@pytest.mark.parametrize(("steps", "given", "daily"), [(96, 60, 15), (48, 60, 30), (24, 15, 60)])
def test_rows_that_are_days_at_another_step_get_advice_that_works(steps, given, daily):
    sizes = {"prices": np.random.default_rng(0).normal(50, 20, (10, steps)), "levels": 2}
    with pytest.warns(UserWarning, match=f"step_minutes={daily}; if not, pass horizon={steps}"):
        make("Battery", step_minutes=given, **sizes)
    with warnings.catch_warnings(action="error"):
        assert make("Battery", step_minutes=daily, **sizes).mdp.horizon == steps
        assert make("Battery", step_minutes=given, horizon=steps, **sizes).mdp.horizon == steps
