"""`TreePPO`'s two buffers: PPO's rollouts, and a replay of windows."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.buffers import DictRolloutBuffer

MOST_BYTES = 2**30  # of a replay buffer
_ROLLOUT_COPIES = 2  # the rollout itself, and its new windows on their way to the replay


def bytes_needed(space: spaces.Space, steps: int, replay_size: int) -> int:
    """The memory that training takes, with a rollout of this many steps."""
    window = _bytes_of(space)
    return _ROLLOUT_COPIES * steps * window + min(replay_size * window, MOST_BYTES)


def _bytes_of(space: Any) -> int:
    return sum(each.low.nbytes for each in space.values())


class TreeRolloutBuffer(DictRolloutBuffer):
    """A rollout in which a request takes no time, and so is not discounted."""

    def requests(self) -> np.ndarray:
        """The number of steps that each step ``[steps, copies]`` requested, or 0 if it acted."""
        if not isinstance(self.action_space, spaces.MultiDiscrete):
            return np.zeros(self.rewards.shape, int)
        is_between_batches = self.observations["remaining"][..., 0] == 0
        return np.where(is_between_batches, self.actions[..., 1], 0).astype(int)

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        is_request = self.requests() > 0
        goes_on = 1.0 - np.vstack([self.episode_starts[1:], dones])
        discounts = np.where(is_request, 1.0, self.gamma) * goes_on
        traces = np.where(is_request, 1.0, self.gae_lambda) * discounts
        next_values = np.vstack([self.values[1:], last_values.cpu().numpy().ravel()])
        errors = self.rewards + discounts * next_values - self.values
        advantage = np.zeros(self.n_envs)
        for step in reversed(range(self.buffer_size)):
            advantage = self.advantages[step] = errors[step] + traces[step] * advantage
        self.returns = self.advantages + self.values


class WindowReplay:
    """The latest `size` windows, or as many as fit in a gigabyte. Each array keeps its dtype."""

    def __init__(self, space: spaces.Dict, size: int) -> None:
        parts: Any = space.spaces
        self.size = max(min(size, MOST_BYTES // _bytes_of(space)), 1)
        self.arrays = {
            key: np.zeros((self.size, *each.shape), each.dtype) for key, each in parts.items()
        }
        self._added = 0

    def __len__(self) -> int:
        return min(self._added, self.size)

    def add(self, windows: dict[str, np.ndarray]) -> None:
        count = len(windows["remaining"])
        places = (self._added + np.arange(count)) % self.size
        for key, array in self.arrays.items():
            array[places] = windows[key]
        self._added += count

    def sample(self, count: int) -> dict[str, np.ndarray]:
        # Like SB3's buffers it uses the global generator, which the algorithm's seed sets.
        rows = np.random.randint(len(self), size=count)  # noqa: NPY002
        return {key: array[rows] for key, array in self.arrays.items()}
