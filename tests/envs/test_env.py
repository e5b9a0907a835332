import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given
from hypothesis import strategies as st

from tests.support import oracles
from tests.support.playing import Wanderer, episode, make, random_mdp, tiny_mdps

FEEDBACK = st.sampled_from(["requested", "full"])


@given(tiny_mdps(5, 7, widths=True), st.integers(1, 5), FEEDBACK, st.integers(0, 99))
def test_exactly_what_was_requested_and_is_reachable_is_shown(mdp, lookahead, feedback, seed):
    env = make("Custom", mdp=mdp, lookahead=lookahead, feedback=feedback, lookahead_cost=0.25)
    left = visible = h = 0
    for obs, (move, request), reward, after in episode(env, Wanderer(env, seed), seed):
        if left == 0 and request:
            left = min(request, mdp.horizon - h)
            visible = min(lookahead, mdp.horizon - h) if feedback == "full" else left
            assert (reward, after["state"]) == (-0.25 * left, obs["state"])
        else:
            if left:
                assert (reward, after["state"]) == oracles.window_of(obs)[0][obs["state"]][move]
            h, left = h + 1, max(left - 1, 0)
            visible = visible - 1 if left else 0
        assert (after["step"], after["remaining"]) == (h, left)
        assert after in env.observation_space
        window, states = oracles.window_of(after), [after["state"]]
        assert len(window) == visible
        assert (after["states"] >= 0).sum() == sum(map(len, window))
        for row in window:
            assert sorted(row) == states
            states = oracles.reached(row)
        padding = after["states"] < 0
        assert (after["next_states"][padding] == -1).all()
        assert not after["rewards"][padding].any()
    assert h == mdp.horizon


@given(tiny_mdps(5, 7, widths=True), st.integers(1, 4), st.integers(0, 99))
def test_one_seed_is_one_sample_path_under_any_requests_and_either_protocol(mdp, lookahead, seed):
    oracle = make("Custom", mdp=mdp, lookahead=mdp.horizon, protocol="rolling")
    sample_path = oracles.window_of(oracle.reset(seed=seed)[0])
    for protocol in ("batched", "rolling"):
        env = make("Custom", mdp=mdp, lookahead=lookahead, protocol=protocol)
        for obs, action, reward, after in episode(env, Wanderer(env, seed), seed):
            for b, row in enumerate(oracles.window_of(obs)):
                assert row.items() <= sample_path[obs["step"] + b].items()
            if after["step"] > obs["step"]:
                move = np.ravel(action)[0]
                assert (reward, after["state"]) == sample_path[obs["step"]][obs["state"]][move]


def test_the_rolling_window_shrinks_only_at_the_end():
    env = make("Custom", mdp=random_mdp(0, horizon=5), lookahead=3, protocol="rolling")
    steps = episode(env, Wanderer(env), 0)
    assert [step[0]["remaining"] for step in steps] == [3, 3, 3, 2, 1]
    assert [len(oracles.window_of(step[0])) for step in steps] == [3, 3, 3, 2, 1]


def test_arrays_handed_out_are_never_written_again():
    env = make("Garnet")
    env.reset(seed=0)
    obs = env.step([0, 3])[0]
    kept = copy.deepcopy(obs)
    episode(env, Wanderer(env))
    assert data_equivalence(obs, kept, exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_goes_on_alike(clone):
    env = make("Garnet", render_mode="ansi")
    env.reset(seed=3)
    env.step([0, 2])
    twin = clone(env)
    for call in [lambda e: e.step([1, 1])] * 5 + [lambda e: e.render(), lambda e: e.reset()]:
        assert data_equivalence(call(env), call(twin), exact=True)


def test_reset_options_pick_the_state_and_the_sample_path():
    env = make("Garnet", protocol="rolling")
    assert env.reset(seed=0, options={"state": 7})[0]["state"] == 7
    env.reset()
    third = env.reset()[0]
    assert data_equivalence(env.reset(seed=0, options={"episode": 2})[0], third, exact=True)


def test_standard_wrappers_work():
    env = gym.wrappers.RecordEpisodeStatistics(gym.wrappers.FlattenObservation(make("Tree")))
    env.reset(seed=0)
    results = [env.step([0, 0]) for _ in range(4)]
    assert all(result[0] in env.observation_space for result in results)
    assert results[-1][2:4] == (True, False)
    assert results[-1][4]["episode"]["l"] == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lookahead": 0}, "lookahead must be"),
        ({"lookahead": True}, "lookahead must be"),
        ({"protocol": "roling"}, "did you mean 'rolling'"),
        ({"feedback": "all"}, "unknown feedback"),
        ({"lookahead_cost": -1}, "lookahead_cost"),
        ({"lookahead_cost": np.nan}, "lookahead_cost"),
        ({"brnching": 2}, "did you mean 'branching'"),
        ({"delay": 1}, "delay"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        make("Tree", **arguments)


@pytest.mark.parametrize("action", [[2, 0], [-1, 0], [0, 4], [0.5, 0], 1, [0, 0, 0], None, "ab"])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = make("Tree")
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    assert env.step([0, 0])[0]["step"] == 1


def test_steps_outside_an_episode_and_states_out_of_range_are_refused():
    env = make("Tree")
    with pytest.raises(gym.error.ResetNeeded, match="before step"):
        env.step([0, 0])
    episode(env, Wanderer(env))
    with pytest.raises(gym.error.ResetNeeded, match="has ended"):
        env.step([0, 0])
    with pytest.raises(ValueError, match=r"state .* from 0 to 8"):
        env.reset(options={"state": 9})
