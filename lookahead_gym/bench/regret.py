"""Regret measured as it happens, without the noise of V* minus the return."""

from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym.model.layout import Layout
from lookahead_gym.model.window import best_move
from lookahead_gym.planning import adaptive_batching
from lookahead_gym.planning.blind import blind_q
from lookahead_gym.planning.planners import SAMPLES
from lookahead_gym.planning.shared import shared_plan


class RegretMeter(gym.Wrapper):
    """Adds up an episode's regret against the optimal adaptive batching policy.

    Each batch adds V*_h(s) − Q*_h(s, B), for its length, and Q*_h(s, B; I, V*) − (reward collected
    + V*_{h+B}(s′)), for its path. A blind move adds its expected gap. The sum's expectation is
    V* − V^π, for an agent that acts on no more than it requested.

    Attributes:
        regret: of the episode so far, counting finished batches.
        plan: the `planning.Plan` that supplies V*.
    """

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self._layout = Layout.read(env)
        if self._layout.protocol != "batched":
            raise ValueError('RegretMeter needs protocol="batched"; a rolling agent can beat V*')
        inner: Any = env.unwrapped
        self._mdp = inner.mdp
        self.plan = shared_plan(
            adaptive_batching, inner.mdp, inner.lookahead, inner.lookahead_cost, samples=SAMPLES
        )
        self._values = self.plan.values.copy()
        self._scratch = np.zeros((2, self._layout.n_states))
        self.regret = 0.0

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(**arguments)
        self.regret = 0.0
        self._position = obs["step"], obs["state"], obs["remaining"]
        return obs, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        result = self.env.step(action)
        obs, reward = result[0], result[1]
        h, s, was_left = self._position
        self._position = next_h, target, left = obs["step"], obs["state"], obs["remaining"]
        values = self._values
        if next_h == h:  # a request
            window = self._layout.window(obs)
            _, self._best_path = best_move(*window, left, values, h + left, self._scratch)
            self._rewards: list[Any] = []
            self.regret += max(values.item(h, s) - self.plan.q_values.item(h, s, left - 1), 0.0)
        elif was_left:
            self._rewards.append(reward)
            if not left:
                # Summed from the end, as `best_move` does, so that the best path loses exactly 0.
                earned = values.item(next_h, target)
                for reward in reversed(self._rewards):
                    earned += reward
                self.regret += self._best_path - earned
        else:
            move, _ = self._layout.action(action)
            self.regret += values.item(h, s) - blind_q(self._mdp._table(h), s, move, values[next_h])
        return result
