"""A Stable-Baselines3 `VecEnv` over the native vector environment. Needs the ``sb3`` extra."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from lookahead_gym._base.extras import require
from lookahead_gym.model.encoding import Features, FlatActions
from lookahead_gym.model.layout import Layout

require("sb3")
from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

__all__ = ["LookaheadVecEnv", "make_vec_env"]


class LookaheadVecEnv(VecEnv):
    """`envs`, in same-step autoreset mode, with the spaces of `wrappers.for_sb3`.

    The last `info` of an episode has ``terminal_observation`` and, as from SB3's `Monitor`,
    ``episode``. Rewards are multiplied by `reward_scale`; the returns in ``episode`` are not.
    """

    def __init__(self, envs: VectorEnv, discrete: bool = False, reward_scale: float = 1.0) -> None:
        if envs.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise ValueError(
                'SB3 resets in the same step; pass autoreset_mode="SameStep" to gym.make_vec'
            )
        self.envs = envs
        layout = Layout.read(envs)
        self._features = Features(layout)
        self._flat = FlatActions(layout) if discrete else None
        self._reward_scale = reward_scale
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, int)
        actions = self._flat.space if self._flat else envs.single_action_space
        super().__init__(envs.num_envs, self._features.space, actions)

    def reset(self) -> np.ndarray:
        if any(options != self._options[0] for options in self._options):
            raise ValueError("the vector environment takes one set of reset options for all copies")
        seeds: Any = self._seeds
        obs, _ = self.envs.reset(seed=seeds, options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        return self._features.of_many(obs)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = self._flat.decode(actions) if self._flat else actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        obs, rewards, terminated, truncated, info = self.envs.step(self._actions)
        dones = terminated | truncated
        self._returns += rewards
        self._lengths += 1
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for i in np.flatnonzero(dones):
            infos[i] = {
                "terminal_observation": self._features.of_one(info["final_obs"][i]),
                "TimeLimit.truncated": not terminated[i],
                "episode": {"r": float(self._returns[i]), "l": int(self._lengths[i])},
            }
            self._returns[i] = self._lengths[i] = 0
        scaled = (rewards * self._reward_scale).astype(np.float32)
        return self._features.of_many(obs), scaled, dones, infos

    def close(self) -> None:
        self.envs.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.envs.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if indices is not None:
            raise ValueError("the copies share their attributes, so set_attr takes no indices")
        setattr(self.envs.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        """Call the vector environment's method once, and give its result for each copy."""
        result = getattr(self.envs.unwrapped, method_name)(*args, **kwargs)
        if method_name == "action_masks":
            masks = self._flat.mask(result) if self._flat else result
            return [masks[i] for i in self._get_indices(indices)]
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: Any = None) -> list[bool]:
        from stable_baselines3.common.monitor import Monitor

        # `step_wait` does a Monitor's job, which is what SB3 asks this to find out.
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


def make_vec_env(
    env_id: str,
    num_envs: int | None = None,
    discrete: bool = False,
    seed: int | None = None,
    *,
    n_envs: int | None = None,
    **env_args: Any,
) -> LookaheadVecEnv:
    """`num_envs` copies of a ``Lookahead/...`` environment, ready for SB3. DQN needs `discrete`.

    `n_envs` is SB3's name for `num_envs`.
    """
    counts = [count for count in (num_envs, n_envs) if count is not None] or [1]
    if len(set(counts)) > 1:
        raise ValueError(f"num_envs={num_envs} and n_envs={n_envs} are one argument; pass one")
    envs = gym.make_vec(env_id, counts[0], autoreset_mode=AutoresetMode.SAME_STEP, **env_args)
    vec_env = LookaheadVecEnv(envs, discrete)
    if seed is not None:
        vec_env.seed(seed)
    return vec_env
