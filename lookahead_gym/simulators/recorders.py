"""Wrappers that only record or check. Branches do without them, and they are told of costs."""

import sys
import warnings
from typing import Any

import gymnasium as gym
from gymnasium import wrappers

from lookahead_gym.simulators.parts import layers, per_class

_OF_GYMNASIUM = (
    wrappers.HumanRendering,
    wrappers.OrderEnforcing,
    wrappers.PassiveEnvChecker,
    wrappers.RecordEpisodeStatistics,
    wrappers.RecordVideo,
    wrappers.RenderCollection,
)


def _monitors() -> tuple[type, ...]:
    """SB3's `Monitor`, without importing torch for those who do not use it."""
    module = sys.modules.get("stable_baselines3.common.monitor")
    return (module.Monitor,) if module else ()


@per_class
def is_bypassed(kind: type) -> bool:
    """Whether a wrapper's `step` and `reset` are those of one that changes nothing."""
    known = _OF_GYMNASIUM + _monitors()
    return all(
        next(each for each in kind.__mro__ if method in vars(each)) in known
        for method in ("step", "reset")
    )


def file_writers(wrapper: Any) -> list[Any]:
    """What a recorder writes its file with. A copy of it does without, and writes none."""
    return [wrapper.results_writer] if isinstance(wrapper, _monitors()) else []  # type: ignore[attr-defined]


def playing_layers(env: Any) -> list[Any]:
    """The environment, and from the inside out the wrappers that a branch has too."""
    return [layer for layer in layers(env) if not is_bypassed(type(layer))][::-1]


def charge(env: gym.Env, cost: float) -> None:
    """Take a request's cost from the return that the wrappers inside are recording."""
    layer: Any
    scaling = None  # the last wrapper so far that changes rewards
    for layer in layers(env):
        if isinstance(layer, gym.RewardWrapper | wrappers.NormalizeReward):
            scaling = layer
        elif scaling and isinstance(layer, (wrappers.RecordEpisodeStatistics, *_monitors())):
            warnings.warn(
                f"{type(layer).__name__} records rewards before {type(scaling).__name__} changes "
                "them, so lookahead_cost may be in another unit; put it outside that wrapper",
                stacklevel=1,
            )
        if isinstance(layer, wrappers.RecordEpisodeStatistics):
            layer.episode_returns -= cost
        elif isinstance(layer, _monitors()):
            if not isinstance(layer.rewards, _ChargedRewards):  # type: ignore[attr-defined]
                layer.rewards = _ChargedRewards(layer.rewards)  # type: ignore[attr-defined]
            layer.rewards.owed += cost  # type: ignore[attr-defined]


class _ChargedRewards(list[float]):
    """A `Monitor`'s rewards. The next pays the cost, since an entry more would count as a step."""

    owed = 0.0

    def append(self, reward: float) -> None:
        super().append(reward - self.owed)
        self.owed = 0.0
