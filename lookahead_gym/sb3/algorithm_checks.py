"""Checking that an algorithm trains `PathPolicy` on the rewards and discount that it plans with.

SB3 tells a policy nothing of its algorithm or its environment, and users pass `PathPolicy` to SB3's
own classes. So the algorithm is found on the call stack, when it asks the policy for a loss.
"""

import inspect
import warnings

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from torch import nn

from lookahead_gym.model.layout import Layout


def calling_algorithm(policy: nn.Module) -> OnPolicyAlgorithm | None:
    """The algorithm that holds `policy` and is among its callers, however far up, or None."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        for value in list(frame.f_locals.values()):
            # Not `isinstance`, which would wake a lazy proxy among a caller's variables.
            if issubclass(type(value), OnPolicyAlgorithm) and _holds(value, policy):
                return value
    return None


def check_settings(algorithm: OnPolicyAlgorithm, gamma: float) -> None:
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


def check_rewards(rollout: RolloutBuffer, layout: Layout, unit: float) -> None:
    """A step that may have been truncated is left out, since SB3 adds a value to its reward."""
    if not layout.exact:
        return
    observations, actions = rollout.observations, rollout.actions
    if rollout.generator_ready:  # to draw minibatches, SB3 has put the copies one after another
        shape = rollout.n_envs, rollout.buffer_size, -1
        observations = observations.reshape(shape).swapaxes(0, 1)
        actions = actions.reshape(shape).swapaxes(0, 1)
    steps, remaining = observations[..., 0], observations[..., 2]
    is_untouched = steps + 1 == layout.horizon
    is_untouched[:-1] |= rollout.episode_starts[1:] == 0
    is_shown = is_untouched & (remaining > 0)
    played = actions[is_shown][:, 0].astype(int)
    first = 3 + layout.shape[0] * layout.shape[1]  # where `FlatWindows` puts the rewards
    shown = observations[is_shown][np.arange(len(played)), first + played]
    if not np.allclose(rollout.rewards[is_shown], unit * shown, 1e-4, 1e-6 * unit):
        warnings.warn(
            "the rewards that are paid differ from those that the window shows, so PathPolicy's "
            "values are wrong; change rewards with transform_reward= and not with a wrapper",
            stacklevel=4,
        )


def _holds(algorithm: OnPolicyAlgorithm, policy: nn.Module) -> bool:
    """Whether it is the algorithm's policy, or inside that, as after `torch.compile`."""
    outermost = vars(algorithm).get("policy")
    return isinstance(outermost, nn.Module) and policy in outermost.modules()
