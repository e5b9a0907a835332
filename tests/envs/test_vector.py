import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import lookahead_gym  # noqa: F401

GARNET = "lookahead_gym:Lookahead/Garnet-v0"


@pytest.mark.parametrize("protocol", ["batched", "rolling"])
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_native_trajectories_equal_the_sync_vector_s(mode, protocol):
    settings = {"protocol": protocol, "horizon": 4, "lookahead_cost": 0.1}
    native = gym.make_vec(GARNET, 5, autoreset_mode=mode, **settings)
    sync = gym.make_vec(GARNET, 5, "sync", {"autoreset_mode": mode}, **settings)
    assert not isinstance(native, gym.vector.SyncVectorEnv)
    assert native.observation_space == sync.observation_space
    np.testing.assert_equal(native.reset(seed=4), sync.reset(seed=4))
    native.action_space.seed(0)
    for _ in range(60):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), sync.step(actions)
        np.testing.assert_equal(ours[:4], theirs[:4])
        assert ours[4].keys() == theirs[4].keys()
        np.testing.assert_equal(*(list(each[4].get("final_obs", ())) for each in (ours, theirs)))
        if mode is AutoresetMode.DISABLED and ours[2].any():
            first, second = (env.reset(options={"reset_mask": ours[2]}) for env in (native, sync))
            np.testing.assert_equal(first, second)


@pytest.mark.slow
def test_the_async_vector_works_without_fork():
    native = gym.make_vec(GARNET, 2)
    spawned = gym.make_vec(GARNET, 2, "async", {"context": "spawn"})
    for env in (native, spawned):
        env.reset(seed=1)
    np.testing.assert_equal(native.step([[0, 3], [1, 0]]), spawned.step([[0, 3], [1, 0]]))
    spawned.close()


@pytest.mark.parametrize("actions", [[[3, 0], [0, 0]], [[0, -1], [0, 0]], [[0, 0]], [0, 0]])
def test_bad_actions_are_refused(actions):
    envs = gym.make_vec(GARNET, 2)
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        envs.step(actions)
