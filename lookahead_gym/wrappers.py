"""`AddLookahead`, and wrappers that give the flat spaces that deep RL libraries expect.

Each of the latter takes a vector environment too, and is then a vector wrapper.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorActionWrapper, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from lookahead_gym.model.env_layout import EnvLayout, Observation, spaces_of
from lookahead_gym.model.flat_actions import FlatActions, VectorActions
from lookahead_gym.simulators.checking import check_lookahead
from lookahead_gym.simulators.wrapper import AddLookahead
from lookahead_gym.toolkit.kinds import encoder_for, has_layout, layout_of_observations, read_layout

__all__ = ["AddLookahead", "DiscreteAction", "FeatureObservation", "check_lookahead", "for_sb3"]


def _layout_inside(env: gym.Env | VectorEnv) -> EnvLayout:
    """The layout of the lookahead environment under any wrappers that change its observations."""
    while not has_layout(env) and isinstance(env, gym.Wrapper | VectorWrapper):
        env = env.env
    return read_layout(env)


class _FlatMasks:
    """Action masks, from the method and in `info`, for the flat actions."""

    env: Any
    _actions: FlatActions

    def action_masks(self) -> np.ndarray:
        if isinstance(self.env, gym.Env):
            return self._actions.mask(self.env.get_wrapper_attr("action_masks")())
        copies = self.env.unwrapped
        if hasattr(copies, "action_masks"):
            return self._actions.mask(copies.action_masks())
        return self._actions.mask(np.array(copies.call("action_masks")))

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
    """Encodes each observation as one float32 vector, for a neural network.

    The state, the step and the steps remaining are one-hot. For each first action, the vector also
    holds the best reward at each depth, which states the visible batch can end in, and the best
    reward on the way to each. For an `AddLookahead` environment it holds the inner observation, and
    every path's reward and flags. For an `ExogenousMDP` it holds the state, the steps remaining,
    the inputs and the problem's features, unscaled, with any ``Discrete`` part one-hot.

    Args:
        env: A ``Lookahead/...`` or `AddLookahead` environment. If it is a vector environment, the
            result is a vector wrapper.
        windows: Whether to keep the whole window, for a policy that plans through it.
    """

    # `copy` and `pickle` call this with no arguments, and a subclass may have more.
    def __new__(
        cls,
        env: gym.Env | VectorEnv | None = None,
        windows: bool = False,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        if isinstance(env, VectorEnv):
            return _VectorFeatures(env, windows)
        return super().__new__(cls)

    def __init__(self, env: gym.Env, windows: bool = False) -> None:
        RecordConstructorArgs.__init__(self, windows=windows)
        gym.ObservationWrapper.__init__(self, env)
        self._features = encoder_for(layout_of_observations(env), windows)
        self.observation_space = self._features.space

    def observation(self, observation: Observation) -> np.ndarray:
        """Encode one observation.

        Args:
            observation: The wrapped environment's observation.

        Returns:
            The feature vector.
        """
        return self._features.of_one(observation)


class DiscreteAction(_FlatMasks, gym.ActionWrapper, RecordConstructorArgs):
    """Flattens the batched protocol's pairs to ``Discrete(A + ℓ)``, as DQN needs.

    The first A numbers are the actions, and the others request 1 to ℓ steps. Inside a batch, a
    request plays action 0. Under the rolling protocol nothing changes.

    Args:
        env: A ``Lookahead/...`` environment. If it is a vector environment, the result is a vector
            wrapper.
    """

    def __new__(cls, env: gym.Env | VectorEnv | None = None, *args: Any, **kwargs: Any) -> Any:
        return _VectorDiscrete(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._actions = FlatActions(_layout_inside(env))
        self.action_space = self._actions.space

    def action(self, action: int | np.integer) -> np.ndarray:
        """Decode one action.

        Args:
            action: A number from 0 to A + ℓ − 1.

        Returns:
            The wrapped environment's action.
        """
        return self._actions.decode(action)


def for_sb3(env: gym.Env | VectorEnv, discrete: bool = False, *, windows: bool = False) -> Any:
    """Wrap an environment for Stable-Baselines3.

    SB3 does not take Gymnasium's vector environments. For many copies of a ``Lookahead/...`` id use
    `sb3.make_vec_env`, and otherwise SB3's own.

    Args:
        env: A ``Lookahead/...`` or `AddLookahead` environment.
        discrete: Whether to flatten the actions too, as DQN needs.
        windows: Whether to keep the whole window, as `sb3.TreePPO` and `sb3.PathPolicy` need. By
            default an observation is one vector of features, for ``"MlpPolicy"``.

    Returns:
        `env` in `FeatureObservation` and, if `discrete`, in `DiscreteAction`. An action that is an
        array becomes one vector, whose last entry is the request under the batched protocol. In a
        ``Box``, that entry divides [−1, 1] evenly among the requests from 0 to ℓ.
    """
    wrapped = FeatureObservation(env, windows)  # type: ignore[arg-type]
    if discrete:
        return DiscreteAction(wrapped)
    layout = layout_of_observations(env)
    if layout.n_actions is not None or spaces_of(env)[1] != layout.action_space():
        return wrapped
    if isinstance(wrapped, VectorEnv):
        return _DecodedActions(wrapped, VectorActions)
    return _AsVector(wrapped)


class _AsVector(gym.ActionWrapper, RecordConstructorArgs):
    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._actions = VectorActions(_layout_inside(env))
        self.action_space = self._actions.space

    def action(self, action: np.ndarray) -> Any:
        return self._actions.decode(action)


class _VectorFeatures(VectorWrapper):
    """The vector form of `FeatureObservation`.

    It is not a `VectorObservationWrapper`, since that refuses the same-step autoreset mode.
    """

    def __init__(self, env: VectorEnv, windows: bool) -> None:
        super().__init__(env)
        self._features = encoder_for(layout_of_observations(env), windows)
        self.single_observation_space = self._features.space
        self.observation_space = batch_space(self._features.space, env.num_envs)

    def reset(self, **arguments: Any) -> tuple[np.ndarray, dict[str, Any]]:
        obs, info = self.env.reset(**arguments)
        return self._features.of_many(obs), info

    def step(self, actions: np.ndarray) -> Any:
        obs, *rest, info = self.env.step(actions)
        for i in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][i] = self._features.of_one(info["final_obs"][i])
        return self._features.of_many(obs), *rest, info


class _DecodedActions(VectorActionWrapper):
    def __init__(self, env: VectorEnv, codec: type[FlatActions | VectorActions]) -> None:
        super().__init__(env)
        self._actions: Any = codec(_layout_inside(env))
        self.single_action_space = self._actions.space
        self.action_space = batch_space(self._actions.space, env.num_envs)

    def actions(self, actions: np.ndarray) -> Any:
        return self._actions.decode(actions)


class _VectorDiscrete(_FlatMasks, _DecodedActions):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env, FlatActions)
