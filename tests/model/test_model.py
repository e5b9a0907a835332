import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from lookahead_gym import TabularMDP, planning
from lookahead_gym.model.sample_path import mix, step_key, uniform
from tests.support.playing import make, random_mdp

COIN = {"probs": [[[0.5, 0.5]]], "next_states": [[[0, 0]]], "rewards": [[[0, 1]]], "horizon": 2}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"probs": [[[0.5, 0.4]]]}, "state 0, action 0 sum to 0.9, not 1"),
        ({"probs": [[[1.5, -0.5]]]}, "negative"),
        ({"rewards": [[[0, np.nan]]]}, "rewards.* NaN"),
        ({"rewards": [[[0, np.inf]]]}, "finite"),
        ({"rewards": [[[0, 1, 2]]]}, "rewards has shape"),
        ({"rewards": [[[0, 1]], [[0]]]}, "rectangular"),
        ({"rewards": np.zeros((3, 1, 1, 2))}, "horizon is 2"),
        ({"probs": [[0.5, 0.5]]}, "probs must have shape"),
        ({"next_states": [[[0, 1]]]}, "next_states.* out of range"),
        ({"next_states": [[[0, -1]]]}, "next_states.* out of range"),
        ({"next_states": [[[0, 2**32]]]}, "next_states.* out of range"),
        ({"horizon": 0}, "horizon"),
        ({"horizon": 2.5}, "horizon"),
        ({"initial": 1}, "initial state"),
        ({"initial": [0.5]}, "initial sum to 0.5"),
        ({"groups": [[0, 1]]}, "groups must have shape"),
        ({"groups": "stat"}, "did you mean 'state'"),
        ({"reward_widths": [[[0, -1]]]}, "negative"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(change, message):
    with pytest.raises(ValueError, match=message):
        TabularMDP(**COIN | change)


def test_float32_rounding_is_accepted():
    thirds = np.full((1, 1, 3), 1 / 3, np.float32)
    mdp = TabularMDP(thirds, [[[0, 0, 0]]], [[[0, 3, 6]]], horizon=1)
    assert planning.markov(mdp).value == pytest.approx(3, abs=1e-12)


def test_tables_cannot_be_changed_after_they_are_checked():
    next_states = np.zeros((1, 1, 2), np.int32)
    mdp = TabularMDP(**COIN | {"next_states": next_states})
    next_states[:] = 99
    assert not mdp.next_states.any()
    with pytest.raises(ValueError, match="WRITEABLE"):
        mdp.next_states.setflags(write=True)


@pytest.mark.parametrize("per_transition", [False, True])
def test_dense_arrays_give_the_textbook_value(per_transition):
    rng = np.random.default_rng(0)
    P = rng.dirichlet(np.ones(4), (4, 3)) * (rng.random((4, 3, 4)) < 0.7) + np.eye(4)[0] / 9
    P /= P.sum(axis=2, keepdims=True)
    R = rng.normal(size=(4, 3, 4) if per_transition else (4, 3))
    values = np.zeros(4)
    for _ in range(5):
        values = (P * (R.reshape(4, 3, -1) + values)).sum(axis=2).max(axis=1)
    plan = planning.markov(TabularMDP.from_arrays(P, R, horizon=5))
    np.testing.assert_allclose(plan.values[0], values, atol=1e-12)


def test_a_gymnasium_table_gains_one_absorbing_state():
    mdp = TabularMDP.from_gymnasium(gym.make("FrozenLake-v1"), horizon=100)
    assert mdp.n_states == 17
    assert (mdp.next_states[16][mdp.probs[16] > 0] == 16).all()
    assert planning.markov(mdp).value == pytest.approx(0.7441902878, abs=1e-9)


def test_a_saved_problem_loads_bit_for_bit(tmp_path):
    mdp = random_mdp(1, coupling="mixed", timed=True, widths=True)
    mdp.save(tmp_path / "mine.npz")
    assert make("Custom", path=tmp_path / "mine.npz").mdp.fingerprint == mdp.fingerprint
    with np.load(tmp_path / "mine.npz", allow_pickle=False) as arrays:
        np.testing.assert_array_equal(arrays["rewards"], mdp.rewards)


def test_draws_are_uniform_and_neighbours_are_uncorrelated():
    def draws(episode=0, h=0, group=0):
        return [uniform(step_key(mix(7, k + episode), h), group) for k in range(20_000)]

    assert stats.kstest(draws(), "uniform").pvalue > 1e-3
    for neighbour in (draws(episode=1), draws(h=1), draws(group=1)):
        counts = np.histogram2d(draws(), neighbour, 8)[0]
        assert stats.chisquare(counts.ravel()).pvalue > 1e-3


def test_outcomes_come_with_their_probabilities_and_groups_share_a_draw():
    probs = [[[0.2, 0.8], [0.6, 0.4], [0.2, 0.8]]]
    mdp = TabularMDP(probs, np.zeros((1, 3, 2)), [[[1, 0]] * 3], horizon=1, groups=[[0, 0, 1]])
    env = make("Custom", mdp=mdp, lookahead=1, protocol="rolling")
    env.reset(seed=0)
    paid = np.array([env.reset()[0]["rewards"][0, 0] for _ in range(10_000)])
    np.testing.assert_allclose(paid.mean(axis=0), [0.2, 0.6, 0.2], atol=0.02)
    assert (paid[:, 0] <= paid[:, 1]).all()
    assert np.mean(paid[:, 0] * paid[:, 2]) == pytest.approx(0.04, abs=0.008)


def test_a_continuous_reward_is_uniform_on_its_interval():
    mdp = TabularMDP([[[0.3, 0.7]]], [[[0, 0]]], [[[2, -1]]], 1, reward_widths=[[[4, 0]]])
    env = make("Custom", mdp=mdp, protocol="rolling")
    env.reset(seed=0)
    paid = np.array([env.reset()[0]["rewards"][0, 0, 0] for _ in range(5000)])
    assert mdp.reward_range == (-1, 6)
    assert stats.kstest(paid[paid > 0], "uniform", (2, 4)).pvalue > 1e-3
