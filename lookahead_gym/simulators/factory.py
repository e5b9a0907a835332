"""The entry point of a built-in id whose problem is a Gymnasium environment, and not a table."""

import hashlib
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from lookahead_gym._base import checks
from lookahead_gym._discovery import catalog
from lookahead_gym.model.actions import random_actions
from lookahead_gym.simulators.internals import steps_left
from lookahead_gym.simulators.layout import splitter
from lookahead_gym.simulators.parts import layers
from lookahead_gym.simulators.settings import KEYWORDS
from lookahead_gym.simulators.wrapper import AddLookahead, has_a_tree

EPISODE_LENGTH = 1000  # steps, if the environment has no time limit
_FINGERPRINT_STEPS = 1000  # more would notice a change to a rarer rule, and slow each study


class _BuiltInSimulator(AddLookahead):
    """Its spec lists no wrapper, or `gym.make` would put its time limit outside the lookahead."""

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        return self.unwrapped.spec


def make_simulator(
    problem: str,
    lookahead: int,
    protocol: str = "batched",
    lookahead_cost: float = 0.0,
    episode_length: int | None = None,
    **arguments: Any,
) -> AddLookahead:
    keywords = {name: arguments.pop(name) for name in KEYWORDS.keys() & arguments.keys()}
    env = catalog.load_family(problem, afresh=False)(**arguments)
    env = time_limited(env, episode_length)
    return _BuiltInSimulator(env, lookahead, protocol, lookahead_cost, **keywords)


def time_limited(env: gym.Env, episode_length: int | None) -> gym.Env:
    """Truncate episodes at this length. By default, do so only if `env` has no time limit."""
    if episode_length is None:
        if time_limit(env):
            return env
        episode_length = EPISODE_LENGTH
    return gym.wrappers.TimeLimit(env, checks.integer("episode_length", episode_length, 1))


def time_limit(env: gym.Env) -> int | None:
    """The shortest that a `TimeLimit` wrapper sets on an environment that has not been played."""
    limits = [each for each in layers(env) if isinstance(each, gym.wrappers.TimeLimit)]
    return min(map(steps_left, limits), default=None)


def fingerprint(env: gym.Env, **keywords: Any) -> str:
    """A digest of some seeded play. It changes with the problem's rules, and not with its code."""
    digest = hashlib.sha256()
    window = "tree" if has_a_tree(env, 0) else "lazy"
    env = AddLookahead(env, 0, "rolling", window=window, **keywords)  # for its randomness
    shown: Any = env.observation_space
    arrays = [(key, space) for key, space in shown.items() if key != "future"]
    split = splitter(gym.spaces.Dict(arrays))
    env.reset(seed=0)
    for action in random_actions(env.action_space, _FINGERPRINT_STEPS):
        obs, reward, terminated, truncated, _ = env.step(action)
        for part in (*split(obs), reward, terminated, truncated):
            # Single precision leaves out the last digits, in which machines may differ.
            digest.update(np.asarray(part, np.float32).tobytes())
        if terminated or truncated:
            env.reset()
    return digest.hexdigest()[:16]
