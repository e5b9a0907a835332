import math
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym import toolkit
from lookahead_gym.agents import Agent


class BatchQLearning(Agent):
    """Model-free Q-learning over batch lengths, which stores no samples.

    A window of B steps moves Q(h, s, b), for every b ≤ B, towards the value of its best path of b
    steps. Q starts at the most that can be earned. The paper leaves such a learner open, and no
    theorem covers this one.

    Args:
        env: An environment with ``protocol="batched"``, a finite horizon and whole windows.
        bonus_scale: The weight of the exploration bonus. A length with n of its state's N updates
            gets this times the range of the rewards times √(ln N / n).
        forgetting: Sets the learning rate of the n-th update to (forgetting + 1)/(forgetting + n).
        seed: The seed of the episodes that `learn` plays.
    """

    plays_copies_at_once = True
    env_kinds = ("table",)
    needs_finite_horizon = True
    needs_whole_windows = True

    def __init__(
        self,
        env: gym.Env,
        bonus_scale: float = 0.3,
        forgetting: float = 3.0,
        *,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed)
        self.saved_arguments = {"bonus_scale": bonus_scale, "forgetting": forgetting}
        for name, value in self.saved_arguments.items():
            if not isinstance(value, int | float | np.number) or not 0 <= value < math.inf:
                raise ValueError(f"{name} must be a finite number of at least 0, not {value!r}")
        layout = toolkit.Layout.read(env)
        self.bonus = bonus_scale * (layout.high - layout.low)
        self.forgetting = forgetting
        remaining = np.arange(layout.horizon, -1, -1)
        self.values = np.outer(remaining * layout.high, np.ones(layout.n_states))
        fits = np.arange(layout.lookahead) < remaining[:-1, None, None]
        self.q_values = np.where(fits, self.values[:-1, :, None], -np.inf)  # [H, S, ℓ]
        self.updates = np.zeros(self.q_values.shape, np.int64)
        # The lengths to play: while training, and for `predict`.
        self.lengths = np.broadcast_to(fits.sum(axis=2), (2, *self.values[1:].shape)).copy()
        self.policy, self.greedy = (
            toolkit.BatchPolicy(layout, self.values, each) for each in self.lengths
        )

    def act(self, obs: Mapping[str, Any]) -> np.ndarray:
        return self.policy.act(obs)

    def predict_one(self, obs: Mapping[str, Any]) -> np.ndarray:
        return self.greedy.act(obs)

    def observe(
        self,
        obs: Mapping[str, Any],
        action: int | np.integer | Sequence[int] | np.ndarray,
        reward: float,
        next_obs: Mapping[str, Any],
        terminated: bool,
    ) -> None:
        h = int(obs["step"])
        s = int(obs["state"])
        shown = int(next_obs["remaining"])
        if next_obs["step"] == h and shown:  # a request, whose reward is minus its cost
            q = self.q_values[h, s]
            updates = self.updates[h, s]
            for b in range(shown):
                path = toolkit.best_path({**next_obs, "remaining": b + 1}, self.values)
                updates[b] += 1
                next_state = path.value + reward * (b + 1) / shown
                q[b] += (next_state - q[b]) * (self.forgetting + 1) / (self.forgetting + updates[b])
            self.values[h, s] = q.max()
            optimistic = q + self.bonus * np.sqrt(math.log(updates.max()) / np.maximum(updates, 1))
            # On a tie the longest, which teaches the most.
            self.lengths[:, h, s] = len(q) - optimistic[::-1].argmax(), len(q) - q[::-1].argmax()
        super().observe(obs, action, reward, next_obs, terminated)

    def saved_arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in ("q_values", "updates", "values", "lengths")}

    def restore_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        for name, table in self.saved_arrays().items():
            table[...] = arrays[name].reshape(table.shape)
