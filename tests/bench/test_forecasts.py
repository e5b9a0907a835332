import json

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy import stats

from lookahead_gym import System, TabularMDP, bench, planning
from lookahead_gym.agents import ALUCB, MPC, HedgedMPC, Rollout, ScenarioMPC
from lookahead_gym.cli import main
from tests.support import oracles
from tests.support.playing import (
    DEMAND,
    NAMES,
    SHOP,
    Wanderer,
    episode,
    make,
    random_mdp,
    returns,
    run_here,
    stderr,
)

DICE = TabularMDP(
    np.ones((1, 2, 1)),
    np.zeros((1, 2, 1)),
    np.zeros((1, 2, 1)),
    3,
    reward_widths=np.ones((1, 2, 1)),
)


def forecasts(error, copies=20_000):
    """What action 0 pays at step 2, as shown at leads 2, 1 and 0; and what it then pays."""
    envs = gym.make_vec(
        "Lookahead/Custom-v0", copies, mdp=DICE, protocol="rolling", forecast_error=error
    )
    obs, shown = envs.reset(seed=[0] * copies, options={"episode": range(copies)})[0], []
    for lead in (2, 1, 0):
        shown.append(obs["rewards"][:, lead, 0])
        obs, paid, *_ = envs.step(np.zeros(copies, int))
    return np.array(shown[::-1]), paid


@pytest.mark.parametrize(
    ("error", "shares"), [([0, 0.1, 0.3], [0, 0.1, 0.3]), (0.2, [0.2, 0.36, 0.488]), (1, [1, 1, 1])]
)
def test_each_lead_is_wrong_as_often_as_stated_and_has_the_model_s_distribution(error, shares):
    shown, paid = forecasts(error)
    assert (shown[..., 0] != paid).mean(axis=1) == pytest.approx(shares, abs=0.012)
    assert min(stats.kstest(each, "uniform").pvalue for each in shown[..., 0]) > 1e-3


def test_a_forecast_tells_nothing_of_the_truth_beyond_being_right():
    shown, paid = forecasts([0.3, 0.4, 0.6])
    wrong = shown[0, :, 0] != paid
    assert not (shown[1:, wrong, 0] == paid[wrong]).any()  # so the newest says all that is known
    for clue in (*shown[:, wrong, 0], shown[0, wrong, 1]):
        assert abs(np.corrcoef(clue, paid[wrong])[0, 1]) < 0.05
    assert abs(np.corrcoef(wrong, shown[0, :, 1] != shown[1, :, 1])[0, 1]) < 0.03


@pytest.mark.parametrize("protocol", ["batched", "rolling"])
@pytest.mark.parametrize("name", NAMES)
def test_the_true_sample_path_is_the_same_at_any_error(name, protocol):
    envs = [make(name, protocol=protocol, forecast_error=error) for error in (0, 0.5)]
    exact, noisy = (episode(env, Wanderer(env), seed=1) for env in envs)
    assert [(r, obs["state"]) for *_, r, obs in exact] == [
        (r, obs["state"]) for *_, r, obs in noisy
    ]
    for *_, obs in noisy:
        assert envs[1].observation_space.contains(obs)
        assert obs["states"][0, 0] == (obs["state"] if obs["remaining"] else -1)


def test_a_vector_shows_the_forecasts_of_its_copies():
    settings = {"forecast_error": 0.4, "observe_inputs": True}
    both = [
        gym.make_vec("Lookahead/Battery-v0", 3, mode, **settings)
        for mode in ("vector_entry_point", "sync")
    ]
    np.testing.assert_equal(*(dict(envs.reset(seed=2)[0]) for envs in both))
    for _ in range(60):
        actions = both[0].action_space.sample()
        np.testing.assert_equal(*(dict(envs.step(actions)[0]) for envs in both))


