"""Every agent counts an episode by one rule, however the episode ends."""

import math

import gymnasium as gym
import pytest

import agents
from lookahead_gym.agents import MVP, ModelLearner, ScenarioMPC
from lookahead_gym.toolkit.traits import needs_of
from lookahead_gym.wrappers import AddLookahead
from tests.agents.test_agent_loops import garnet
from tests.support.playing import make

OTHERS = "Agent", "FittedSearch", "Heuristic", "SamplingMPC", "TreeSearch"
KINDS = [getattr(agents, name) for name in agents.__all__ if name not in OTHERS]


def play(env, agent, seed, steps=math.inf):
    obs = env.reset(seed=seed)[0]
    is_over = False
    while not is_over and steps > 0:
        action = agent.act(obs)
        next_obs, reward, terminated, truncated, _ = env.step(action)
        agent.observe(obs, action, reward, next_obs, terminated)
        obs = next_obs
        is_over = terminated or truncated
        steps -= 1


def cart_pole():
    return AddLookahead(gym.make("CartPole-v1", max_episode_steps=3), 1, "rolling")


@pytest.mark.parametrize("kind", [*KINDS, agents.TreeSearch, agents.SamplingMPC])
def test_a_truncated_episode_counts_when_the_next_starts_or_at_once_in_learn(kind):
    if kind is agents.SB3Agent:
        pytest.importorskip("stable_baselines3")
    if kind is agents.SamplingMPC:
        env = AddLookahead(gym.make("Pendulum-v1", max_episode_steps=3), 2, window="lazy")
    elif kind not in KINDS:
        env = cart_pole()
    elif kind.protocol == "rolling":
        env = garnet(kind, max_episode_steps=3)
    else:
        with pytest.warns(UserWarning, match="counts requests as well as steps"):
            env = garnet(kind, max_episode_steps=3)
    agent = kind(env, seed=0)
    for seed in range(3):
        play(env, agent, seed)
        assert agent.episodes == seed
    assert agent.learn(env, 2).episodes == 5


@pytest.mark.parametrize("kind", KINDS)
def test_with_an_infinite_horizon_an_episode_counts_at_its_length(kind):
    if kind is agents.SB3Agent:
        pytest.importorskip("stable_baselines3")
    if needs_of(kind).needs_finite_horizon or kind is ScenarioMPC:
        pytest.skip("it needs a finite horizon or a history")
    settings = {"states": 7, "episode_length": 6, "lookahead": 2, "coupling": "step"}
    env = make("Garnet", protocol=kind.protocol, horizon=math.inf, **settings)
    agent = kind(env, seed=0)
    for seed in range(3):
        play(env, agent, seed)
        assert agent.episodes == seed + 1
    assert agent.learn(env, 2).episodes == 5


def test_mvp_replans_after_a_truncated_episode():
    env = make("Garnet", horizon=4, reveals="rewards", protocol="rolling", max_episode_steps=3)
    agent = MVP(env, bonus_scale=0)
    untrained = agent.values
    for seed in range(30):
        play(env, agent, seed)
    assert (agent.values != untrained).any()


def test_the_readmes_loop_and_learn_count_alike():
    env = make("Garnet", protocol="rolling", horizon=math.inf, episode_length=20)
    agent = ModelLearner(env, seed=0)
    for seed in range(3):
        play(env, agent, seed)
    assert agent.episodes == ModelLearner(env, seed=0).learn(env, 3).episodes == 3
