"""Windows that show only part, against a brute force over every signal."""

import functools
import itertools
import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

from lookahead_gym import TabularMDP, agents, bench, planning, toolkit, wrappers
from lookahead_gym.bench.playing.run_log import RunLog
from lookahead_gym.bench.playing.vectorized import play_vectorized
from lookahead_gym.envs.config import config_of
from tests.support import oracles
from tests.support.augmented import signals
from tests.support.playing import Wanderer, episode, make, random_mdp, run_here, stderr

SIGHTS = [("rewards", 0), ("transitions", 0), ("both", 0.4), ("rewards", 0.3), ("transitions", 0.5)]
each_sight = pytest.mark.parametrize(("reveals", "hidden"), SIGHTS)


def coarse(seed, coupling, timed=False, horizon=3):
    """With so few different rewards that they leave the outcome open."""
    mdp = random_mdp(seed, 2, 2, horizon, coupling, timed)
    return TabularMDP(
        mdp.probs, mdp.next_states, mdp.rewards.round(), horizon, mdp.initial, mdp.groups
    )


def brute_force(mdp, lengths_at, reveals, hidden):
    shown = [signals(mdp, h, reveals, hidden) for h in range(mdp.horizon)]

    def inside(h, s, window):
        if not window:
            return between(h, s)
        later = [inside(h + 1, target, window[1:]) for target in range(mdp.n_states)]
        totals = (
            sum(p * (row[s][a][0] + later[row[s][a][1]]) for p, row in window[0]) for a in (0, 1)
        )
        return max(totals) / sum(p for p, _ in window[0])

    @functools.cache
    def between(h, s):
        worth = [
            sum(
                math.prod(sum(p for p, _ in each) for each in window) * inside(h, s, window)
                for window in itertools.product(*shown[h : h + B])
            )
            for B in (lengths_at(h) if h < mdp.horizon else ())
        ]
        return max(worth, default=0.0)

    return sum(p * between(0, s) for s, p in enumerate(mdp.initial))


@pytest.mark.slow
@each_sight
@pytest.mark.parametrize("coupling", ["independent", "state", "step", "mixed"])
@given(seed=st.integers(0, 10**6), timed=st.booleans())
@settings(max_examples=2)
def test_batching_equals_a_brute_force_over_every_signal(reveals, hidden, coupling, seed, timed):
    mdp, sight = coarse(seed, coupling, timed), {"reveals": reveals, "hidden": hidden}
    expected = brute_force(mdp, lambda h: range(1, min(2, 3 - h) + 1), reveals, hidden)
    assert planning.adaptive_batching(mdp, 2, method="exact", **sight).value == pytest.approx(
        expected
    )
    sampled = planning.adaptive_batching(mdp, 2, method="sample", **sight)
    assert sampled.value == pytest.approx(expected, abs=5 * sampled.stderr + 1e-6)
    fixed = brute_force(mdp, lambda h: [(1, 2, 1)[h]], reveals, hidden)
    assert planning.fixed_batching(mdp, [1, 2], method="exact", **sight).value == pytest.approx(
        fixed
    )


def test_all_hidden_is_no_lookahead_and_a_hidden_offer_is_worth_its_mean():
    mdp = make("Garnet").mdp
    assert planning.adaptive_batching(mdp, 3, hidden=1).value == pytest.approx(
        planning.markov(mdp).value
    )
    # With two offers, a seen first one is worth E[max(x, 1/2)] = 5/8.
    offers = make("Prophet", horizon=2).mdp
    assert planning.adaptive_batching(
        offers, 1, reveals="rewards", hidden=0.2
    ).value == pytest.approx(0.6)


@each_sight
@pytest.mark.parametrize("protocol", ["batched", "rolling"])
def test_a_window_is_the_whole_one_with_parts_wiped(reveals, hidden, protocol):
    settings = {"protocol": protocol, "states": 4, "coupling": "state"}
    whole, env = (
        make("Garnet", **settings),
        make("Garnet", reveals=reveals, hidden=hidden, **settings),
    )
    check_env(env, skip_render_check=True)
    with pytest.warns(UserWarning, match="different from the unwrapped version"):
        check_env(wrappers.for_sb3(env), skip_render_check=True)
    shown = {}
    for ours, theirs in zip(
        *(episode(each, Wanderer(each), 1) for each in (env, whole)), strict=True
    ):
        obs, rows = ours[0], oracles.window_of(theirs[0])
        known = obs.get("known", (obs["states"] >= 0)[..., None].repeat(3, axis=2)).astype(bool)
        assert ours[2] == theirs[2]
        assert not obs["rewards"][~known | (reveals == "transitions")].any()
        assert (obs["next_states"][~known | (reveals == "rewards")] == -1).all()
        for b, row in enumerate(rows):
            assert obs["states"][b].tolist() == sorted(range(4), key=lambda s: s != obs["state"])
            for w, s in enumerate(obs["states"][b]):
                assert {shown.setdefault((obs["step"] + b, s), known[b, w, 0])} == set(known[b, w])
                if s in row and known[b, w, 0]:
                    part, key = (1, "next_states") if reveals == "transitions" else (0, "rewards")
                    assert obs[key][b, w].tolist() == [each[part] for each in row[s]]
    assert np.mean(list(shown.values())) == pytest.approx(1 - hidden, abs=0.3)