def test_in_a_replay_a_wrong_forecast_is_another_day_s_value():
    prices = np.arange(50 * 24.0).reshape(50, 24)
    env = make(
        "Battery",
        prices=prices,
        replay=True,
        protocol="rolling",
        observe_inputs=True,
        forecast_error=[0.5] * 4,
    )
    env.reset(seed=0)
    wrong = []
    for _ in range(40):
        steps = episode(env, Wanderer(env))
        truth = steps[-1][3]["past_inputs"]
        for obs, *_ in steps:
            assert obs["inputs"][0] in prices[40:, obs["step"]]
            assert not obs["past_inputs"][obs["step"] :].any()
            wrong.append(obs["inputs"][0] != truth[obs["step"]])
    assert np.mean(wrong) == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (1.5, "from 0 to 1"),
        ([0, -0.1, 0.2], r"\[1\]"),
        ([0.2, 0.1, 0.3], "fall"),
        ([0.1, 0.2], "each of the 3"),
    ],
)
def test_a_bad_error_is_refused_by_name(error, message):
    with pytest.raises(ValueError, match=f"forecast_error.*{message}"):
        make("Tree", forecast_error=error)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [ALUCB, MPC, Rollout])
def test_agents_for_exact_lookahead_keep_running_in_silence(kind):
    env = make("Garnet", protocol=kind.protocol, forecast_error=0.5)
    assert kind(env).learn(env, 5).episodes == 5


def hedged_return(mdp, errors):
    env = make("Custom", mdp=mdp, lookahead=len(errors), protocol="rolling", forecast_error=errors)
    return oracles.noisy_rolling(mdp, errors, HedgedMPC(env).act)


@pytest.mark.parametrize("seed", range(6))
def test_hedging_is_optimal_for_one_step_and_ignores_the_window_at_an_error_of_one(seed):
    mdp = random_mdp(seed, coupling="step", low=-1)
    assert hedged_return(mdp, [0.3]) == pytest.approx(oracles.noisy_rolling(mdp, [0.3]), abs=1e-12)
    env = make("Custom", mdp=mdp, protocol="rolling", forecast_error=1)
    blind, agent = planning.markov(mdp).blind_actions, HedgedMPC(env)
    assert all(
        action == blind[obs["step"], obs["state"]] for obs, action, *_ in episode(env, agent)
    )


def test_hedging_gets_nearly_all_of_the_best_policy_s_gain_at_two_steps():
    own = best = 0
    for seed in range(12):
        mdp = random_mdp(seed, coupling="step", low=-1)
        blind = planning.markov(mdp).value
        own += hedged_return(mdp, [0.2, 0.4]) - blind
        best += oracles.noisy_rolling(mdp, [0.2, 0.4]) - blind
    assert 0.98 * best < own <= best + 1e-12


@pytest.mark.slow
def test_hedging_stops_on_uniform_offers_as_the_closed_form_says():
    env, value = make("Prophet", lookahead=1, protocol="rolling", forecast_error=0.4), 0.5
    for _ in range(9):  # an offer shown as x is worth 0.6·x + 0.2
        least = min((value - 0.2) / 0.6, 1)
        value = least * value + (1 - least) * (0.3 * (1 + least) + 0.2)
    earned = returns(env, HedgedMPC(env), 4000)
    assert abs(earned.mean() - value) < 4 * stderr(earned)


def test_with_no_error_hedging_is_mpc():
    env = make("Routing", protocol="rolling")
    np.testing.assert_array_equal(returns(env, HedgedMPC(env), 50), returns(env, MPC(env), 50))


@pytest.mark.usefixtures("rough_ladder")
def test_regret_under_error_is_against_hedging_and_says_so(tmp_path):
    study = bench.Study(
        [{"id": "Garnet", "args": {"forecast_error": 0.3}}], ["hedged-mpc", "abp"], 300, 1
    )
    hedged, batching = run_here(study, tmp_path).summary
    assert (hedged["regret"], hedged["regret_baseline"]) == (0, "hedged-mpc")
    assert batching["regret"] == pytest.approx(
        300 * (hedged["mean_return"] - batching["mean_return"])
    )


