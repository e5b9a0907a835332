import gymnasium as gym
import numpy as np
import pytest

from lookahead_gym import TabularMDP
from lookahead_gym.agents import ALUCB, UCBVI, ALUCBPlus, FixedBatchUCB
from lookahead_gym.bench import RegretMeter
from tests.support import oracles
from tests.support.playing import episode, make, random_mdp, returns

LEARNERS = [ALUCB, ALUCBPlus, FixedBatchUCB, UCBVI]


def regret(env, agent, episodes, seed=0):
    meter, total = RegretMeter(env), 0.0
    for k in range(episodes):
        episode(meter, agent, None if k else seed)
        total += meter.regret
    return total


@pytest.mark.slow
@pytest.mark.parametrize("feedback", ["requested", "full"])
@pytest.mark.parametrize("scale", [0.0, 0.002, 0.006])
def test_q_values_equal_the_paper_s_equations_after_every_episode(scale, feedback):
    env = make("Custom", mdp=random_mdp(5, timed=True), lookahead=3, feedback=feedback)
    agent, seen = ALUCB(env, delta=0.2, bonus_scale=scale), {}
    for k in range(1, 90):
        expected = oracles.optimistic_q(seen, 3, 4, 3, k, 0.2, scale)
        np.testing.assert_allclose(agent.q_values, expected, atol=1e-9)
        for obs, action, _, after in episode(env, agent, seed=k):
            h, s, window = obs["step"], obs["state"], oracles.window_of(after)
            if after["step"] == h:
                assert expected[h, s, action[1] - 1] >= np.nanmax(expected[h, s]) - 1e-9
                for B in range(1, len(window) + 1) if feedback == "full" else [len(window)]:
                    seen.setdefault((h, s, B), []).append(window[:B])
    assert (expected[-1] < 1).any()  # the samples mattered


def test_the_paper_s_constants_stay_above_the_optimal_q():
    mdp = random_mdp(2, states=2, horizon=2)
    env = make("Custom", mdp=mdp, lookahead=2)
    agent, seen, least = ALUCB(env), {}, np.inf
    for k in range(6000):
        for obs, _, _, after in episode(env, agent, None if k else 0):
            if after["step"] == obs["step"]:
                key = obs["step"], obs["state"], after["remaining"]
                seen.setdefault(key, []).append(oracles.window_of(after))
        least = np.minimum(least, agent.q_values)
    expected = oracles.optimistic_q(seen, 2, 2, 2, 6001, 0.1, 1)
    np.testing.assert_allclose(agent.q_values, expected, atol=1e-9)
    assert (expected[0] < 2).any()
    for (h, s, B), optimal in oracles.adaptive(mdp, 2)[1].items():
        assert least[h, s, B - 1] >= optimal


@pytest.mark.slow
def test_a_small_bonus_learns_the_tree_and_fixed_batches_cannot():
    env = make("Tree")
    adaptive = ALUCB(env, bonus_scale=0.01, seed=0).learn(env, 4000)
    fixed = FixedBatchUCB(env, bonus_scale=0.01, seed=0).learn(env, 4000)
    assert returns(env, adaptive, 1000).mean() > 0.58
    assert returns(env, fixed, 1000).mean() == pytest.approx(1 - (7 / 8) ** 2, abs=0.05)


@pytest.mark.slow
def test_al_ucb_plus_has_a_hundredth_of_the_regret_on_the_tree():
    env = make("Tree")
    plus = [regret(env, ALUCBPlus(env), 10_000, seed) for seed in range(3)]
    assert 100 * np.mean(plus) < regret(env, ALUCB(env), 10_000)


@pytest.mark.slow
def test_unlucky_first_samples_do_not_lock_al_ucb_plus_in():
    env = make("Tree", lookahead=2, branching=3)
    # Locked onto batches of two, it would lose 0.35 an episode.
    assert max(regret(env, ALUCBPlus(env), 600, seed) for seed in range(100, 120)) < 100


def test_one_window_is_a_sample_for_every_state_and_length_inside_it():
    env = make("Tree")
    agent = ALUCBPlus(env, variance_scale=0, range_scale=0)
    env.reset(seed=0)
    before = env.step([0, 0])[0]
    after = env.step([0, 3])[0]
    agent.observe(before, [0, 3], 0.0, after, True)
    for w, leaf in enumerate(after["states"][2]):
        assert agent.q_values[3, leaf, 0] == after["rewards"][2, w].max()
    for node in after["states"][1, :2]:
        best = oracles.best_path(oracles.window_of(after)[1:], node, np.zeros(9))
        assert agent.q_values[2, node, :2].tolist() == [best, best]


@pytest.mark.parametrize(("cost", "looks"), [(0.01, True), (0.6, False)])
def test_al_ucb_plus_looks_only_when_it_pays(cost, looks):
    coins = TabularMDP([[[0.5, 0.5]] * 2], [[[0, 0]] * 2], [[[0, 1]] * 2], horizon=3)
    env = make("Custom", mdp=coins, lookahead=2, lookahead_cost=cost)  # a look gains 0.25
    agent = ALUCBPlus(env, seed=0).learn(env, 1000)
    assert bool(agent.predict(env.reset()[0])[0][1]) == looks


@pytest.mark.slow
def test_ucbvi_learns_river_swim_without_looking():
    env = make("RiverSwim")
    agent = UCBVI(env, seed=0).learn(env, 1500)
    assert not any(step[3]["remaining"] for step in episode(env, agent))
    assert returns(env, agent, 1000).mean() == pytest.approx(3.3972639592, abs=0.35)


@pytest.mark.parametrize("kind", LEARNERS)
def test_a_learner_needs_only_the_spaces(kind):
    env, blank = make("Garnet"), gym.Env()
    blank.observation_space, blank.action_space = env.observation_space, env.action_space
    informed, blinded = (kind(each, seed=0).learn(env, 20) for each in (env, blank))
    np.testing.assert_array_equal(informed.q_values, blinded.q_values)


def test_rewards_in_other_units_are_learnt_alike():
    mdp = random_mdp(2)
    unit = (mdp.rewards - mdp.rewards.min()) / np.ptp(mdp.rewards)
    found = []
    for rewards in (unit, 64 * unit - 16):
        env = make("Custom", mdp=TabularMDP(mdp.probs, mdp.next_states, rewards, 4), lookahead=1)
        agent, teacher = ALUCB(env, bonus_scale=0.001), FixedBatchUCB(env)
        for seed in range(50):
            for step in episode(env, teacher, seed):
                agent.observe(*step, step[3]["step"] == 4)
        found.append(agent.q_values)
    np.testing.assert_allclose(*found, atol=1e-9)


def test_memory_is_bounded_on_discrete_rewards(tmp_path):
    env = make("Tree", lookahead=2)
    agent, stored = ALUCB(env, seed=0), []
    for episodes in (300, 2700):
        agent.learn(env, episodes).save(tmp_path / "agent.npz")
        with np.load(tmp_path / "agent.npz") as arrays:
            stored.append(len(arrays["state.gains"]))
    assert stored[0] == stored[1]
