"""`PathPolicy` with Stable-Baselines3's own tools."""

import functools
import warnings

import gymnasium as gym
import numpy as np
import pytest

from lookahead_gym import TabularMDP
from lookahead_gym.agents import SB3Agent
from lookahead_gym.wrappers import for_sb3
from tests.support.playing import make

pytest.importorskip("stable_baselines3")

import torch
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.vec_env import VecNormalize

from lookahead_gym.sb3 import PathPolicy, make_vec_env

SMALL = {"n_steps": 16, "batch_size": 32, "n_epochs": 1, "gamma": 1, "seed": 0}


def routing(**arguments):
    return make_vec_env("Lookahead/Routing-v0", 2, protocol="rolling", windows=True, **arguments)


@pytest.mark.parametrize("protocol", ["batched", "rolling"])
def test_it_never_picks_a_forbidden_action_and_predicts_on_one_environment(protocol):
    rng = np.random.default_rng(0)
    allowed = (rng.random((8, 4)) < 0.3) | np.eye(4, dtype=bool)[rng.integers(4, size=8)]
    tables = np.full((8, 4, 2), 0.5), rng.integers(8, size=(8, 4, 2)), rng.random((8, 4, 2))
    problem = {"mdp": TabularMDP(*tables, 8, allowed=allowed), "protocol": protocol}
    envs = make_vec_env("Lookahead/Custom-v0", 2, windows=True, env_kwargs=problem)
    model = PPO(PathPolicy, envs, **SMALL).learn(64)
    env = for_sb3(make("Custom", **problem), windows=True)
    for seed in range(10):
        obs = env.reset(seed=seed)[0]
        terminated = False
        while not terminated:
            action = model.predict(obs, deterministic=seed % 2)[0]
            assert allowed[int(obs[1]), np.ravel(action)[0]]
            obs, _, terminated, _, _ = env.step(action)


def test_vec_normalize_is_refused_and_the_advice_leads_to_the_plain_result():
    def weights(envs):
        return PPO(PathPolicy, envs, **SMALL).learn(64).policy.parameters_to_vector()

    with pytest.raises(ValueError, match="norm_obs=False and norm_reward=False"):
        weights(VecNormalize(routing(), norm_obs=False))
    advised = VecNormalize(routing(), norm_obs=False, norm_reward=False)
    assert np.array_equal(weights(advised), weights(routing()))


class Deeper(PathPolicy):
    def set_training_mode(self, mode):
        super().set_training_mode(mode)

    def evaluate_actions(self, obs, actions):
        return super().evaluate_actions(obs, actions)


class AlwaysTraining(PathPolicy):
    def set_training_mode(self, mode):
        self.train()


class WithoutSuper(PathPolicy):
    def evaluate_actions(self, obs, actions):
        distribution = self.get_distribution(obs)
        return self.predict_values(obs), distribution.log_prob(actions), distribution.entropy()


def test_a_subclass_that_leaves_v_untrained_is_named():
    with pytest.warns(UserWarning, match="its table V is not"):
        PPO(WithoutSuper, routing(), **SMALL).learn(64)


def test_flat_actions_are_refused():
    envs = make_vec_env("Lookahead/Routing-v0", windows=True, discrete=True)
    with pytest.raises(ValueError, match="leave out discrete=True"):
        PPO(PathPolicy, envs)


def test_a_changed_last_reward_is_named_and_a_truncated_one_is_not():
    mdp = TabularMDP([[[1], [1]]], [[[0], [0]]], [[[1], [2]]], 1)
    settings = {"mdp": mdp, "protocol": "rolling", "windows": True}
    doubling = functools.partial(gym.wrappers.TransformReward, func=lambda reward: 2 * reward)
    envs = make_vec_env("Lookahead/Custom-v0", 2, wrapper_class=doubling, **settings)
    with pytest.warns(UserWarning, match="differ from those that the window shows"):
        PPO(PathPolicy, envs, **SMALL).learn(32)
    with warnings.catch_warnings(action="error", category=UserWarning):
        PPO(PathPolicy, routing(max_episode_steps=3), **SMALL).learn(96)


@pytest.mark.parametrize("policy", [Deeper, AlwaysTraining, WithoutSuper])
@pytest.mark.parametrize("algorithm", [PPO, A2C])
def test_a_subclass_refuses_vec_normalize_too_before_it_learns(algorithm, policy):
    envs = VecNormalize(routing(), norm_obs=False)
    model = algorithm(policy, envs, n_steps=32, gamma=1)
    untrained = model.policy.parameters_to_vector()
    with pytest.raises(ValueError, match="VecNormalize"):
        model.learn(64)
    assert np.array_equal(model.policy.parameters_to_vector(), untrained)


def test_discounts_that_disagree_are_named():
    with pytest.warns(UserWarning, match="gamma=0.9 and PathPolicy plans with 1"):
        PPO(PathPolicy, routing(), **SMALL | {"gamma": 0.9}).learn(32)


def test_a_wrapper_class_is_applied_and_rewards_that_it_changes_are_named():
    envs = routing(wrapper_class=gym.wrappers.TransformReward, wrapper_kwargs={"func": np.exp})
    with pytest.warns(UserWarning, match="differ from those that the window shows"):
        PPO(PathPolicy, envs, **SMALL).learn(32)


def test_a_callable_setting_that_is_no_schedule_is_passed_on():
    activation = functools.partial(torch.nn.LeakyReLU, 0.1)
    agent = SB3Agent(make("Routing"), policy_kwargs={"activation_fn": activation})
    assert agent.model.policy.mlp_extractor.policy_net[1].negative_slope == 0.1