def test_forecasts_by_lead_are_shown_while_the_truth_is_paid():
    truth = np.random.default_rng(0).uniform(10, 50, (10, 24))
    leads = 1000 * np.arange(24)[:, None] + np.arange(3) + np.zeros((10, 1, 1))
    env = make(
        "Battery",
        prices=truth,
        forecasts=leads,
        replay=True,
        lookahead=3,
        protocol="rolling",
        observe_inputs=True,
        efficiency=1,
    )
    env.reset(options={"day": 0})
    obs, paid, *_ = env.step(2)
    assert (paid, obs["inputs"].tolist()) == (-truth[8, 0], [1000, 1001, 1002])
    assert obs["rewards"][0, 0, 2] == -1000


def test_a_controller_learns_that_a_forecast_is_upside_down():
    truth = np.random.default_rng(0).uniform(10, 50, (100, 24))
    settings = {
        "prices": truth,
        "replay": True,
        "lookahead": 24,
        "protocol": "rolling",
        "levels": 1,
    }
    env, exact = (
        make("Battery", forecasts=60 - truth, observe_inputs=True, **settings),
        make("Battery", **settings),
    )
    perfect = returns(exact, MPC(exact, "zero"), 20).mean()
    assert (
        returns(env, MPC(env, "zero"), 20).mean()
        < 0
        < 0.95 * perfect
        < returns(env, ScenarioMPC(env), 20).mean()
    )


@pytest.mark.slow
def test_trusting_the_nordic_forecast_as_far_as_it_deserves_beats_believing_it(price_files):
    path = price_files / "nordpool_prices_and_forecasts.csv"
    env = make(
        "Battery",
        prices=path,
        forecast_column="forecast",
        replay=True,
        lookahead=24,
        protocol="rolling",
        observe_inputs=True,
    )
    believed = returns(env, MPC(env, "zero"), 146).mean()
    assert believed == pytest.approx(20.8, abs=0.05)
    assert returns(env, ScenarioMPC(env), 146).mean() > believed


@pytest.mark.slow
def test_worth_finds_the_closed_form_and_draws_its_chart(here):
    words = "worth Prophet --lookahead 1,2,10 --error 0,1 --json --plot worth.png"
    result = CliRunner().invoke(main, words.split())
    rows = {(row["error"], row["lookahead"]): row for row in json.loads(result.stdout)}
    for case, value in {(0, 1): 0.8610982122, (0, 10): 10 / 11, (1, 2): 0.5}.items():
        assert abs(rows[case]["value"] - value) <= 4 * rows[case]["stderr"] + 1e-12
        assert rows[case]["gain"] == pytest.approx(rows[case]["value"] - 0.5)
    assert "At error 0, the shortest length with 95% of the best one's gain is 10" in result.stderr
    assert "At error 1, no length gains clearly" in result.stderr
    assert Image.open("worth.png").width > 500


def test_worth_refuses_a_cost_that_it_would_not_charge():
    with pytest.raises(ValueError, match="before any cost"):
        bench.worth("Packing", env_args={"lookahead_cost": 5})


def test_worth_on_a_history_plays_the_held_out_episodes():
    found = bench.worth("System", [1, 5], 0, env_args={"system": SHOP, "history": DEMAND})
    assert (found.held_out, found.episodes) == (True, 6)
    assert (found.rows[1]["value"], found.rows[1]["stderr"]) == pytest.approx(
        (found.bound.value, found.bound.stderr)
    )


def test_what_the_past_tells_is_not_counted_as_a_forecast_s_worth():
    # The first input is a coin, and the last repeats it: a chain on the last input cannot know.
    coins = np.random.default_rng(0).choice([-1, 1], 100)
    history = np.stack([coins, np.zeros(100), coins], axis=1)
    bet = System(lambda day, stake, x: (min(day + 1, 2), stake * x * (day == 2)), range(3), [-1, 1])
    found = bench.worth("System", 1, 0, env_args={"system": bet, "history": history})
    assert (found.blind.value, found.rows[0]["gain"], found.shortest) == (1, 0, {0: None})