def test_the_vector_environment_and_the_renders_show_the_same():
    sight = {"reveals": "rewards", "hidden": 0.5, "protocol": "rolling"}
    ours, theirs = (
        gym.make_vec("Lookahead/Routing-v0", 2, mode, **sight) for mode in (None, "sync")
    )
    np.testing.assert_equal(ours.reset(seed=0), theirs.reset(seed=0))
    np.testing.assert_equal(ours.step([1, 2]), theirs.step(np.array([1, 2])))
    text, frame = (make("Routing", render_mode=mode, **sight) for mode in ("ansi", "rgb_array"))
    text.reset(seed=0), frame.reset(seed=0)
    assert "-> ? (?)" in text.render() and "-> ? (-" in text.render()
    assert frame.render().shape == (400, 880, 3)


def earned(env, agent, episodes=3000):
    rules = config_of(env)
    return play_vectorized(
        lambda obs: agent.predict(obs)[0], rules, RunLog(rules, 1, episodes), False
    )


@pytest.mark.slow
@each_sight
@pytest.mark.parametrize("horizon", [6, math.inf])
def test_batching_agents_earn_their_plans_and_hedging_no_less(reveals, hidden, horizon):
    settings = {
        "mdp": coarse(4, "state").with_horizon(horizon),
        "reveals": reveals,
        "hidden": hidden,
    }
    settings |= {"discount": 0.6, "episode_length": 20} if horizon == math.inf else {}
    env, rolling = make("Custom", **settings), make("Custom", protocol="rolling", **settings)
    for agent in agents.FixedBatching(env), agents.OptimalABP(env, samples=4096):
        returns = earned(env, agent)
        assert returns.mean() == pytest.approx(agent.plan.value, abs=4 * stderr(returns) + 1e-3)
    lead = earned(rolling, agents.HedgedMPC(rolling)) - returns
    assert lead.mean() > -3 * stderr(lead) - 1e-9


@pytest.mark.slow
@each_sight
def test_the_model_learner_gets_nine_tenths_of_hedging_s_gain(reveals, hidden, tmp_path):
    env = make("Garnet", reveals=reveals, hidden=hidden, protocol="rolling")
    agents.ModelLearner(env, seed=0).learn(env, 300).save(tmp_path / "a.npz")
    learnt = agents.ModelLearner.load(tmp_path / "a.npz", env)
    blind = planning.markov(env.mdp).value
    gains = [earned(env, agent).mean() - blind for agent in (learnt, agents.HedgedMPC(env))]
    assert gains[0] > 0.9 * gains[1] > 0.4


def test_what_cannot_play_a_part_names_what_can():
    for kind in (
        agents.MPC,
        agents.Rollout,
        agents.OptimalRolling,
        agents.ALUCB,
        agents.BatchQLearning,
    ):
        with pytest.raises(ValueError, match="HedgedMPC"):
            kind(make("Garnet", hidden=0.5, protocol=kind.protocol))
    for reveals, hidden in SIGHTS:
        obs = make("Garnet", reveals=reveals, hidden=hidden, protocol="rolling").reset(seed=0)[0]
        with pytest.raises(ValueError, match="HedgedMPC"):
            toolkit.best_path(obs, np.zeros((11, 10)))
    with pytest.raises(ValueError, match="combined with forecast_error"):
        make("Garnet", hidden=0.5, forecast_error=0.1)


@pytest.mark.slow
def test_a_study_sweeps_both_and_measures_against_their_own_optimum(tmp_path):
    envs = [
        {
            "id": "Garnet",
            "args": {"states": 3, "horizon": 3},
            "grid": {"reveals": ["rewards"], "hidden": [0.5, 1]},
        }
    ]
    rows = run_here(bench.Study(envs, ["abp", "markov"], 200, 1), tmp_path).summary
    assert [row["regret"] > 1 for row in rows] == [False, True, False, False]
    assert rows[2]["v_star"] == pytest.approx(
        planning.markov(make("Garnet", states=3, horizon=3).mdp).value
    )


