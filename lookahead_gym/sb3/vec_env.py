"""A Stable-Baselines3 `VecEnv` over the native vector environment."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from envs_registry import SIMULATOR_ENTRY_POINT
from lookahead_gym.model.encoding import FlatWindows
from lookahead_gym.model.env_layout import Encoder, is_request
from lookahead_gym.model.flat_actions import FlatActions, flat_actions_for
from lookahead_gym.model.layout import Layout, other_observations
from lookahead_gym.sb3.internals import HookedVecEnv
from lookahead_gym.toolkit.kinds import encoder_for, read_layout


class LookaheadVecEnv(HookedVecEnv):
    """Adapts a Gymnasium vector environment to Stable-Baselines3, with the spaces of `for_sb3`.

    The last `info` of an episode has ``terminal_observation``, and ``episode`` as from SB3's
    `Monitor`. `make_vec_env` is the usual way to get one.

    Args:
        envs: Copies of a ``Lookahead/...`` environment, in the same-step autoreset mode.
        discrete: Whether to flatten the actions, as DQN needs.
        reward_scale: A factor on the rewards. The returns in ``episode`` are not scaled.
        windows: Whether observations are whole windows, as `PathPolicy` needs, and not features.
    """

    def __init__(
        self,
        envs: VectorEnv,
        discrete: bool = False,
        reward_scale: float = 1.0,
        windows: bool = False,
    ) -> None:
        if envs.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise ValueError(
                'SB3 resets in the same step; pass autoreset_mode="SameStep" to gym.make_vec'
            )
        self.envs = envs
        layout = read_layout(envs)
        if not layout.has_vector_env:
            raise other_observations(envs)
        self._features: Encoder
        if windows and isinstance(layout, Layout):
            self._features = FlatWindows(layout, reward_scale)
        else:
            self._features = encoder_for(layout, windows)
        self._flat = flat_actions_for(layout, discrete)
        self._reward_scale = reward_scale
        self._returns = np.zeros(envs.num_envs)
        self._lengths = np.zeros(envs.num_envs, int)
        self._remaining = np.zeros(envs.num_envs, int)
        self.steps_taken = 0  # by all copies together, requests apart
        self._copies: list[gym.Env] = getattr(envs.unwrapped, "envs", [])  # a sync vector's
        actions = self._flat.space if self._flat else envs.single_action_space
        super().__init__(envs.num_envs, self._features.space, actions)

    def reset(self) -> np.ndarray:
        seeds, options = self._for_next_reset()
        if any(each != options[0] for each in options):
            raise ValueError("the vector environment takes one set of reset options for all copies")
        obs, _ = self.envs.reset(seed=seeds, options=options[0] or None)  # type: ignore[arg-type]
        self._note_reset()
        self._returns[:] = self._lengths[:] = 0
        self._remaining = obs["remaining"]
        return self._features.of_many(obs)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        self.action_space.seed(seed)
        return super().seed(seed)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = self._flat.decode(actions) if self._flat else actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        obs, rewards, terminated, truncated, info = self.envs.step(self._actions)
        dones = terminated | truncated
        self._returns += rewards
        self._lengths += 1
        self.steps_taken += self.num_envs - int(is_request(self._remaining, obs["remaining"]).sum())
        self._remaining = obs["remaining"]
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

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if self._copies:
            return [self._copies[i].get_wrapper_attr(attr_name) for i in self._chosen(indices)]
        return [getattr(self.envs.unwrapped, attr_name) for _ in self._chosen(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        if self._copies:
            for i in self._chosen(indices):
                self._copies[i].set_wrapper_attr(attr_name, value)
        else:
            self._check_all("set_attr", indices)
            setattr(self.envs.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object
    ) -> list[Any]:
        """Call a method of the copies. The native vector environment's is called once for all.

        Args:
            method_name: The method's name.
            *args: Its positional arguments.
            indices: The copies to call it on. By default, all.
            **kwargs: Its keyword arguments.

        Returns:
            One result for each of those copies.
        """
        if self._copies:
            results = [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]
        elif method_name == "action_masks":
            masks = self.envs.unwrapped.action_masks()  # type: ignore[attr-defined]
            results = [masks[i] for i in self._chosen(indices)]
        else:
            self._check_all("env_method", indices)
            results = [getattr(self.envs.unwrapped, method_name)(*args, **kwargs)] * self.num_envs
        if isinstance(self._flat, FlatActions) and method_name == "action_masks":
            return list(map(self._flat.mask, results))
        return results

    def _check_all(self, name: str, indices: VecEnvIndices) -> None:
        if set(self._chosen(indices)) != set(range(self.num_envs)):
            raise ValueError(
                f"the copies are one environment, so {name} cannot act on some alone; pass "
                'vectorization_mode="sync" to make_vec_env'
            )

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        from stable_baselines3.common.monitor import Monitor

        # `step_wait` does a Monitor's job, which is what SB3 asks this to find out.
        return [wrapper_class is Monitor for _ in self._chosen(indices)]


def make_vec_env(
    env_id: str,
    num_envs: int | None = None,
    discrete: bool = False,
    seed: int | None = None,
    *,
    n_envs: int | None = None,
    windows: bool = False,
    wrapper_class: Callable[..., gym.Env] | None = None,
    wrapper_kwargs: Mapping[str, Any] | None = None,
    env_kwargs: Mapping[str, Any] | None = None,
    **env_args: Any,
) -> LookaheadVecEnv:
    """Make a Stable-Baselines3 vector environment of copies of a ``Lookahead/...`` id.

    Args:
        env_id: The Gymnasium id.
        num_envs: The number of copies. The default is 1.
        discrete: Whether to flatten the actions, as DQN needs.
        seed: The first copy's seed. Copy i gets ``seed + i``.
        n_envs: SB3's name for `num_envs`.
        windows: Whether observations are whole windows, as `PathPolicy` needs, and not features.
        wrapper_class: A wrapper for each copy, as in SB3. It must keep the environment's spaces.
        wrapper_kwargs: Its arguments.
        env_kwargs: SB3's way to pass `env_args`.
        **env_args: Arguments for `gym.make_vec`. With ``max_episode_steps``, ``render_mode`` or
            ``wrappers``, the copies are single environments in a sync vector, which is slower.

    Returns:
        The vector environment.
    """
    counts = [count for count in (num_envs, n_envs) if count is not None] or [1]
    if len(set(counts)) > 1:
        raise ValueError(f"num_envs={num_envs} and n_envs={n_envs} are one argument; pass one")
    for name, value in (env_kwargs or {}).items():
        if name in env_args:
            raise ValueError(f"{name} is given both in env_kwargs and as a keyword; give it once")
        env_args[name] = value
    if wrapper_class is not None:
        wrapper = functools.partial(wrapper_class, **(wrapper_kwargs or {}))
        env_args["wrappers"] = [*env_args.get("wrappers", ()), wrapper]
    if env_id in gym.registry and gym.spec(env_id).entry_point == SIMULATOR_ENTRY_POINT:
        raise ValueError(
            f"{env_id} is not a table, which this needs; use Stable-Baselines3's make_vec_env, "
            "with wrapper_class=wrappers.for_sb3"
        )
    same_step: dict[str, Any] = {"autoreset_mode": AutoresetMode.SAME_STEP}
    if env_args.keys() & {"max_episode_steps", "render_mode", "wrappers"}:
        env_args.setdefault("vectorization_mode", "sync")
    if env_args.get("vectorization_mode") in ("sync", "async"):
        same_step = {"vector_kwargs": same_step | env_args.pop("vector_kwargs", {})}
    envs = gym.make_vec(env_id, counts[0], **same_step, **env_args)
    vec_env = LookaheadVecEnv(envs, discrete, windows=windows)
    if seed is not None:
        vec_env.seed(seed)
    return vec_env
