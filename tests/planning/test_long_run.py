"""Infinite-horizon results that depend on steps which no sample plays, against closed forms."""

import math

import numpy as np
import pytest

from lookahead_gym import TabularMDP, bench, planning
from lookahead_gym.agents import UCBVI, OptimalABP, OptimalMarkov
from tests.support.playing import make, returns, run_here


def coins(discount):
    """Guess a fair coin for ever."""
    rewards = [[[0, 1], [1, 0]]]
    return TabularMDP(
        [[[0.5, 0.5]] * 2], [[[0, 0]] * 2], rewards, math.inf, 0, "step", discount=discount
    )


def regimes(leave, back, second_pays):
    """Guess a coin in each of two regimes, which are left with these probabilities."""
    probs = [[[p, 0.5 - p / 2, 0.5 - p / 2]] * 2 for p in (leave, back)]
    rewards = [[[0, 0, 1], [0, 1, 0]], second_pays]
    return TabularMDP(probs, [[[1, 0, 0]] * 2, [[0, 1, 1]] * 2], rewards, math.inf, groups="step")


RICH = regimes(1e-3, 3e-3, [[0, 0, 10], [0, 10, 0]]), 0.75 * (1 - 1e-3) + 2.5 * (1 - 3e-3)
MACHINE = regimes(1e-4, 0.01, [[-5] * 3] * 2), (0.01 * (1 - 1e-4) - 5e-4) / 0.0101


@pytest.mark.parametrize(("mdp", "optimum"), [RICH, MACHINE])
def test_bounds_and_foresight_count_a_regime_that_is_seldom_entered(mdp, optimum):
    bounds = planning.rolling_bounds(mdp, 1, samples=64)
    for found in (bounds.lower, bounds.upper, planning.clairvoyant(mdp)):
        assert found.value == pytest.approx(optimum, abs=4 * found.stderr + 1e-6)
    assert max(bounds.lower.stderr, bounds.upper.stderr) < 0.05 * optimum


def test_worth_values_a_machine_that_fails_and_is_repaired():
    (row,) = bench.worth(MACHINE[0], 1, 0.01).rows
    assert row["value"] == pytest.approx(MACHINE[1] - 0.005 * 0.99, abs=4 * row["stderr"])
    assert row["stderr"] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("discount", "length"), [(0.999, 1000), (0.99, 50), (0.999999, 50)])
def test_worth_counts_the_steps_beyond_an_episode(discount, length):
    found = bench.worth(coins(discount), 1, 0.1, env_args={"episode_length": length}, episodes=100)
    gain, stderr = found.rows[0]["gain"], found.rows[0]["gain_stderr"]
    assert gain == pytest.approx(0.45 / (1 - discount), abs=4 * stderr)
    assert stderr < 0.01 * gain
    assert found.bound.value == pytest.approx(1 / (1 - discount))


@pytest.mark.slow
def test_worth_s_error_on_dual_sourcing_is_near_its_spread_over_seeds(monkeypatch):
    monkeypatch.setattr(planning, "clairvoyant", lambda *_, **__: None)  # most of the time taken
    rows = [bench.worth("DualSourcing", 1, 0.1, seed=seed).rows[0] for seed in range(6)]
    spread = np.std([row["gain"] for row in rows], ddof=1)
    assert spread / 3 < rows[0]["gain_stderr"] < 3 * spread


def test_worth_takes_hidden_and_refuses_an_error_beside_it():
    (row,) = bench.worth(coins(1.0), 1, hidden=0.3).rows
    assert (row["error"], row["gain"]) == (0, pytest.approx(0.7 / 2))
    with pytest.raises(ValueError, match="use error=0"):
        bench.worth(coins(1.0), 1, 0.1, reveals="rewards")


def means(tmp_path, arguments, agents):
    study = bench.Study(
        [{"id": "Custom", "args": arguments}], agents, 10, 4, evaluation_episodes=50
    )
    return {row["agent"]: row for row in run_here(study, tmp_path).means}


@pytest.mark.slow
def test_shares_of_a_discounted_study_compare_episodes_with_episodes(tmp_path):
    rows = means(tmp_path, {"mdp": coins(0.999), "episode_length": 100}, ["markov", "abp"])
    assert rows["markov"]["final_share"] == pytest.approx(0, abs=0.04)
    assert rows["abp"]["final_share"] == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_shares_under_hidden_run_to_the_optimum_with_whole_windows(tmp_path):
    arguments = {"mdp": coins(1.0), "episode_length": 100, "hidden": 0.3}
    assert means(tmp_path, arguments, ["abp"])["abp"]["final_share"] == pytest.approx(0.7, abs=0.02)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_ladder")
def test_regret_is_the_total_reward_lost(tmp_path):
    arguments = {"states": 6, "horizon": math.inf, "episode_length": 50, "lookahead": 2}
    env = make("Garnet", **arguments)
    best, own = (returns(env, kind(env), 10).sum() for kind in (OptimalABP, OptimalMarkov))
    study = bench.Study(
        [{"id": "Garnet", "args": arguments}], ["markov"], 10, 1, evaluation_episodes=2
    )
    results = run_here(study, tmp_path)
    for table in (results.summary, results.means, results.curves):
        assert table[-1]["regret"] == pytest.approx(best - own)


def test_ucbvi_plays_partial_windows_as_it_plays_whole_ones():
    envs = make("Garnet"), make("Garnet", reveals="rewards", hidden=0.5)
    whole, partial = (returns(env, UCBVI(env), 20) for env in envs)
    assert whole.tolist() == partial.tolist()


def test_foresight_that_adds_nothing_is_no_reason_to_refuse():
    """A sure cycle pays 4 and 3 in turn, and no gamble beats it, however far one sees."""
    probs = [[[1, 0], [0.35, 0.65]], [[1, 0], [0.56, 0.44]], [[0.29, 0.71], [1, 0]]]
    next_states = [[[1, 0], [2, 1]], [[2, 2], [1, 2]], [[0, 0], [1, 0]]]
    rewards = [
        [[[4, 0], [4, 3]], [[1, 4], [2, -1]], [[3, 4], [4, 1]]],
        [[[2, -2], [1, 4]], [[3, 0], [-1, 3]], [[1, 2], [-1, -1]]],
    ]
    mdp = TabularMDP([probs] * 2, [next_states] * 2, rewards, math.inf, discount=0.8, groups="step")
    value = planning.clairvoyant(mdp, samples=256).value
    assert value == pytest.approx((4 + 0.8 * 3) / (1 - 0.8**2))