def exits(actions, horizon, chance, prize=1.0):
    """In state 0, action 0 waits. Each other pays with this chance, and ends the episode."""
    probs, rewards = (
        np.broadcast_to([chance, 1 - chance], (2, actions, 2)),
        np.zeros((2, actions, 2)),
    )
    targets = np.ones(rewards.shape, int)
    targets[0, 0], rewards[0, 1:, 0] = 0, prize
    return TabularMDP(probs, targets, rewards, horizon)


def test_the_competitive_ratio_has_its_closed_forms_and_is_a_limit():
    bandit = TabularMDP(np.ones((1, 4, 1)), np.zeros((1, 4, 1), int), np.ones((1, 4, 1)), 5)
    assert planning.competitive_ratio(bandit, 2) == pytest.approx(1 / 4)
    assert planning.competitive_ratio(exits(3, 5, 0.1), 1) == pytest.approx(1 / 10)
    assert planning.adaptive_batching(
        exits(3, 5, 0.1), 1, reveals="rewards"
    ).value == pytest.approx(1 - 0.9**10)

    moves, means, misses = random_mdp(2, 2, 2, 2), np.array([[0.2, 0.5], [1.0, 0.1]]), []
    for chance in (1e-2, 1e-4):
        probs = np.concatenate([moves.probs * chance, moves.probs * (1 - chance)], axis=2)
        rewards = means[..., None] * np.array([1, 1, 0, 0]) / chance
        mdp = TabularMDP(probs, np.tile(moves.next_states, 2), rewards, 2)
        seeing = planning.fixed_batching(mdp, 2, reveals="rewards", method="exact").value
        misses.append(planning.markov(mdp).value / seeing - planning.competitive_ratio(mdp, 2))
    assert 0 < misses[1] < misses[0] / 50 < 1e-3
    with pytest.raises(ValueError, match="at least 0"):
        planning.competitive_ratio(make("Routing").mdp, 1)


def mvp_values(steps, H, S, A, k, sees_rewards, scale):
    """From the paper's equations. A step is (h, s, the row shown, a, reward, next state)."""
    L = math.log(
        (144 * S**2 * A * H**2 * k**3 if sees_rewards else 16 * S**3 * A**2 * H * k**2)
        * (k + 1)
        / 0.1
    )
    V = np.zeros((H + 1, S))
    for h, s in itertools.product(reversed(range(H)), range(S)):
        here, rest = [step[2:] for step in steps if step[:2] == (h, s)], []
        for a in range(A):
            plays = [step[2:] for step in here if step[1] == a]
            n, later = max(len(plays), 1), [V[h + 1, target] for _, target in plays] or [0]
            if sees_rewards:
                bonus = 20 / 3 * math.sqrt(np.var(later) * L / n) + 400 / 9 * H * L / n
                rest.append(min(scale * bonus, H) + np.mean(later))
            else:
                rest.append(
                    min(scale * math.sqrt(L / n), 1) + sum(reward for reward, _ in plays) / n
                )
        W = [max(np.add(rest, row if sees_rewards else V[h + 1, row])) for row, *_ in here]
        V[h, s] = H
        if n := len(W):
            bonus = (
                3 * math.sqrt(A * L / (2 * n))
                if sees_rewards
                else 20 / 3 * math.sqrt(np.var(W) * L / n) + 400 / 3 * H * L / n
            )
            V[h, s] = min(np.mean(W) + scale * bonus, H)
    return V


@pytest.mark.parametrize("reveals", ["rewards", "transitions"])
@pytest.mark.parametrize("scale", [1, 1e-4, 3e-3])
def test_mvp_s_values_equal_the_paper_s_equations_after_every_episode(reveals, scale, tmp_path):
    env = make("Custom", mdp=random_mdp(1, horizon=3), reveals=reveals, protocol="rolling")
    agent, steps = agents.MVP(env, bonus_scale=scale), []
    for k in range(2, 40):
        for obs, a, reward, after in episode(env, agent, k):
            row = obs["rewards" if reveals == "rewards" else "next_states"][0, 0]
            steps.append((obs["step"], obs["state"], row, a, reward, after["state"]))
        np.testing.assert_allclose(
            agent.values, mvp_values(steps, 3, 3, 2, k, reveals == "rewards", scale)
        )
    agent.save(tmp_path / "a.npz")
    loaded = agents.MVP.load(tmp_path / "a.npz", env)
    for each in (agent, loaded):
        episode(env, each, 0)
    np.testing.assert_array_equal(loaded.values, agent.values)


def test_mvp_learns_to_wait_for_the_prize():
    env = make("Custom", mdp=exits(3, 3, 1 / 6), reveals="rewards", protocol="rolling", lookahead=1)
    agent = agents.MVP(env, bonus_scale=0.003, seed=0).learn(env, 500)
    assert earned(env, agent, 2000).mean() == pytest.approx(1 - (5 / 6) ** 6, abs=0.04)
