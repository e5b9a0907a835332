"""Counting what happens in a run, in a size that does not grow with its episodes."""

import bisect
from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym.bench.running.regret import RegretMeter
from lookahead_gym.envs.rules import Rules
from lookahead_gym.envs.single import LookaheadEnv


def even_checkpoints(episodes: int, count: int) -> np.ndarray:
    return np.unique(-(-np.arange(1, count + 1) * episodes // count))


class Ledger:
    """Hands out a seed's worlds in order, and sums each episode into its checkpoint's bin.

    Attributes:
        checkpoints: episode counts, at most 200, spaced evenly and geometrically.
        returns, regrets: sums over the episodes since the checkpoint before.
        batch_lengths: how often each length was requested; length 0 is a blind move.
    """

    def __init__(self, seed: int, episodes: int, lookahead: int, first: int = 0) -> None:
        self.seed, self.episodes, self.first = seed, episodes, first
        geometric = np.geomspace(1, episodes, 100).round().astype(int)
        self.checkpoints = np.union1d(geometric, even_checkpoints(episodes, 100)).tolist()
        self.returns = [0.0] * len(self.checkpoints)
        self.regrets = [0.0] * len(self.checkpoints)
        self.batch_lengths = [0] * (lookahead + 1)
        self.revealed = 0
        self.started = 0

    def add(self, episode: int, earned: float, regret: float) -> None:
        index = bisect.bisect_right(self.checkpoints, episode)
        self.returns[index] += earned
        self.regrets[index] += regret


class Recorder(gym.Wrapper):
    """Plays the ledger's next world at each reset, whatever seed the caller gives.

    Several may share a ledger. Episodes past the ledger's last are played but not counted.
    """

    def __init__(self, rules: Rules, ledger: Ledger, metered: bool) -> None:
        env = LookaheadEnv(rules)
        self._meter = RegretMeter(env) if metered else None
        super().__init__(self._meter or env)
        env.reset(seed=ledger.seed)
        self._ledger, self._layout = ledger, rules.layout
        self.counting = False

    def reset(self, **_: Any) -> tuple[Any, dict[str, Any]]:
        ledger = self._ledger
        self._episode = ledger.started
        ledger.started += 1
        self.counting = self._episode < ledger.episodes
        self.obs, info = self.env.reset(options={"episode": ledger.first + self._episode})
        self._earned = 0.0
        self._seen_to = 0
        self._step, self._left = 0, self.obs["remaining"]
        if self.counting and self._layout.protocol == "rolling":
            ledger.revealed += self._layout.horizon
        return self.obs, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        result: Any = self.env.step(action)
        if not self.counting:
            return result
        self.obs = obs = result[0]
        self._earned += result[1]
        h, left = obs["step"], obs["remaining"]
        if h == self._step:
            self._count_request(h, left)
        elif not self._left:
            self._ledger.batch_lengths[0] += 1
        self._step, self._left = h, left
        if result[2]:
            self._ledger.add(self._episode, self._earned, self._meter.regret if self._meter else 0)
            self.counting = False
        return result

    def _count_request(self, h: int, length: int) -> None:
        layout = self._layout
        end = min(h + (layout.lookahead if layout.feedback == "full" else length), layout.horizon)
        self._ledger.batch_lengths[length] += 1
        self._ledger.revealed += end - max(h, self._seen_to)
        self._seen_to = end
