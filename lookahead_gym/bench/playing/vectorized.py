"""Playing a fixed policy on many sample paths at once, counted as a `Recorder` would."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lookahead_gym.bench.playing.regret import VectorRegretMeter
from lookahead_gym.bench.playing.run_log import RunLog
from lookahead_gym.envs.config import EnvConfig, day_of
from lookahead_gym.envs.vector import LookaheadVectorEnv

_MOST_COPIES = 1024
_MOST_ENTRIES = 2**21  # in all their windows


def copies_at_once(config: EnvConfig) -> int:
    """How many copies of the environment to step together."""
    return int(np.clip(_MOST_ENTRIES // np.prod(config.shape), 1, _MOST_COPIES))


def play_vectorized(
    policy: Callable[[Any], Any], config: EnvConfig, log: RunLog, metered: bool
) -> np.ndarray:
    """Play all the log's episodes, and give the returns of the last 65,536 at most."""
    most = copies_at_once(config)
    returns = np.zeros(0)
    for start in range(0, log.episodes, most):
        episodes = range(start, min(start + most, log.episodes))
        returns = np.append(returns, _play(policy, config, log, metered, episodes))[-(2**16) :]
    return returns


def _play(
    policy: Callable[[Any], Any], config: EnvConfig, log: RunLog, metered: bool, episodes: range
) -> np.ndarray:
    inner = LookaheadVectorEnv(config, len(episodes))
    envs: Any = VectorRegretMeter(inner) if metered else inner
    obs, _ = envs.reset(
        seed=[log.seed] * len(episodes),
        options={"episode": [log.first + k for k in episodes]},
    )
    days = day_of(inner)
    playing = np.ones(len(episodes), bool)
    (earned, regrets) = np.zeros((2, len(episodes)))
    seen_to = np.zeros(len(episodes), int)
    h = np.zeros(len(episodes), int)
    while playing.any():
        between = playing & (obs["remaining"] == 0)
        obs, rewards, terminated, truncated, _ = envs.step(policy(obs))
        earned[playing] += (log.weight(h) * rewards)[playing]
        lengths = np.where(between, obs["remaining"], 0)
        np.add.at(log.lengths, (log.stretch(h[between]), lengths[between]), 1)
        if (asked := lengths > 0).any():
            ends = np.minimum(h + log.reach(lengths), config.layout.episode_length)[asked]
            log.revealed += int((ends - np.maximum(h, seen_to)[asked]).sum())
            seen_to[asked] = ends
        h[~asked] += 1
        if metered:
            regrets[playing] = envs.regret[playing]
        playing &= ~(terminated | truncated)
    for row in zip(episodes, days.tolist(), earned.tolist(), regrets.tolist(), strict=True):
        log.add(*row, config.layout.episode_length)
    return earned
