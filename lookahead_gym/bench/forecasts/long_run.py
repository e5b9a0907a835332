"""Estimating a policy's infinite-horizon value from episodes that are cut short.

For any gain g and values V, a policy's value is that of V plus the weighted sum of the TD errors
r − g + γ·V(s′) − V(s). With the V of a similar policy, these errors hardly depend on where an
episode starts or ends. Their mean over its later steps stands for the steps that were not played.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lookahead_gym.bench.playing.vectorized import copies_at_once
from lookahead_gym.envs.config import EnvConfig
from lookahead_gym.envs.vector import LookaheadVectorEnv
from lookahead_gym.model.objective import Objective
from lookahead_gym.planning import Plan

_FEWEST_STEPS = 200
_EARLY = 0.2  # the share of an episode that does not stand for the long run


def step_weights(objective: Objective, episode_length: int) -> np.ndarray:
    """The weight of each step that is played. Together they weigh as much as all steps for ever."""
    steps = min(max(episode_length, _FEWEST_STEPS), objective.effective_horizon)
    h = np.arange(objective.whole_periods(steps))
    own = np.zeros(len(h)) if objective.is_average else objective.discount**h
    is_late = h >= objective.period * int(_EARLY * len(h) / objective.period)
    late = np.where(is_late, objective.discount ** (h % objective.period), 0.0)
    return own + (objective.value_scale - own.sum()) * late / late.sum()


def values_above(
    base: Plan,
    policy: Callable[[Any], Any],
    config: EnvConfig,
    weights: np.ndarray,
    seed: int,
    episodes: int,
) -> np.ndarray:
    """Each episode's estimate of how much more than `base` the policy is worth."""
    objective = config.objective
    config = config.under(config.layout.protocol, episode_length=len(weights))
    totals = np.zeros(episodes)
    copies = copies_at_once(config)
    for first in range(0, episodes, copies):
        numbers = list(range(first, min(first + copies, episodes)))
        envs = LookaheadVectorEnv(config, len(numbers))
        obs, _ = envs.reset(seed=[seed] * len(numbers), options={"episode": numbers})
        for weight in weights:
            before = base.values[obs["step"], obs["state"]]
            obs, rewards, *_ = envs.step(policy(obs))
            after = objective.discount * base.values[obs["step"], obs["state"]]
            totals[numbers] += weight * (rewards - objective.gain(base.value) + after - before)
    return totals
