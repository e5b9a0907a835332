"""With `masks=True`, nothing steps an action that the environment forbids."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

from lookahead_gym import toolkit
from lookahead_gym.agents import TreeSearch
from lookahead_gym.toolkit.episodes import play_episode
from lookahead_gym.wrappers import AddLookahead, for_sb3

each_protocol = pytest.mark.parametrize("protocol", ["batched", "rolling"])


class Rota(gym.Env):
    """Whoever has just worked may not work next. Worker a costs a + 1, and 0 has just worked."""

    action_space = observation_space = spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.last = self.day = 0
        return self.last, self.info()

    def step(self, action):
        assert action != self.last
        self.last = int(action)
        self.day += 1
        return self.last, -1.0 - action, self.day == 6, False, self.info()

    def info(self):
        return {"action_mask": (np.arange(3) != self.last).astype(np.int8)}


class RotaWithAMethod(Rota):
    def action_masks(self):
        return [worker != self.last for worker in range(3)]

    def info(self):
        return {}


@pytest.mark.parametrize("kind", [Rota, RotaWithAMethod])
@pytest.mark.parametrize("branching", ["copy", "replay", "saving"])
def test_a_forbidden_action_is_marked_and_plays_the_first_allowed_one(kind, branching):
    if branching == "saving":
        branching = (lambda env: (env.last, env.day), lambda env, to: restore(env, *to))
    env = AddLookahead(kind(), 2, "rolling", branching=branching, masks=True)
    obs, _ = env.reset(seed=0)
    assert obs in env.observation_space
    assert obs["allowed"][0, 0].tolist() == [0, 1, 1]
    assert obs["allowed"][1].tolist() == [[1, 0, 1], [1, 0, 1], [1, 1, 0]]
    assert obs["rewards"][1].tolist() == [[-1, -1, -3], [-1, -1, -3], [-1, -2, -1]]
    assert toolkit.tree_values(obs).tolist() == [-np.inf, -2 - 1, -3 - 1]
    obs, reward, *_ = env.step(0)
    assert (obs["observation"], reward) == (1, -2)


def restore(rota, last, day):
    rota.last, rota.day = last, day


@pytest.mark.parametrize("kind", [Rota, RotaWithAMethod])
@pytest.mark.parametrize(
    ("protocol", "action", "requests"), [("rolling", 2, []), ("batched", (2, 0), [1, 1, 1])]
)
def test_the_wrapper_s_mask_fits_its_action_space(kind, protocol, action, requests):
    env = AddLookahead(kind(), 2, protocol, masks=True)
    assert env.reset(seed=0)[1]["action_mask"].tolist() == [0, 1, 1, *requests]
    assert env.step(action)[4]["action_mask"].tolist() == [1, 1, 0, *requests]
    assert env.action_masks().tolist() == [1, 1, 0, *requests]


@each_protocol
@pytest.mark.parametrize("lookahead", [0, 1, 2])
def test_tree_search_chooses_only_allowed_actions(protocol, lookahead):
    env = AddLookahead(Rota(), lookahead, protocol, masks=True)
    agent = TreeSearch(env, seed=0)

    def act(obs):
        action = agent.act(obs)
        assert np.ravel(action)[0] != obs["observation"]
        return action

    earned = [play_episode(env, act, seed=seed).total_reward for seed in range(5)]
    rotas = (each for each in itertools.product(range(3), repeat=6) if all(np.diff([0, *each])))
    assert (set(earned) == {max(-6 - sum(each) for each in rotas)}) == (lookahead > 0)


@pytest.mark.slow
@each_protocol
@pytest.mark.parametrize("algorithm", ["TreePPO", "MaskablePPO"])
def test_a_learner_samples_only_allowed_actions(algorithm, protocol):
    from sb3_contrib import MaskablePPO

    from lookahead_gym.sb3 import TreePPO

    class Strict(gym.Wrapper):
        def step(self, action):
            assert np.ravel(action)[0] != self.unwrapped.last
            return self.env.step(action)

    env = AddLookahead(Rota(), 2, protocol, masks=True)
    if algorithm == "TreePPO":
        model = TreePPO("MultiInputPolicy", Strict(for_sb3(env, windows=True)), n_steps=64, seed=0)
    else:
        model = MaskablePPO("MlpPolicy", Strict(for_sb3(env)), n_steps=64, seed=0)
    assert model.learn(128).num_timesteps == 128


def test_after_a_change_a_method_s_mask_is_read_again_and_one_in_info_gets_a_warning():
    by_method, by_info = (AddLookahead(kind(), masks=True) for kind in (RotaWithAMethod, Rota))
    by_method.reset(seed=0)
    by_method.set_wrapper_attr("last", 2)
    assert by_method.refresh()["allowed"][0, 0].tolist() == [1, 1, 0]
    by_info.reset(seed=0)
    with pytest.warns(UserWarning, match=r"give it a method action_masks\(\)"):
        by_info.set_wrapper_attr("last", 2)


def test_a_wrapper_that_renumbers_the_actions_must_renumber_the_mask():
    class Mirror(gym.ActionWrapper):
        def action(self, action):
            return 2 - action

    with pytest.raises(ValueError, match=r"Mirror changes the actions.*action_masks"):
        AddLookahead(Mirror(RotaWithAMethod()), masks=True)
    Mirror.action_masks = lambda self: self.env.action_masks()[::-1]
    obs, _ = AddLookahead(Mirror(RotaWithAMethod()), masks=True).reset(seed=0)
    assert obs["allowed"][0, 0].tolist() == [1, 1, 0]


def test_a_mask_that_is_not_asked_for_gets_a_warning():
    class Lenient(Rota):
        def step(self, action):
            return self.last, 0.0, False, False, self.info()

    with pytest.warns(UserWarning, match="pass masks=True"):
        AddLookahead(Lenient())


@pytest.mark.parametrize(
    ("info", "words"),
    [
        ({}, "gave neither"),
        ({"action_mask": [1, 1]}, "must be 3 booleans"),
        ({"action_mask": [0, -np.inf, 0]}, "must be 3 booleans"),
        ({"action_mask": [0, 0, 0]}, "allows nothing"),
    ],
)
def test_a_missing_or_unusable_mask_is_refused(info, words):
    with pytest.raises(ValueError, match=words):
        AddLookahead(type("Odd", (Rota,), {"info": lambda _: info})(), masks=True)
