"""`TreePPO` is an ordinary Stable-Baselines3 algorithm, and learns values that are known."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

from lookahead_gym import bench
from lookahead_gym.agents import SB3Agent
from lookahead_gym.wrappers import AddLookahead, for_sb3
from tests.support.playing import make, run_here
from tests.support.simulators import Drawn

pytest.importorskip("stable_baselines3")

import torch
from stable_baselines3.common.callbacks import CheckpointCallback, EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from lookahead_gym.sb3 import TreePPO

SMALL = {"n_steps": 32, "batch_size": 32, "seed": 0}


class Weather(gym.Env):
    """When it is calm both actions pay 1/2. In a storm one of them pays 1, and the other 0."""

    action_space = observation_space = spaces.Discrete(2)

    def __init__(self, unit=1.0):
        self.unit = unit

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.is_stormy = int(self.np_random.integers(2))
        return self.is_stormy, {}

    def step(self, action):
        lucky, next_weather = self.np_random.integers(2, size=2).tolist()
        reward = float(action == lucky) if self.is_stormy else 0.5
        self.is_stormy = next_weather
        return self.is_stormy, self.unit * reward, False, False, {}


class OneStep(gym.Env):
    """Pays 1, and then terminates or is truncated."""

    action_space = spaces.Discrete(2)

    def __init__(self, terminates, observation_space=None):
        self.terminates = terminates
        self.observation_space = observation_space or spaces.Box(0, 1, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.ones_like(self.observation_space.low), {}

    def step(self, action):
        return np.ones_like(self.observation_space.low), 1, self.terminates, not self.terminates, {}


class SmallCNN(BaseFeaturesExtractor):
    def __init__(self, observation_space):
        super().__init__(observation_space, 2 * 3 * 4)
        self.convolution = torch.nn.Conv2d(3, 2, 4, stride=4)

    def forward(self, images):
        assert images.shape[1:] == (3, 12, 16) and images.max() <= 1
        return self.convolution(images).flatten(1)


def weather(protocol="rolling", lookahead=2, unit=1.0, **arguments):
    return AddLookahead(gym.wrappers.TimeLimit(Weather(unit), 20), lookahead, protocol, **arguments)


def trees(*arguments, **keywords):
    return for_sb3(weather(*arguments, **keywords), windows=True)


def mean_reward(model, env, steps=400):
    obs = env.reset(seed=1)[0]
    total = 0.0
    for _ in range(steps // 20):
        truncated = False
        while not truncated:
            obs, reward, _, truncated, _ = env.step(model.predict(obs, deterministic=True)[0])
            total += reward
        obs = env.reset()[0]
    return total / steps


@pytest.mark.slow
def test_it_looks_only_where_looking_is_worth_its_cost():
    """Per step, never looking earns 0.5, always 0.55, and looking only in a storm 0.65."""
    envs = make_vec_env(lambda: trees("batched", lookahead_cost=0.2), 8, seed=0)
    model = TreePPO("MultiInputPolicy", envs, n_steps=32, gamma=0.9, seed=0).learn(2560)
    earned = mean_reward(model, trees("batched", lookahead_cost=0.2), 1000)
    assert earned > 0.55 + 0.8 * 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("terminates", "value"), [(True, 1), (False, 1 / (1 - 0.5))])
def test_it_bootstraps_at_a_truncation_and_not_at_a_termination(terminates, value):
    envs = make_vec_env(
        lambda: for_sb3(AddLookahead(OneStep(terminates), 2, "rolling"), windows=True), 4
    )
    model = TreePPO("MultiInputPolicy", envs, gamma=0.5, leaf_updates=1, **SMALL).learn(256)
    assert model.policy.leaves.options(torch.ones(1, 1)).item() == pytest.approx(value, abs=0.1)


@pytest.mark.slow
def test_the_unit_of_the_rewards_does_not_matter():
    def values(unit):
        model = TreePPO("MultiInputPolicy", trees(unit=unit), **SMALL).learn(128)
        return model.policy.leaves.options(torch.eye(2)) / unit

    assert values(2.0**20) == pytest.approx(values(2.0**-10), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "lookahead"), [("batched", 2), ("rolling", 2), ("rolling", 0)]
)
def test_callbacks_logs_and_files_work_as_for_ppo(protocol, lookahead, tmp_path):
    env = trees(protocol, lookahead)
    model = TreePPO("MultiInputPolicy", env, policy_kwargs={"net_arch": [7]}, **SMALL)
    callback = EvalCallback(Monitor(trees(protocol, lookahead)), n_eval_episodes=1, eval_freq=64)
    checkpoints = CheckpointCallback(64, tmp_path / "checkpoints", save_replay_buffer=True)
    model.learn(64, [callback, checkpoints]).save(tmp_path / "model")
    assert len(list((tmp_path / "checkpoints").iterdir())) == 1  # the model alone
    assert callback.last_mean_reward > 0 and model.policy.leaves.trained[1].out_features == 7

    loaded = TreePPO.load(tmp_path / "model", env)
    obs = model.policy.obs_to_tensor(env.reset(seed=3)[0])[0]
    assert loaded.policy.predict_values(obs) == model.policy.predict_values(obs)
    assert loaded.learn(32, reset_num_timesteps=False).num_timesteps == 96


def test_a_users_cnn_gets_images_and_the_replay_keeps_bytes_up_to_its_limit():
    images = spaces.Box(0, 255, (12, 16, 3), np.uint8)
    env = for_sb3(AddLookahead(OneStep(True, images), 2, "rolling"), windows=True)
    own = {"features_extractor_class": SmallCNN}
    model = TreePPO("MultiInputPolicy", env, policy_kwargs=own, buffer_size=40, **SMALL).learn(64)
    assert len(model.replay) == 40
    assert model.replay.sample(2)["next_observations"].dtype == np.uint8
    assert model.predict(env.reset()[0])[0] in env.action_space


@pytest.mark.parametrize(
    ("env", "words"),
    [
        (lambda: VecNormalize(make_vec_env(trees), norm_obs=False), "remove VecNormalize"),
        (lambda: gym.wrappers.TransformReward(trees(), abs), None),
        (lambda: gym.wrappers.TransformReward(trees(), np.negative), "inside AddLookahead"),
        (lambda: VecFrameStack(make_vec_env(trees), 2), "FrameStackObservation inside"),
        (lambda: for_sb3(weather()), "windows=True"),
        (lambda: for_sb3(make("Tree"), windows=True), "use PathPolicy"),
    ],
)
def test_what_would_give_wrong_values_is_refused(env, words):
    if words is None:  # this wrapper changes nothing
        assert TreePPO("MultiInputPolicy", env(), **SMALL).learn(32).num_timesteps == 32
        return
    with pytest.raises(ValueError, match=words):
        TreePPO("MultiInputPolicy", env(), **SMALL).learn(32)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["batched", "rolling"])
@pytest.mark.parametrize("algorithm", ["ppo", "a2c", "dqn", "tree-ppo"])
def test_sb3_agent_trains_saves_and_loads_on_a_simulator(algorithm, protocol, tmp_path):
    env = weather(protocol)
    settings = SMALL if "ppo" in algorithm else {"seed": 0}
    agent = SB3Agent(env, algorithm, **settings).learn(env, 4)
    agent.save(tmp_path / "agent")
    loaded = SB3Agent.load(tmp_path / "agent", env)
    assert loaded.episodes == 4
    for seed in range(5):
        obs = env.reset(seed=seed)[0]
        assert np.array_equal(loaded.predict(obs)[0], agent.predict(obs)[0])


@pytest.mark.usefixtures("unprinted")
def test_it_is_an_agent_in_studies(here):
    envs = [{"id": "CartPole-v1", "args": {"lookahead": 2, "episode_length": 5}}]
    agents = [{"name": "tree-ppo", "protocol": "rolling"}]
    study = bench.Study(envs, agents, 2, 2, evaluation_episodes=2)
    assert run_here(study, "out").means[0]["final_return"] == 5


def test_tensorboard_gets_the_leaves_error(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    env = for_sb3(AddLookahead(Weather(), 1, "rolling"), windows=True)
    TreePPO("MultiInputPolicy", env, tensorboard_log=str(tmp_path), **SMALL).learn(96)
    (folder,) = tmp_path.iterdir()
    assert "train/leaf_error" in EventAccumulator(str(folder)).Reload().Tags()["scalars"]


def test_a_wrapper_that_changes_only_an_episode_s_last_reward_is_named():
    hands = AddLookahead(gym.make("Blackjack-v1"), 1, "rolling")  # which pays only at the end
    env = for_sb3(gym.wrappers.TransformReward(hands, lambda reward: 2 * reward), windows=True)
    with pytest.warns(UserWarning, match="inside AddLookahead"):
        TreePPO("MultiInputPolicy", env, n_steps=64, seed=0).learn(64)


def test_a_rollout_that_cannot_fit_is_refused_before_it_is_allocated():
    with pytest.raises(ValueError, match=r"rollout of 1,000,000,000,000 trees.*smaller n_steps"):
        TreePPO("MultiInputPolicy", trees(), n_steps=10**12)


def test_an_infinite_penalty_is_refused_with_the_advice_to_mask_it():
    inner = Drawn(lambda _, action: -np.inf if action else 0)
    env = for_sb3(AddLookahead(inner, 1, "rolling"), windows=True)
    with pytest.raises(ValueError, match=r"a reward of -inf.*masks=True"):
        TreePPO("MultiInputPolicy", env, **SMALL).learn(32)


def test_it_trains_on_forecasts_whose_rewards_are_not_those_paid():
    model = TreePPO("MultiInputPolicy", trees(forecast_error=1), **SMALL)
    assert model.learn(64).num_timesteps == 64
