"""Operations that run on: the controller, the back-test and their commands."""

import json
import math
import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy import stats

from benchmarks.jobs import home
from lookahead_gym import Controller, Interval, System, bench, planning
from lookahead_gym.agents import MPC
from lookahead_gym.cli import main
from lookahead_gym.systems.dynamics.step_function import dynamics_of
from tests.support.playing import DEMAND, SHOP, episode, make

INF = math.inf
HOME = System(home.hour, Interval(0, 8), Interval(-3, 3), initial=0)
READING = {"column": ["load", "solar", "price"], "notice": home.NOTICE}
METER = System(lambda s, a, x: (0, x), [0], [0])


def inputs(days=14, start="2024-03-01", zone=None):
    times = pd.date_range(start, periods=24 * days, freq="h", tz=zone)
    noise = np.random.default_rng(0).random((3, len(times)))
    sun = np.sin((times.hour - 6) * np.pi / 12).to_numpy().clip(0)
    columns = 0.3 + noise[0], 2 * sun * noise[1], 0.1 + 0.2 * (times.hour == 18) + 0.05 * noise[2]
    return pd.DataFrame(dict(zip(READING["column"], columns, strict=True)), times)


def test_a_shop_orders_for_longer_than_a_week():
    def day(stock, order, demand):
        sold = min(stock + order, demand)
        return None if stock + order > 14 else (stock + order - sold, 3 * sold - 20 * (order > 0))

    shop = System(day, range(15), [0, 14])
    assert [shop.fit([1] * 140, INF).decide(stock, 1).action for stock in (0, 3)] == [14, 0]
    arguments = {"system": shop, "history": [1] * 140, "horizon": INF}
    assert 7 * bench.worth("System", 1, 0, env_args=arguments).blind.value == pytest.approx(11)


def test_with_independent_demand_it_earns_nearly_what_the_known_distribution_allows():
    demand = np.random.default_rng(0).choice(3, 2000, p=[0.2, 0.5, 0.3])
    plan = planning.markov(SHOP.mdp({0: 0.2, 1: 0.5, 2: 0.3}, INF))
    own, best, _ = bench.backtest(SHOP, demand, against=lambda s, *_: plan.blind_actions[0, s]).rows
    assert own["total"] >= 0.98 * best["total"]
    assert SHOP.fit(demand, INF).decide(2, 2000).value == pytest.approx(plan.value, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "gap"), [("2024-03-20", None), ("2024-10-16", None), ("2024-05-01", 280)]
)
@pytest.mark.filterwarnings("ignore:the run skips")
def test_decide_gives_the_back_test_s_action_across_clock_changes_and_gaps(start, gap, tmp_path):
    frame = inputs(12, start, "Europe/Berlin")
    frame = frame.drop(frame.index[gap : gap + 3]) if gap else frame
    HOME.fit(frame[:252], INF, **READING).save(tmp_path / "c.npz")
    baseline = Controller.load(tmp_path / "c.npz", HOME).decide
    test = bench.backtest(HOME, frame, frame.index[252], {"decide": baseline}, **READING)
    assert len(test.steps) == len(frame) - 252
    np.testing.assert_allclose(test.rewards["decide"], test.rewards["controller"], atol=1e-9)
    assert "no clear difference" in test.verdict


@pytest.mark.slow
def test_no_action_depends_on_what_was_not_yet_known():
    frame = inputs()
    frame["lead0"], frame["lead1"] = frame["solar"] + 0.1, frame["solar"].shift(-1) + 0.2
    reading = READING | {"forecast_column": {"solar": ["lead0", "lead1"]}, "start": "2024-03-11"}
    other = frame.copy()
    other.loc["2024-03-12 13:00":, ["load", "solar", "lead0", "lead1"]] *= 3
    other.loc["2024-03-13":, "price"] *= -9  # published at 13:00 the day before
    first, second = (
        bench.backtest(HOME, each, **reading).steps["action"] for each in (frame, other)
    )
    assert first[:"2024-03-12 12:00"].equals(second[:"2024-03-12 12:00"])
    assert not first["2024-03-12 13:00":].equals(second["2024-03-12 13:00":])


@pytest.mark.slow
def test_perfect_foresight_is_the_linear_programme_s_and_the_steps_add_up(tmp_path):
    frame = inputs()
    test = bench.backtest(HOME, frame, "2024-03-12", home.self_consumption, **READING)
    played, stored, best = frame["2024-03-12":], 0.0, 0.0
    for t in range(len(played)):
        known = {name: played[name].iloc[t:].tolist() for name in played}
        change = home.RollingPlan(len(played) - t)(stored, None, known, frame)
        stored, reward = home.hour(stored, change, tuple(played.iloc[t]))
        best += reward
    own, baseline, perfect = test.rows
    assert perfect["total"] == pytest.approx(best, abs=0.01)
    assert baseline["total"] < own["total"] < perfect["total"]
    assert baseline["lead"] == pytest.approx(own["total"] - baseline["total"])
    again = [home.hour(row.state, row.action, row[1:4])[1] for row in test.steps.itertuples()]
    assert again == pytest.approx(test.steps["reward"].tolist())
    test.plot(tmp_path / "saving.png")
    assert Image.open(tmp_path / "saving.png").width > 1000


