import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

from lookahead_gym import Controller, System, TabularMDP, bench, planning, read_prices
from lookahead_gym.agents import MPC, ScenarioMPC
from lookahead_gym.cli import main
from tests.support.playing import DEMAND, SHOP, episode, make, returns, shop_day


def best_total(rule, actions, state, inputs):
    if not len(inputs):
        return 0
    outcomes = filter(None, (rule(state, action, inputs[0]) for action in actions))
    return max(reward + best_total(rule, actions, to, inputs[1:]) for to, reward in outcomes)


def test_the_air_conditioners_cost_what_birge_and_louveaux_say():
    def month(stock, made, demand):
        left = stock + made - demand
        if not 0 <= left <= 300:
            return 0, -1e9
        return left, -(100 * min(made, 200) + 300 * max(made - 200, 0) + 50 * left)

    plant = System(month, states=range(0, 400, 100), actions=range(0, 500, 100))
    mdp = plant.mdp([{100: 1}, {100: 0.5, 300: 0.5}, {100: 0.5, 300: 0.5}], horizon=3)
    assert planning.adaptive_batching(mdp, 1).value == pytest.approx(-62_500)


def test_mccall_s_worker_has_quantecon_s_reservation_wage():
    def week(state, choice, wage):
        if state == "employed":
            return state, 0
        return ("employed", wage / (1 - 0.99)) if choice == "accept" else (state, 25)

    offers = dict(
        zip(np.linspace(10, 60, 51), stats.betabinom(50, 200, 100).pmf(range(51)), strict=True)
    )
    mdp = System(week, ["searching", "employed"], ["refuse", "accept"]).mdp(
        offers, 300, discount=0.99
    )
    refusing = 25 + 0.99 * planning.adaptive_batching(mdp, 1).value
    assert 0.01 * refusing == pytest.approx(47.3164997665, abs=1e-7)


def test_inventory_and_packing_could_be_systems():
    def day(stock, order, demand):
        delivered = min(order, 8 - stock)
        left = max(stock + delivered - demand, 0)
        return left, 4 * (stock + delivered - left) - delivered - 3 * (delivered > 0) - 0.5 * left

    def offer(room, take, item):
        return (room - item[0], item[1]) if take and item[0] <= room else (room, 0)

    demands = {d: stats.poisson.pmf(d, 2) for d in range(8)} | {8: stats.poisson.sf(7, 2)}
    items = [(2, 3), (5, 9), (1, 1)]
    pairs = [
        (System(day, range(9), range(6)).mdp(demands, 14), make("Inventory").mdp),
        (
            System(offer, range(13), [False, True], 12).mdp(dict.fromkeys(items, 1 / 3), 12),
            make("Packing", items=items).mdp,
        ),
    ]
    for own, ours in pairs:
        np.testing.assert_allclose(
            *(planning.adaptive_batching(each, 2).values for each in (own, ours))
        )


def test_states_are_the_user_s_own_values_after_saving_too(tmp_path):
    system = System(lambda s, a, x: (s, 0), states=[5, (1, "a"), 0, 0.3], actions=["x"], initial=0)
    system.mdp({0: 1}, 2).save(tmp_path / "p.npz")
    env = make("Custom", mdp=TabularMDP.load(tmp_path / "p.npz"))
    assert env.reset()[0]["state"] == 2
    assert [env.reset(options={"state": s})[0]["state"] for s in system.states] == [0, 1, 2, 3]
    with pytest.raises(ValueError, match="unknown state"):
        env.reset(options={"state": 1})


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (
            lambda s, a, x: (s + x, 0),
            r"state=1, action='go', input=1\) returned the unknown state 2",
        ),
        (lambda s, a, x: (s, 1 / x), r"state=0, action='go', input=0\) raised ZeroDivisionError"),
        (lambda s, a, x: (s, math.nan), "input=0.* the reward NaN"),
        (lambda s, a, x: s, r"not \(next state, reward\)"),
        (lambda s, a, x: None if x else (s, 0), "input=1.* None, but not for the input 0"),
        (lambda s, a, x: None, "None for every action in the state 0"),
    ],
)
def test_a_faulty_step_function_is_reported_with_its_arguments(rule, message):
    with pytest.raises(ValueError, match=message):
        System(rule, [0, 1], ["go"]).mdp({0: 0.5, 1: 0.5}, 2)


@pytest.mark.parametrize(("state", "step"), [*itertools.product(range(0, 5, 2), range(5))])
def test_a_forecast_to_the_horizon_gives_the_exact_decision_on_new_values_too(state, step):
    forecast = [17, 0, 2, 1, 30][step:]
    decision = SHOP.fit(DEMAND).decide(state, step, forecast)
    assert decision.value == pytest.approx(best_total(shop_day, range(3), state, forecast))
    moves = [
        shop_day(*each) for each in zip(decision.states, decision.path, forecast, strict=False)
    ]
    assert [to for to, _ in moves] == decision.states[1:]
    assert (sum(reward for _, reward in moves), decision.path[0]) == (
        decision.value,
        decision.action,
    )


