"""The best visible path after each first action, by backward induction on a tree."""

from typing import NamedTuple

import numpy as np


class BestPaths(NamedTuple):
    """For each first action ``[..., A]``, its best path's value and the steps that it survives."""

    values: np.ndarray
    survived: np.ndarray


def best_paths(
    rewards: np.ndarray,
    terminated: np.ndarray,
    truncated: np.ndarray,
    leaf_values: np.ndarray,
    depth: int,
    discount: float,
) -> BestPaths:
    """Back up one tree ``[ℓ, W, A]``, or several with leading axes, from the level ``depth − 1``.

    `leaf_values` ``[..., A^depth]`` are those of that level's observations. Of two paths with one
    value, the one that survives longer is the better.
    """
    n_actions = rewards.shape[-1]

    def level(entries: np.ndarray, b: int) -> np.ndarray:
        return entries[..., b, : n_actions**b, :].reshape(*entries.shape[:-3], -1)

    values = leaf_values
    survived = np.zeros(values.shape)
    for b in reversed(range(depth)):
        if b < depth - 1:
            values = values.reshape(*values.shape[:-1], -1, n_actions)
            best = values.max(axis=-1, keepdims=True)
            survived = np.where(is_as_good(values, best), survived.reshape(values.shape), 0).max(-1)
            values = best[..., 0]
            leaf_values = leaf_values[..., ::n_actions]  # below an end, the observation repeats
        has_died = level(terminated, b)
        values = np.where(has_died, 0.0, np.where(level(truncated, b), leaf_values, values))
        values = level(rewards, b) + discount * values
        survived = np.where(has_died, 0, survived + 1)
    return BestPaths(values, survived)


def is_as_good(values: np.ndarray, best: np.ndarray) -> np.ndarray:
    """Whether values equal the best but for rounding."""
    # Subtracting the tolerance would give NaN if the best is infinite.
    return values >= best * (1 - 1e-12 * np.sign(best))
