"""One episode at a time, as a user's loop plays it."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym


def play_episode(env: gym.Env, agent: Any) -> float:
    """One episode of the ordinary training loop, and its return."""
    obs, _ = env.reset()
    earned = 0.0
    terminated = False
    truncated = False
    while not (terminated or truncated):
        action = agent.act(obs)
        next_obs, reward, terminated, truncated, _ = env.step(action)
        agent.observe(obs, action, reward, next_obs, terminated)
        obs = next_obs
        earned += float(reward)
    return earned


def final_policy(agent: Any) -> Callable[[Any], Any]:
    return (lambda obs: agent.predict(obs)[0]) if hasattr(agent, "predict") else agent.act
