import numpy as np
import pytest
from scipy import stats

from lookahead_gym import System, bench, planning, toolkit
from lookahead_gym.agents import FixedBatching, OptimalABP, OptimalMarkov
from lookahead_gym.bench.display.stats import interquartile_mean, mean_interval
from lookahead_gym.bench.display.text_tables import with_error
from lookahead_gym.bench.playing.run_log import RunLog
from lookahead_gym.bench.playing.vectorized import play_vectorized
from lookahead_gym.envs.config import config_of
from tests.support import oracles
from tests.support.playing import episode, make, random_mdp, run_here, stderr


class Stubborn:
    """Requests two steps, and then ignores them."""

    def __init__(self, env):
        pass

    def act(self, obs):
        return 0, 2

    def observe(self, obs, action, reward, next_obs, terminated):
        pass


@pytest.mark.slow
@pytest.mark.parametrize("cost", [0, 0.03])
@pytest.mark.parametrize("kind", [OptimalABP, OptimalMarkov, FixedBatching, Stubborn])
def test_the_regret_estimate_is_the_exact_gap_of_a_known_policy(kind, cost):
    mdp = random_mdp(3, low=-1)
    first_action = np.zeros(3)
    for _ in range(4):
        first_action = (mdp.probs * (mdp.rewards + first_action[mdp.next_states])).sum(axis=2)[:, 0]
    best = oracles.adaptive(mdp, 2, cost)[0][0]
    values = {
        OptimalABP: best,
        OptimalMarkov: oracles.batching(mdp, lambda h: [], blind=True)[0][0],
        FixedBatching: oracles.batching(mdp, lambda h: [2 - h % 2], cost)[0][0],
        Stubborn: first_action - 4 * cost,
    }
    env = bench.RegretMeter(make("Custom", mdp=mdp, lookahead=2, lookahead_cost=cost))
    agent, regrets = kind(env), []
    for k in range(3000):
        episode(env, agent, None if k else 0)
        regrets.append(env.regret)
    assert min(regrets) >= -1e-12
    assert abs(np.mean(regrets) - mdp.initial @ (best - values[kind])) <= 4 * stderr(regrets) + 1e-9


def test_the_interval_is_student_s():
    values = [1.0, 4.0, 2.5, 9.0]
    mean, half = mean_interval(values)
    assert (mean - half, mean + half) == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )
    assert mean_interval([3.0]) == (3, None)


def test_the_interquartile_mean_ignores_outliers_and_resamples_within_environments():
    assert interquartile_mean([[-100, 1, 2, 3], [4, 5, 6, 100]])[0] == pytest.approx(3.5)
    assert interquartile_mean([[0, 0], [1, 1]]) == pytest.approx((0.5, 0.5, 0.5))


def test_the_bootstrap_interval_covers_the_truth():
    rng = np.random.default_rng(0)
    intervals = [interquartile_mean(rng.normal([[-1], [0], [1]], 1, (3, 15))) for _ in range(150)]
    assert 0.86 < np.mean([low < 0 < high for _, low, high in intervals]) < 0.995


def test_a_million_episodes_keep_at_most_200_checkpoints():
    checkpoints = RunLog(config_of(make("Tree")), 0, 10**6).checkpoints
    assert (checkpoints[0], checkpoints[-1]) == (1, 10**6)
    assert len(checkpoints) <= 200


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(0.65639, 0.0123, "0.656 ± 0.012"), (3311.4, 120, "3310 ± 120"), (0.125, None, "0.125")],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert with_error(value, error) == text


def test_an_environment_s_weight_does_not_grow_with_its_seeds():
    assert interquartile_mean([[0.2], [1.0] * 9])[0] == pytest.approx(0.6)


def test_what_is_negligible_beside_its_neighbours_is_zero():
    assert with_error(2e-7, 1e-7) == "0"
    assert with_error(2e-7, 1e-7, scale=1e-6) == "0.00000020 ± 0.00000010"


def test_a_replay_s_intervals_cover_the_days_and_pair_them(tmp_path):
    pay = System(lambda state, action, x: (state, x + action), [0], [0, 1])
    days = np.random.default_rng(0).normal(0, 30, 50).round()
    arguments = {"system": pay, "history": days[:, None], "replay": True}
    study = bench.Study(
        ["System"], ["abp", Stubborn], 10, 3, evaluation_episodes=10, env_args=arguments
    )
    results = run_here(study, tmp_path)
    low, high = stats.ttest_1samp(days[40:], 0).confidence_interval()
    assert results.means[0]["final_return_ci95"] == pytest.approx((high - low) / 2)
    assert results.means[0]["ci95_over"] == "seeds and days"
    (paired,) = results.paired
    assert (paired["final_return"], paired["final_return_ci95"]) == pytest.approx((1, 0), abs=1e-9)


@pytest.mark.slow
def test_a_sampled_v_star_charges_the_exact_optimum_next_to_nothing():
    env = make("Battery")
    rules, exact = (
        config_of(env),
        planning.adaptive_batching(env.mdp, env.lookahead, method="exact"),
    )
    ledger = RunLog(rules, 0, 4000)
    policy = toolkit.BatchPolicy(rules.layout, exact.values, exact.batch_lengths)
    play_vectorized(policy.act, rules, ledger, metered=True)
    assert not bench.RegretMeter(env).plan.exact
    assert 0 <= sum(ledger.regrets) / ledger.episodes < 0.00366  # of a return of 275