def test_a_lead_s_error_allows_for_correlated_steps():
    from lookahead_gym.bench.display.stats import total_error

    runs = np.random.default_rng(0).normal(size=(200, 100)).repeat(10, axis=1)
    assert np.mean([total_error(each).stderr for each in runs]) == pytest.approx(100, rel=0.1)


def test_a_baseline_s_forbidden_action_is_reported_with_its_date():
    days = pd.Series(0, pd.date_range("2024-01-01", periods=60))
    with pytest.raises(
        ValueError, match=r"eager chose 2 at 2024-02-22.* not allowed in the state 4"
    ):
        bench.backtest(SHOP, days, "2024-02-20", {"eager": lambda *_: 2})


def test_real_forecasts_are_used_as_far_as_they_deserve():
    guess = System(lambda s, a, x: (0, -((a - x) ** 2)), [0], Interval(-4, 4))
    truth, noise = np.random.default_rng(0).normal(size=(2, 1500))
    for shown, expected in ((truth + 0.01 * noise, 1), (truth + noise, 0.5), (noise, 0)):
        controller = guess.fit(truth, INF, forecasts=shown[:, None])
        assert controller.decide(0, 1500, [1.0]).action == pytest.approx(expected, abs=0.15)


def test_a_step_function_is_told_the_step_of_the_calendar():
    told = System(lambda s, a, x, step: (0, step), [0], [0])
    for step, first, expected in (
        ("h", "2024-01-01 05:00", "hour"),
        ("D", "2024-01-03", "day_of_week"),
        ("MS", "1990-10", "month"),
    ):
        times = pd.date_range(first, periods=130, freq=step)
        steps = bench.backtest(told, pd.Series(1.0, times)).steps
        assert (
            steps["reward"].tolist() == (getattr(steps.index, expected) - (step == "MS")).tolist()
        )
    assert planning.markov(told.mdp([{0: 1}] * 3, INF)).value == pytest.approx(1)
    assert planning.markov(METER.mdp(stats.poisson(3), 7)).value == pytest.approx(21)


def test_a_value_between_listed_states_points_to_interval():
    def lake(level, out, inflow):
        return None if out > level else (min(level - out + inflow, 5), out)

    with pytest.raises(ValueError, match=r"Interval\(0, 5\)"):
        System(lake, range(6), range(3)).fit([[0.4, 0.4]] * 3)
    smooth = System(lake, Interval(0, 5), Interval(0, 2))
    assert smooth.fit([[0.4, 0.4]] * 3).decide(2, 0).value == pytest.approx(2.4, abs=1e-3)
    with pytest.raises(ValueError, match="needs listed states"):
        smooth.mdp({0.4: 1}, 2)


@pytest.mark.slow
def test_a_compiled_step_function_gives_python_s_tables_and_one_that_differs_is_not_used():
    def wraps(s, a, x):
        return (s[0], (s[1] + a) % 3), 0.0 if x > 1 else (2**62 * (s[1] + 3)) % 7

    def fits(s, a, x):
        return None if a > s[0] else ((s[0] - a, min(x, 2)), x / 3 - a)

    for step, compiles in ((fits, True), (wraps, False)):
        dynamics = dynamics_of(System(step, [(i, j) for i in range(4) for j in range(3)], range(3)))
        expected = dynamics.outcomes([0, 1, 5], np.zeros(3, int))
        dynamics.expect(INF)
        np.testing.assert_array_equal(dynamics.outcomes([0, 1, 5], np.zeros(3, int)), expected)
        assert dynamics.is_compiled == compiles


@pytest.mark.slow
def test_the_command_takes_several_columns_and_a_saved_controller(here):
    days = pd.date_range("2024-01-01", periods=200, name="date")
    fair = np.random.default_rng(0).integers(0, 2, len(days))
    pd.DataFrame({"sold": 2 + 3 * fair, "fair": fair}, days).to_csv("days.csv")
    (here / "stall.py").write_text(
        "from lookahead_gym import System\n"
        "stall = System(lambda _, bake, x: (0, 3 * min(bake, x[0]) - bake), [0], range(9))",
        encoding="utf-8",
    )
    asked = "decide System --env-arg=system=stall:stall --env-arg=history=days.csv --state=0 "
    asked += "--step=2024-07-19 --forecast=fair=1 --json "
    fitting = "--env-arg=horizon=inf --env-arg=column=sold,fair --notice=sold=0 --notice=fair=1"
    assert json.loads(CliRunner().invoke(main, asked + fitting).stdout)["action"] == 5

    stall = runpy.run_path("stall.py")["stall"]
    stall.fit("days.csv", INF, column=["sold", "fair"], notice={"sold": 0, "fair": 1}).save("c.npz")
    assert json.loads(CliRunner().invoke(main, asked + "--controller=c.npz").stdout)["action"] == 5
    refused = CliRunner().invoke(main, asked + fitting + " --controller=c.npz")
    assert "a saved controller has its own settings" in refused.output


