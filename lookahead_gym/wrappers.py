"""Wrappers that give a lookahead environment the flat spaces that deep RL libraries expect.

Each takes a vector environment too, and is then a vector wrapper.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorActionWrapper, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from lookahead_gym.model.encoding import Features, FlatActions
from lookahead_gym.model.layout import Layout

__all__ = ["DiscreteAction", "FeatureObservation", "for_sb3"]


class _FlatMasks:
    """Action masks, from the method and in `info`, for the flat actions."""

    env: Any
    _actions: FlatActions

    def action_masks(self) -> np.ndarray:
        return self._actions.mask(self.env.unwrapped.action_masks())

    def reset(self, **arguments: Any) -> Any:
        return self._masked(self.env.reset(**arguments))

    def step(self, action: Any) -> Any:
        return self._masked(self.env.step(self._actions.decode(action)))

    def _masked(self, result: Any) -> Any:
        for info in (result[-1], result[-1].get("final_info", {})):
            if "action_mask" in info:
                info["action_mask"] = self._actions.mask(info["action_mask"])
        return result


class FeatureObservation(gym.ObservationWrapper, RecordConstructorArgs):
    """Observations as one float32 vector, in which no state's id is a magnitude.

    It holds the state, step and remaining moves one-hot and, for each first move, the best reward
    over each depth, the states that end the visible batch, and the best reward on the way to each.
    """

    def __new__(cls, env: Any = None, *_: Any, **__: Any) -> Any:
        return _VectorFeatures(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        self._features = Features(Layout.read(env))
        self.observation_space = self._features.space

    def observation(self, observation: Any) -> np.ndarray:
        return self._features.of_one(observation)


class DiscreteAction(_FlatMasks, gym.ActionWrapper, RecordConstructorArgs):
    """Actions as ``Discrete(A + ℓ)``: the A moves, then requests for 1 to ℓ steps.

    A request inside a batch plays move 0. Under the rolling protocol nothing changes.
    """

    def __new__(cls, env: Any = None, *_: Any, **__: Any) -> Any:
        return _VectorDiscrete(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._actions = FlatActions(Layout.read(env.unwrapped))
        self.action_space = self._actions.space

    def action(self, action: Any) -> np.ndarray:
        return self._actions.decode(action)


def for_sb3(env: Any, discrete: bool = False) -> Any:
    """`env`, ready for ``PPO("MlpPolicy", ...)``. DQN needs `discrete`.

    SB3 itself takes no Gymnasium vector environment; `sb3.make_vec_env` makes one of its own kind.
    """
    env = FeatureObservation(env)
    return DiscreteAction(env) if discrete else env


class _VectorFeatures(VectorWrapper):
    """Not a `VectorObservationWrapper`, which refuses to reset in the same step."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._features = Features(Layout.read(env))
        self.single_observation_space = self._features.space
        self.observation_space = batch_space(self._features.space, env.num_envs)

    def reset(self, **arguments: Any) -> tuple[np.ndarray, dict[str, Any]]:
        obs, info = self.env.reset(**arguments)
        return self._features.of_many(obs), info

    def step(self, actions: Any) -> Any:
        obs, *rest, info = self.env.step(actions)
        for i in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][i] = self._features.of_one(info["final_obs"][i])
        return self._features.of_many(obs), *rest, info


class _VectorDiscrete(_FlatMasks, VectorActionWrapper):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._actions = FlatActions(Layout.read(env.unwrapped))
        self.single_action_space = self._actions.space
        self.action_space = batch_space(self._actions.space, env.num_envs)

    def actions(self, actions: Any) -> np.ndarray:
        return self._actions.decode(actions)
