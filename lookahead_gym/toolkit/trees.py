"""Paths through the tree of an `AddLookahead` environment."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym._base import checks
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.simulators.best_paths import BestPaths, best_paths
from lookahead_gym.simulators.layout import is_tree, mapped

ValueFunction = Callable[[Any], ArrayLike]


def tree_values(
    obs: Observation, value: ValueFunction | None = None, discount: float = 1.0
) -> np.ndarray:
    """Compute the value of the best visible path that starts with each action.

    A path is worth its discounted rewards, plus the discounted `value` of its last observation
    unless it terminates.

    Args:
        obs: An observation of one `wrappers.AddLookahead` environment.
        value: A function from a batch of N inner observations to their N values. If the inner
            observation is a tuple or a dict, so is the batch. By default every value is 0.
        discount: The discount per step.

    Returns:
        The values ``[A]``, which are 0 if nothing is visible. A forbidden action's is −inf.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym import toolkit
        >>> from lookahead_gym.wrappers import AddLookahead
        >>> env = AddLookahead(gym.make("CliffWalking-v1"), lookahead=2, protocol="rolling")
        >>> toolkit.tree_values(env.reset(seed=0)[0]).tolist()  # the cliff is to the right
        [-2.0, -101.0, -2.0, -2.0]
    """
    values = paths_in(obs, value, checks.number("discount", discount, 0, 1)).values
    return np.where(allowed_now(obs), values, -np.inf)


def allowed_now(obs: Observation) -> np.ndarray:
    if "allowed" in obs:
        return np.asarray(obs["allowed"][0][0], bool)
    return np.ones(np.shape(obs["rewards"])[2], bool)


def paths_in(obs: Observation, value: ValueFunction | None, discount: float) -> BestPaths:
    if not is_tree(obs) or np.ndim(obs["rewards"]) != 3:
        raise ValueError(
            "tree_values takes an observation of one AddLookahead environment with a tree; for a "
            "Lookahead/ id use toolkit.best_path, and for a lazy window toolkit.branches"
        )
    rewards = np.asarray(obs["rewards"])
    lookahead, _, n_actions = rewards.shape
    depth = checks.integer("the observation's remaining", obs["remaining"], 0, lookahead)
    if not depth:
        return BestPaths(np.zeros(n_actions), np.zeros(n_actions))
    terminated, truncated = (np.asarray(obs[key], bool) for key in ("terminated", "truncated"))
    count = n_actions**depth
    leaf_values = np.zeros(count)
    if value is not None:

        def last_level(part: np.ndarray) -> np.ndarray:
            return part[depth - 1].reshape(-1, *part.shape[3:])[:count]

        given = value(mapped(last_level, obs["next_observations"]))
        leaf_values = checked_values(given, ~last_level(terminated))
    return best_paths(rewards, terminated, truncated, leaf_values, depth, discount)


def checked_values(given: ArrayLike, is_used: np.ndarray) -> np.ndarray:
    """What a `ValueFunction` has given, with 0 for each observation whose value is not used."""
    values = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given, float)
    count = len(is_used)
    # A network's squeezed output has no axis if the batch has one row.
    if values.shape not in ((count,), (count, 1)) and (values.shape, count) != ((), 1):
        raise ValueError(
            f"value must give one number for each of {count} observations, not an array of "
            f"shape {values.shape}"
        )
    values = np.where(is_used, values.ravel(), 0.0)
    if np.isnan(values).any():
        raise ValueError("value gave NaN for an observation")
    return values
