"""The entry point of a built-in id whose problem is a Gymnasium environment, and not a table."""

import hashlib

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from lookahead_gym._base import checks
from lookahead_gym._discovery import catalog
from lookahead_gym.simulators.layout import splitter
from lookahead_gym.simulators.recorders import layers
from lookahead_gym.simulators.wrapper import AddLookahead

_EPISODE_LENGTH = 1000  # steps, if the environment has no time limit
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
    **arguments: object,
) -> AddLookahead:
    env = catalog.load_family(problem, afresh=False)(**arguments)
    return _BuiltInSimulator(time_limited(env, episode_length), lookahead, protocol, lookahead_cost)


def time_limited(env: gym.Env, episode_length: int | None) -> gym.Env:
    """Truncate episodes at this length. By default, do so only if `env` has no time limit."""
    if episode_length is None:
        if any(isinstance(layer, gym.wrappers.TimeLimit) for layer in layers(env)):
            return env
        episode_length = _EPISODE_LENGTH
    return gym.wrappers.TimeLimit(env, checks.integer("episode_length", episode_length, 1))


def fingerprint(env: gym.Env) -> str:
    """A digest of some seeded play. It changes with the problem's rules, and not with its code."""
    digest = hashlib.sha256()
    env = AddLookahead(env, lookahead=0, protocol="rolling")  # which controls its randomness
    split = splitter(env.observation_space)
    n_actions = int(gym.spaces.flatdim(env.action_space))
    env.reset(seed=0)
    for action in np.random.default_rng(0).integers(n_actions, size=_FINGERPRINT_STEPS):
        obs, reward, terminated, truncated, _ = env.step(action)
        for part in (*split(obs), reward, terminated, truncated):
            # Single precision leaves out the last digits, in which machines may differ.
            digest.update(np.asarray(part, np.float32).tobytes())
        if terminated or truncated:
            env.reset()
    return digest.hexdigest()[:16]