def test_the_past_tells_of_an_input_that_persists():
    rng = np.random.default_rng(0)
    moods = rng.choice([0, 2], (200, 1)) + rng.integers(0, 2, (200, 5)) * (
        rng.random((200, 5)) < 0.1
    )
    controller = SHOP.fit(moods)
    assert [controller.decide(0, 2, past=[x, x]).action for x in (0, 2)] == [0, 2]


def test_with_independent_inputs_it_earns_nearly_what_the_known_distribution_allows():
    history = np.random.default_rng(1).choice(3, (300, 5), p=[0.2, 0.5, 0.3])
    env = make(
        "System", history=history, lookahead=1, protocol="rolling", observe_inputs=True, replay=True
    )
    informed = MPC(
        make("Custom", mdp=SHOP.mdp({0: 0.2, 1: 0.5, 2: 0.3}, 5), lookahead=1, protocol="rolling")
    )
    assert returns(env, ScenarioMPC(env), 60).mean() >= 0.98 * returns(env, informed, 60).mean()


@pytest.mark.slow
@pytest.mark.parametrize("step", ["5min", "h", "D", "B", "W", "MS", "ME"])
def test_a_series_reads_alike_from_an_array_pandas_and_a_file(step, tmp_path):
    values, horizon = np.resize(DEMAND, 576), 12
    series = pd.Series(values, pd.date_range("2024-01-01", periods=576, freq=step), name="demand")
    series.to_csv(tmp_path / "dated.csv", index_label="date")
    series.to_csv(tmp_path / "bare.csv", index=False)
    forms = values, series, tmp_path / "dated.csv", tmp_path / "bare.csv"
    forms += (read_prices(tmp_path / "dated.csv", "demand"),)
    envs = [make("System", history=each, horizon=horizon, replay=True) for each in forms]
    assert {(env.mdp.fingerprint, len(env.days)) for env in envs} == {
        (make("System", history=values.reshape(-1, horizon)).mdp.fingerprint, 10)
    }


def test_a_gap_costs_its_episode_and_the_others_keep_their_weekdays():
    series = pd.Series(np.arange(70) % 7, pd.date_range("2024-01-01", periods=70)).drop(
        "2024-01-10"
    )
    with pytest.warns(UserWarning, match="1 incomplete episode .*2024-01-08"):
        env = make(
            "System",
            history=series,
            horizon=7,
            protocol="rolling",
            lookahead=7,
            observe_inputs=True,
        )
    assert env.reset()[0]["inputs"].tolist() == list(range(7))


@pytest.mark.parametrize("in_a_column", [False, True])
@pytest.mark.parametrize("form", [pd.Timestamp, pd.Timestamp.date, str, "{:%F}T00:00+02:00".format])
def test_dates_count_as_text_and_in_a_column_too(form, in_a_column):
    days = pd.date_range("2024-01-01", periods=35).delete(9)
    frame = pd.DataFrame({"day": [form(day) for day in days], "demand": days.day_of_week})
    frame = frame if in_a_column else frame.set_index("day")
    arguments = {"column": "demand", "horizon": 7, "replay": True, "holdout": 0.5}
    with pytest.warns(UserWarning, match="1 incomplete episode .*2024-01-08"):
        env = make("System", history=frame, **arguments)
    assert list(env.days) == ["2024-01-22", "2024-01-29"]
    with pytest.warns(UserWarning, match="1 incomplete episode .*2024-01-08"):
        assert (
            make("System", history=frame[::-1], **arguments).mdp.fingerprint == env.mdp.fingerprint
        )


def test_a_frame_that_leaves_a_doubt_is_refused_with_advice():
    days = pd.date_range("2024-01-01", periods=35)
    frame = pd.DataFrame({"day": days, "demand": days.day_of_week})
    with pytest.raises(ValueError, match="pass column= one of 'demand', 'stock'"):
        SHOP.fit(frame.assign(stock=1), horizon=7)
    with pytest.raises(ValueError, match="pass time_column= one of 'day', 'due'"):
        SHOP.fit(frame.assign(due=days), horizon=7, column="demand")
    later = frame.assign(due=days.shift(1))
    with pytest.warns(UserWarning, match="step 0 of each episode is Tuesday"):
        env = make(
            "System", history=later, horizon=7, column="demand", time_column="due", replay=True
        )
    assert list(env.days) == ["2024-01-30"]
    with pytest.raises(ValueError, match="day_first=True"):
        SHOP.fit(frame.assign(day=days.strftime("%d/%m/%Y"))[:12], horizon=6, column="demand")
    series = frame.set_index("day")["demand"]
    with pytest.raises(ValueError, match="different indexes"):
        SHOP.fit(series, horizon=7, forecasts=series.shift(1, "D"))
    for two in pd.concat([series, series]).sort_index(), pd.concat({"a": series, "b": series}):
        with pytest.raises(ValueError, match="several series"):
            SHOP.fit(two, horizon=7)


