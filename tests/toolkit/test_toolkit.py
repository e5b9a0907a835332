import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lookahead_gym import planning, toolkit
from lookahead_gym.agents import BatchQLearning
from tests.support import oracles
from tests.support.playing import make, returns, tiny_mdps


@given(tiny_mdps(4, 4, widths=True), st.integers(0, 4), st.integers(0, 99))
def test_the_best_path_and_the_frontier_equal_brute_force(mdp, request, seed):
    env = make("Custom", mdp=mdp, lookahead=4)
    obs = env.reset(seed=seed)[0]
    obs = env.step((0, request))[0] if request else obs
    values = np.random.default_rng(seed).normal(size=(mdp.horizon + 1, mdp.n_states))
    window, ends = oracles.window_of(obs), values[obs["remaining"]]
    path = toolkit.best_path(obs, values)
    assert path.value == pytest.approx(oracles.best_path(window, obs["state"], ends))
    assert path.value == pytest.approx(path.reward + ends[path.states[-1]])

    only = np.where(np.eye(mdp.n_states), 0, -np.inf)
    best = {s: oracles.best_path(window, obs["state"], row) for s, row in enumerate(only)}
    found = dict(zip(*toolkit.frontier(obs), strict=True))
    assert found == pytest.approx({s: gain for s, gain in best.items() if gain > -np.inf})

    steps = [env.step((a, 0)) for a in path.actions]
    assert [obs["state"], *(step[0]["state"] for step in steps)] == path.states.tolist()
    assert np.cumsum([0, *(step[1] for step in steps)])[-1] == path.reward  # in order, unlike sum


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.zeros(9), "shape"),
        (np.zeros((2, 9)), "too small"),
        (np.zeros((5, 2)), "too small"),
        (np.full((5, 9), np.nan), "NaN"),
    ],
)
def test_values_that_do_not_fit_are_refused(values, message):
    env = make("Tree")
    env.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        toolkit.best_path(env.step((0, 3))[0], values)


def test_a_policy_plays_its_tables_as_they_are_updated():
    env = make("Tree")
    layout, plan = toolkit.Layout.read(env), planning.adaptive_batching(env.mdp, 3)
    lengths = plan.batch_lengths.astype(int)
    policy, obs = toolkit.BatchPolicy(layout, plan.values, lengths), env.reset(seed=0)[0]
    assert policy.act(obs).tolist() == [0, 1]
    lengths[0, 0] = 2
    assert policy.act(obs).tolist() == [0, 2]
    with pytest.raises(ValueError, match="values must have shape"):
        toolkit.BatchPolicy(layout, plan.values[1:], lengths)


@pytest.mark.slow
def test_q_learning_finds_the_batch_at_the_root_and_resumes_exactly(tmp_path):
    env = make("Tree")
    agent = BatchQLearning(env, seed=0).learn(env, 1000)
    agent.save(tmp_path / "q.npz")
    resumed = BatchQLearning.load(tmp_path / "q.npz", env).learn(env, 1000)
    np.testing.assert_array_equal(resumed.q_values, agent.learn(env, 1000).q_values)
    assert returns(env, agent, 2000).mean() == pytest.approx(1 - (7 / 8) ** 8, abs=0.05)


def test_sampled_windows_give_the_moments_of_their_best_paths():
    env = make("Garnet", states=4, horizon=5)
    samples, seen = toolkit.WindowSamples(toolkit.Layout.read(env)), []
    values = np.random.default_rng(0).random((6, 4))
    for k in range(20):
        env.reset(seed=k)
        obs = env.step((0, 3))[0]
        samples.add(obs, k, length=None if k % 2 else 2)
        samples.add(obs, k, length=2)  # the same episode again
        seen.append(oracles.window_of(obs))
    mean, variance = samples.moments(0, values)
    for B, windows in ((1, seen[1::2]), (2, seen), (3, seen[1::2])):
        paths = [oracles.best_path(window[:B], 0, values[B]) for window in windows]
        assert samples.counts[0, 0, B - 1] == len(paths)
        assert mean[0, B - 1] == pytest.approx(np.mean(paths))
        assert variance[0, B - 1] == pytest.approx(np.var(paths))
    assert np.isnan(mean[1:]).all()


@pytest.mark.parametrize("discount", [0.5, 1.0])
def test_window_samples_take_an_infinite_horizon(discount):
    env = make("Garnet", states=3, horizon=np.inf, discount=discount, lookahead=2)
    samples = toolkit.WindowSamples(toolkit.Layout.read(env))
    values = np.array([[0.0, 1.0, 3.0]])
    seen = {s: [] for s in range(3)}
    obs = env.reset(seed=0)[0]
    for _ in range(40):  # one episode, which meets each state many times
        obs = env.step((0, 2))[0]
        samples.add(obs, episode=0)
        rewards, next_states = obs["rewards"], obs["next_states"]
        totals = []
        for first, middle in enumerate(next_states[0, 0]):
            row = list(obs["states"][1]).index(middle)
            later = rewards[1, row] + discount * values[0, next_states[1, row]]
            totals.append(rewards[0, 0, first] + discount * later.max())
        seen[int(obs["state"])].append(max(totals))
        env.step((0, 0))
        obs = env.step((1, 0))[0]
    visited = [s for s in seen if seen[s]]
    assert samples.counts[0, :, 1].tolist() == [len(seen[s]) for s in seen]
    means = samples.moments(0, values)[0][visited, 1]
    assert means == pytest.approx([np.mean(seen[s]) for s in visited])