def test_the_daily_job_needs_a_date_a_state_and_the_latest_file(here):
    times = pd.date_range("2024-01-01", periods=24 * 20, freq="h")
    prices = pd.Series(20.0 + 5 * (times.hour > 20), times, name="price")
    prices["2024-01-20 02:00"] = 300
    prices.to_csv("prices.csv", index_label="time")
    given = "--env-arg=prices=prices.csv", "--env-arg=horizon=inf", "--notice=price=13:00", "--json"
    said = CliRunner().invoke(
        main, ["decide", "Battery", *given, "--state=1", "--step=2024-01-19T23:00"]
    )
    decision = json.loads(said.stdout)
    assert (len(decision["path"]), decision["path"][3]) == (25, -1)

    (here / "mine.py").write_text("def idle(*_): return 0", encoding="utf-8")
    words = [
        "backtest",
        "Battery",
        *given,
        "--start=2024-01-20",
        "--against=mine:idle",
        "--csv=s.csv",
    ]
    own, idle, perfect = json.loads(CliRunner().invoke(main, words).stdout)
    one_way = 0.9**0.5
    assert perfect["total"] == pytest.approx((300 + 3 * 25) * one_way - 4 * 20 / one_way)
    assert (idle["policy"], idle["lead"]) == ("idle", pytest.approx(own["total"]))
    assert pd.read_csv("s.csv")["reward"].sum() == pytest.approx(own["total"])


def test_a_continuing_history_is_replayed_as_one_episode_and_its_notice_is_valued():
    demand = DEMAND.ravel()
    arguments = {"system": SHOP, "history": demand, "horizon": INF}
    env = make("System", **arguments, replay=True, protocol="rolling", lookahead=30)
    perfect = bench.backtest(SHOP, demand).rows[-1]["total"]
    assert len(env.days) == 1
    short = make("System", **arguments, replay=True, protocol="rolling")
    steps = episode(short, MPC(short))
    moves = zip(steps, demand[120:], strict=True)
    assert all(
        reward == SHOP.__wrapped__(obs["state"], a, x)[1] for (obs, a, reward, _), x in moves
    )
    found = bench.worth("System", [1, 4], [0, 1], env_args=arguments)
    assert found.bound.value == pytest.approx(perfect / 30)
    assert found.rows[1]["gain"] > max(0.2, found.rows[3]["gain"])


def battery(**arguments):
    from lookahead_gym.agents import ScenarioMPC

    env = make("Battery", protocol="rolling", observe_inputs=True, **arguments)
    return env, ScenarioMPC(env)


def test_an_action_is_what_will_happen_and_nothing_is_changed_in_silence():
    controller = battery()[1].controller
    for hour in range(24):
        assert controller.decide(0, hour, [500]).action == 0
        assert controller.decide(4, hour, [-9]).action <= 0
    with pytest.warns(UserWarning, match=r"horizon=math\.inf"):
        controller.decide(0, 23, [1, 2])
    with pytest.warns(UserWarning, match=r"0\.45, is taken as 0"):
        controller.decide(0.45, 0)
    with pytest.raises(ValueError, match="from 0 to 4"):
        controller.decide(4.5, 0)
    with pytest.raises(ValueError, match="round it"):
        SHOP.fit(DEMAND).decide(4, 0, [2.3])
    decision = SHOP.fit(DEMAND).decide(1, 3, [2])
    assert pickle.loads(pickle.dumps(decision)) == decision


@pytest.mark.slow
def test_a_decision_s_value_is_what_the_controller_earns():
    rng = np.random.default_rng(0)
    days = 50 + rng.normal(0, 10, (1000, 6)).cumsum(axis=1)
    env, agent = battery(
        prices=days, lookahead=1, replay=True, holdout=0.7, efficiency=1, capacity=1
    )
    earned = [
        sum(step[2] for step in episode(env, agent, None if day else 0)) for day in range(700)
    ]
    # A random walk leaves nothing to earn, where perfect foresight makes 5 × 10 / √(2π) = 20.
    assert agent.controller.decide(0, 0, [50]).value == pytest.approx(np.mean(earned), abs=3)


def test_an_episodic_controller_takes_a_date_and_several_inputs():
    frame = inputs(6)
    net = System(lambda s, a, x: (0, x[1] - x[0]), [0], [0])
    controller = net.fit(frame.assign(load=3.0, solar=1.0), 24, column=["load", "solar"])
    assert controller.decide(0, "2024-07-01 20:00").value == pytest.approx(-8)
    assert controller.decide(0, 22, {"load": [5]}, frame).value == pytest.approx(-6)


def test_printing_a_decision_does_not_call_the_step_function():
    calls = []

    def day(stock, order, demand):
        calls.append(demand)
        return 0, 3 * min(order, demand) - order

    decision = System(day, [0], range(3)).fit([0, 2, 1, 2] * 20, INF).decide(0, 80)
    before = len(calls)
    assert "simulated when read" in repr(decision)
    assert len(calls) == before
    assert repr(decision.value) in repr(decision)