def test_a_masked_value_is_missing():
    history = np.ma.masked_equal([1, 2, 3, -999, 1, 2, 3, 4], -999)
    with pytest.warns(UserWarning, match="missing value: episode 1$"):
        SHOP.fit(history, horizon=2)


def test_a_short_history_is_refused_with_the_length_needed():
    with (
        pytest.warns(UserWarning, match="unfinished"),
        pytest.raises(ValueError, match="needs 3 episodes, 42 values"),
    ):
        make("System", history=np.ones(30), horizon=14, replay=True)
    with (
        pytest.warns(UserWarning, match="unfinished"),
        pytest.raises(ValueError, match="needs 2 episodes, 28 values"),
    ):
        SHOP.fit(np.ones(20), 14)


def test_the_replay_pays_by_the_held_out_inputs_and_nothing_of_them_reaches_the_fit():
    changed = np.vstack([DEMAND[:24], 3 * DEMAND[24:]])
    settings = {"replay": True, "protocol": "rolling", "observe_inputs": True, "lookahead": 5}
    one, other = (make("System", history=each, **settings) for each in (DEMAND, changed))
    assert one.mdp.fingerprint == other.mdp.fingerprint
    assert ScenarioMPC(one).controller.decide(0, 0, [1]) == ScenarioMPC(other).controller.decide(
        0, 0, [1]
    )
    expected = [best_total(shop_day, range(3), 0, row) for row in changed[24:].tolist()]
    assert sorted(returns(other, ScenarioMPC(other), 6)) == sorted(expected)


def test_the_inputs_observed_are_those_behind_the_rewards():
    env = make("Battery", observe_inputs=True, protocol="rolling", efficiency=1)
    for obs, *_ in episode(env, ScenarioMPC(env), seed=0):
        assert env.observation_space.contains(obs)
        full = obs["states"][0, 0] // 8 == 4
        assert obs["inputs"][0] == obs["rewards"][0, 0, 0 if full else 2] * (1 if full else -1)


def test_a_controller_is_saved_without_its_step_function_and_refuses_another(tmp_path):
    controller = SHOP.fit(DEMAND, discount=0.9, terminal_values=lambda stock: stock)
    controller.save(tmp_path / "c.npz")
    assert Controller.load(tmp_path / "c.npz", SHOP).decide(1, 1, [2], [0]) == controller.decide(
        1, 1, [2], [0]
    )
    with pytest.raises(ValueError, match="another step function"):
        Controller.load(tmp_path / "c.npz", System(lambda s, a, x: (s, x), range(5), range(3)))


@pytest.mark.slow
def test_the_commands_take_a_system_by_name(here):
    (here / "rules.py").write_text(
        "from tests.support.playing import SHOP as shop", encoding="utf-8"
    )
    np.savetxt("demand.csv", DEMAND.ravel(), "%d", header="units", comments="")
    given = [
        f"--env-arg={each}" for each in ("system=rules:shop", "history=demand.csv", "horizon=5")
    ]
    words = ["decide", "System", "--state=1", "--step=3", "--forecast=2,9", "--json", *given]
    decision = json.loads(CliRunner().invoke(main, words).stdout)
    assert decision["value"] == best_total(shop_day, range(3), 1, [2, 9])
    assert "fitted model's values" in CliRunner().invoke(main, ["plan", "System", *given]).output
    arguments = {
        "system": "rules:shop",
        "history": "demand.csv",
        "horizon": 5,
        "replay": True,
        "lookahead": 5,
    }
    study = bench.Study(
        ["System"], ["scenario-mpc"], 6, 1, evaluation_episodes=6, env_args=arguments
    )
    best = np.mean([best_total(shop_day, range(3), 0, row) for row in DEMAND[24:].tolist()])
    assert bench.run(study, "out", workers=1).summary[0]["final_return"] == pytest.approx(best)


@pytest.mark.filterwarnings("ignore:.*incomplete")
@pytest.mark.parametrize("in_a_file", [False, True])
@pytest.mark.parametrize(("step", "horizon"), [("D", 7), ("h", 48), ("MS", 12)])
def test_a_missing_first_value_shifts_no_episode(tmp_path, in_a_file, step, horizon):
    times = pd.date_range("2024-01-01", periods=5 * horizon, freq=step)
    history = pd.Series([np.nan, *range(1, len(times))], times, name="value")
    if in_a_file:
        history.to_csv(history := tmp_path / "h.csv", index_label="date")
    arguments = {"system": System(lambda s, a, x: (s, x), [0], [0]), "history": history}
    with pytest.warns(UserWarning, match="hardly ever falls"):
        env = make("System", **arguments, horizon=horizon, replay=True, holdout=0.25)
    assert list(env.days) == [str(times[4 * horizon].date())]
