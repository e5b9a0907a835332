"""MaskablePPO and SAC on a problem with exogenous inputs, for a given processor time.

They see the state, the problem's features and the preview, and both observations and rewards are
normalised. MaskablePPO has the masks.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

from lookahead_gym import sb3
from lookahead_gym.toolkit.episodes import play_episode
from lookahead_gym.wrappers import for_sb3

_PPO_COPIES = 32


class Setting(NamedTuple):
    """A point of a grid that has no edges, in steps from its centre.

    The last two are SAC's alone: the length of its training episodes, and the bound on its actions.
    With the problem's own, its first random actions drive the state so far that it learns nothing.
    """

    rate: int = 0
    horizon: int = 0
    batch: int = 0
    length: int = 0
    bound: int = 0

    @property
    def learning_rate(self) -> float:
        return 1e-3 * 3.0**self.rate

    @property
    def discount(self) -> float:
        return 1 - 1 / (1 + 9 * 3.0**self.horizon)

    @property
    def batch_size(self) -> int:
        return max(int(256 * 2.0**self.batch), 2)

    @property
    def episode_length(self) -> int:
        return max(int(12 * 2.0**self.length), 1)

    @property
    def max_action(self) -> float:
        return 25 * 2.0**self.bound

    def described(self, is_for_sac: bool) -> str:
        text = (
            f"rate {self.learning_rate:.2g}, discount {self.discount:.3g}, batch {self.batch_size}"
        )
        if is_for_sac:
            text += f", episodes of {self.episode_length}, actions up to {self.max_action:g}"
        return text

    def neighbours(self, axes: int) -> list["Setting"]:
        return [
            self._replace(**{name: place + change})
            for name, place in list(self._asdict().items())[:axes]
            for change in (-1, 1)
        ]


class _TimeLimit(BaseCallback):
    def __init__(self, seconds: float) -> None:
        super().__init__()
        self._seconds = seconds
        self._start = time.process_time()

    def share_left(self) -> float:
        return max(1 - (time.process_time() - self._start) / self._seconds, 0)

    def _on_step(self) -> bool:
        return self.share_left() > 0


def trained_returns(
    arguments: dict[str, Any], setting: Setting, seconds: float, seed: int, episodes: range
) -> tuple[list[float], int]:
    """Train with a learning rate that falls to 0. Returns some episodes' returns, and the steps."""
    torch.set_num_threads(1)
    is_discrete = isinstance(gym.make(**arguments).action_space, gym.spaces.Discrete)
    others = {name: value for name, value in arguments.items() if name != "id"}
    if not is_discrete:
        arguments = arguments | {"max_action": setting.max_action}
        others |= {"max_action": setting.max_action, "episode_length": setting.episode_length}
    env = for_sb3(gym.make(**arguments))
    copies = sb3.make_vec_env(arguments["id"], _PPO_COPIES if is_discrete else 8, **others)
    envs = VecNormalize(copies, gamma=setting.discount)
    limit = _TimeLimit(seconds)
    shared: dict[str, Any] = {
        "learning_rate": lambda _: setting.learning_rate * limit.share_left(),
        "gamma": setting.discount,
        "batch_size": setting.batch_size,
        "seed": seed,
    }
    model: Any
    if is_discrete:
        steps = max(64, setting.batch_size // _PPO_COPIES)
        model = MaskablePPO("MlpPolicy", envs, n_steps=steps, n_epochs=4, **shared)
    else:
        model = SAC("MlpPolicy", envs, policy_kwargs={"net_arch": [64, 64]}, **shared)
    model.learn(10**9, callback=limit)

    def act(obs: Any) -> Any:
        masks = {"action_masks": env.get_wrapper_attr("action_masks")()} if is_discrete else {}
        return model.predict(envs.normalize_obs(obs), deterministic=True, **masks)[0]

    returns = [play_episode(env, act, seed=each).total_reward for each in episodes]
    return returns, model.num_timesteps


def tuned(score: Callable[[Setting], float], axes: int) -> tuple[Setting, int]:
    """Climb to a setting that no neighbour beats. Returns it, and the number tried."""
    best = Setting()
    scores = {best: score(best)}
    while untried := [each for each in best.neighbours(axes) if each not in scores]:
        scores[untried[0]] = score(untried[0])
        best = max(scores, key=scores.__getitem__)
    return best, len(scores)
