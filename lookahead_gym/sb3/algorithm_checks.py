"""Checking that an algorithm trains `PathPolicy` on the rewards and discount that it plans with.

SB3 tells a policy nothing of its algorithm or its environment, and users pass `PathPolicy` to SB3's
own classes. So the algorithm is found on the call stack, when it switches the policy's mode.
"""

import inspect
import warnings
from typing import Any

import numpy as np
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from lookahead_gym.model.layout import Layout


def calling_algorithm() -> Any:
    """The algorithm that called the function which calls this, or None."""
    frame: Any = inspect.currentframe()
    caller = frame and frame.f_back.f_back.f_locals.get("self")
    return caller if isinstance(caller, OnPolicyAlgorithm) else None


def check_settings(algorithm: Any, gamma: float) -> None:
    normaliser = algorithm.get_vec_normalize_env()
    if normaliser and (normaliser.norm_obs or normaliser.norm_reward):
        raise ValueError(
            "PathPolicy takes its values from the window, and VecNormalize would put the rewards "
            "in another unit; remove it, or pass norm_obs=False and norm_reward=False"
        )
    if algorithm.gamma != gamma:
        warnings.warn(
            f"{type(algorithm).__name__} has gamma={algorithm.gamma:g} and PathPolicy plans with "
            f"{gamma:g}; pass gamma={gamma:g} to the algorithm, or "
            f'policy_kwargs={{"gamma": {algorithm.gamma:g}}}',
            stacklevel=4,
        )


def check_rewards(rollout: Any, layout: Layout, unit: float) -> None:
    """An episode's last reward is left out, since SB3 adds a value to it at a truncation."""
    if not layout.exact or not rollout.full or rollout.generator_ready:
        return
    is_shown = (rollout.observations[:-1, :, 2] > 0) & (rollout.episode_starts[1:] == 0)
    actions = rollout.actions[:-1][is_shown][:, 0].astype(int)
    first = 3 + layout.shape[0] * layout.shape[1]  # where `FlatWindows` puts the rewards
    shown = rollout.observations[:-1][is_shown][np.arange(len(actions)), first + actions]
    if not np.allclose(rollout.rewards[:-1][is_shown], unit * shown, 1e-4, 1e-6 * unit):
        warnings.warn(
            "the rewards that are paid differ from those that the window shows, so PathPolicy's "
            "values are wrong; change rewards with transform_reward= and not with a wrapper",
            stacklevel=4,
        )
