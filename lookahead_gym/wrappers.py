"""Wrappers that give a lookahead environment the flat spaces that deep RL libraries expect."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from lookahead_gym.model.encoding import Features, FlatActions
from lookahead_gym.model.layout import Layout

__all__ = ["DiscreteAction", "FeatureObservation", "for_sb3"]


class FeatureObservation(gym.ObservationWrapper, RecordConstructorArgs):
    """Observations as one float32 vector, in which no state's id is a magnitude.

    It holds the state, step and remaining moves one-hot and, for each first move, the best reward
    over each depth, the states that end the visible batch, and the best reward on the way to each.
    """

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        self._features = Features(Layout.read(env))
        self.observation_space = self._features.space

    def observation(self, observation: Any) -> np.ndarray:
        return self._features.of_one(observation)


class DiscreteAction(gym.ActionWrapper, RecordConstructorArgs):
    """Actions as ``Discrete(A + ℓ)``: the A moves, then requests for 1 to ℓ steps.

    A request inside a batch plays move 0. Under the rolling protocol nothing changes.
    """

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._actions = FlatActions(Layout.read(env.unwrapped))
        self.action_space = self._actions.space

    def action(self, action: Any) -> np.ndarray:
        return self._actions.decode(action)


def for_sb3(env: gym.Env, discrete: bool = False) -> gym.Env:
    """`env`, ready for ``PPO("MlpPolicy", ...)``. DQN needs `discrete`."""
    env = FeatureObservation(env)
    return DiscreteAction(env) if discrete else env
