"""`TabularMDP` arguments from dense arrays, Gymnasium tables and lists of outcomes."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym import _checks
from lookahead_gym.model.outcomes import check_size

Outcome = tuple[float, int, float]  # probability, next state, reward


def listed(
    cells: Mapping[tuple[int, ...], Sequence[Outcome]], shape: tuple[int, ...]
) -> dict[str, Any]:
    """Pad each cell's list of outcomes to one length. Keys index `shape`: ([h,] s, a)."""
    shape = (*shape, max(map(len, cells.values())))
    check_size(*shape)
    table = np.zeros((*shape, 3))
    for cell, outcomes in cells.items():
        table[cell][: len(outcomes)] = outcomes
    return {"probs": table[..., 0], "next_states": table[..., 1], "rewards": table[..., 2]}


def dense(P: Any, R: Any) -> dict[str, Any]:
    """Keep each cell's possible next states, in their order."""
    P, R = (_dense_array(name, array) for name, array in (("P", P), ("R", R)))
    if P.ndim != 3 or P.shape[0] != P.shape[2] or P.size == 0:
        raise ValueError(f"P must have shape [S, A, S], not {P.shape}")
    if R.shape not in (P.shape, P.shape[:2]):
        raise ValueError(f"R must have shape {P.shape[:2]} or {P.shape}, not {R.shape}")
    counts = np.count_nonzero(P, axis=2)
    shape = (*counts.shape, max(1, int(counts.max())))
    check_size(*shape)
    s, a, target = np.nonzero(P)
    slot = np.arange(len(s)) - (np.cumsum(counts).reshape(counts.shape) - counts)[s, a]
    probs, next_states, rewards = np.zeros((3, *shape))
    probs[s, a, slot] = P[s, a, target]
    next_states[s, a, slot] = target
    rewards[s, a, slot] = R[s, a] if R.ndim == 2 else R[s, a, target]
    return {"probs": probs, "next_states": next_states, "rewards": rewards}


def toy_text(env: gym.Env) -> dict[str, Any]:
    """Read ``P[s][a] = [(probability, next state, reward, terminated), ...]``."""
    inner = getattr(env, "unwrapped", env)
    table = getattr(inner, "P", None)
    if table is None:
        raise ValueError(f"{env} has no transition table P, as Gymnasium's toy-text problems have")
    end, actions = len(table), len(table[0])
    cells: dict[tuple[int, ...], list[Outcome]] = {(end, a): [(1, end, 0)] for a in range(actions)}
    for s in range(end):
        for a in range(actions):
            cells[s, a] = [(p, end if done else to, pay) for p, to, pay, done in table[s][a]]
    start = getattr(inner, "initial_state_distrib", None)
    return listed(cells, (end + 1, actions)) | {
        "initial": 0 if start is None else np.append(start, 0),
        "state_names": [*map(str, range(end)), "end"],
    }


def _dense_array(name: str, array: Any) -> np.ndarray:
    # A dense table is mostly zeros, so it may be some times larger than what is kept of it.
    check_size(getattr(array, "size", 0) // 16)
    return _checks.float_array(name, array)
