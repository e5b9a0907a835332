"""Agents inside loops that users write."""

import json
import random

import gymnasium as gym
import numpy as np
import pytest

import agents
from lookahead_gym.agents import ALUCB, MPC, Agent, ALUCBPlus, ModelLearner, ScenarioMPC
from tests.support.playing import episode, make

TABULAR = [
    getattr(agents, name)
    for name in agents.__all__
    if name not in ("Agent", "FittedSearch", "Heuristic", "SB3Agent", "SamplingMPC", "TreeSearch")
]
every_agent = pytest.mark.parametrize("kind", TABULAR)


def garnet(kind, **arguments):
    if kind is ScenarioMPC:  # which needs a history
        return make("System", protocol="rolling", observe_inputs=True, **arguments)
    if kind is agents.MVP:
        arguments["reveals"] = "transitions"
    if kind is agents.OptimalRolling:  # which lists every window
        arguments["coupling"] = "step"
    return make("Garnet", protocol=kind.protocol, states=5, horizon=5, **arguments)


def actions(env, agent, seeds):
    return [np.ravel(step[1]).tolist() for seed in seeds for step in episode(env, agent, seed)]


@pytest.mark.parametrize(
    "kind", [kind for kind in TABULAR if kind not in (ModelLearner, agents.BeamSearch)]
)
def test_the_wrong_protocol_is_named(kind):
    other = "rolling" if kind.protocol == "batched" else "batched"
    with pytest.raises(ValueError, match=f'needs protocol="{kind.protocol}"'):
        kind(make("Tree", protocol=other))


@pytest.mark.slow
@every_agent
def test_predict_changes_nothing(kind):
    env, other = garnet(kind), garnet(kind)
    quiet, asked = kind(env, seed=0), kind(env, seed=0)
    for seed in range(20):
        for obs, *_ in episode(other, kind(other), seed + 100):
            assert asked.predict(obs)[0] in env.action_space
        assert actions(env, asked, [seed]) == actions(env, quiet, [seed])


@every_agent
def test_lists_and_other_numpy_types_are_understood(kind):
    class AsLists(gym.ObservationWrapper):
        def observation(self, obs):
            obs = {key: np.asarray(value).tolist() for key, value in obs.items()}
            return obs | {"state": np.uint8(obs["state"]), "step": np.array(obs["step"])}

    env = garnet(kind)
    expected = actions(env, kind(env, seed=0), range(10))
    assert actions(AsLists(env), kind(env, seed=0), range(10)) == expected


@every_agent
def test_no_global_random_state_is_touched(kind):
    def state():
        return random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002

    before, env = state(), garnet(kind)
    kind(env).learn(env, 3)
    assert state() == before


@every_agent
@pytest.mark.parametrize("key", ["state", "step", "remaining", "next_states", "states"])
def test_a_corrupt_observation_never_reaches_a_kernel(kind, key):
    if kind is ScenarioMPC and key.endswith("states"):
        key = "state"  # it reads the inputs, and not the window
    if kind is agents.MVP and key == "states":
        key = "state"  # it reads the current state's row alone
    env = garnet(kind)
    obs, _ = env.reset(seed=0)
    if kind.protocol == "batched":
        obs = env.step([0, 3])[0]
    with pytest.raises(ValueError, match="observation"):
        kind(env).act(obs | {key: obs[key] + 10**6})


@pytest.mark.parametrize("kind", [ALUCB, ALUCBPlus])
def test_abandoned_and_truncated_episodes_count_and_are_learnt_from(kind):
    env = garnet(kind)
    arguments = {"bonus_scale": 0} if kind is ALUCB else {}
    abandoned, truncated = kind(env, **arguments), kind(env, **arguments)
    for seed in range(30):
        episode(env, abandoned, seed, stop_after=2)
        episode(gym.wrappers.TimeLimit(env, 2), truncated, seed)
    assert abandoned.episodes == truncated.episodes == 29  # the last ends when another begins
    np.testing.assert_array_equal(abandoned.q_values, truncated.q_values)
    assert (abandoned.q_values[0, 0] < 5).any()


@pytest.mark.slow
@every_agent
def test_a_saved_and_loaded_agent_goes_on_as_an_uninterrupted_one(kind, tmp_path):
    env = garnet(kind, lookahead_cost=0.01)
    arguments = {"bonus_scale": 0.001} if issubclass(kind, ALUCB) else {}
    whole = kind(env, seed=1, **arguments).learn(env, 130)
    kind(env, seed=1, **arguments).learn(env, 77).save(tmp_path / "agent")
    resumed = kind.load(tmp_path / "agent", garnet(kind, lookahead_cost=0.01)).learn(env, 53)
    assert actions(env, resumed, range(20)) == actions(env, whole, range(20))
    np.testing.assert_equal(getattr(resumed, "q_values", 0), getattr(whole, "q_values", 0))


def test_a_wrong_file_gets_a_clear_error(tmp_path):
    env, path = make("Garnet"), tmp_path / "agent.npz"
    ALUCB(env).learn(env, 5).save(path)
    with pytest.raises(ValueError, match="another environment"):
        ALUCB.load(path, make("Garnet", instance_seed=1))
    with pytest.raises(ValueError, match="holds the agent ALUCB, not MPC"):
        MPC.load(path, env)
    with np.load(path) as file:
        arrays = dict(file)
    newer = json.dumps(json.loads(arrays["header"].tobytes()) | {"version": 99}).encode()
    for change, message in [
        ({"header": np.frombuffer(newer, np.uint8)}, "version 99, newer"),
        ({"state.members": arrays["state.members"] + 99}, "damaged"),
        ({"state.gains": np.array([object()])}, "not plain numbers"),
    ]:
        np.savez(tmp_path / "changed.npz", **arrays | change)
        with pytest.raises(ValueError, match=message):
            ALUCB.load(tmp_path / "changed.npz", env)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match="cut off"):
        ALUCB.load(path, env)


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    env = make("Tree")
    ALUCB(env).learn(env, 3).save(tmp_path / "agent.npz")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        ALUCB(env).save(tmp_path / "agent.npz")
    assert [path.name for path in tmp_path.iterdir()] == ["agent.npz"]
    assert ALUCB.load(tmp_path / "agent.npz", env).episodes == 3


def test_learn_does_not_pass_a_truncation_as_a_termination():
    class Listener(Agent):
        protocol = "rolling"

        def act(self, obs):
            return 0

        def observe(self, obs, action, reward, next_obs, terminated):
            heard.append(terminated)
            super().observe(obs, action, reward, next_obs, terminated)

    heard = []
    env = gym.make("Lookahead/RiverSwim-v0", protocol="rolling", max_episode_steps=3)
    assert Listener(env).learn(env, 2).episodes == 2
    assert heard == [False] * 6


def test_a_mixin_that_changes_act_is_asked_about_each_copy():
    class AlwaysLeft:
        def act(self, obs):
            return 0

    class Mine(AlwaysLeft, MPC):
        pass

    env = gym.make("Lookahead/RiverSwim-v0", protocol="rolling")
    obs, _ = gym.make_vec("Lookahead/RiverSwim-v0", 3, protocol="rolling").reset(seed=0)
    assert MPC(env).predict(obs)[0].any()
    assert Mine(env).predict(obs)[0].tolist() == [0, 0, 0]
