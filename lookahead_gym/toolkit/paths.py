"""Paths through the window of one observation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym._base import checks, limits
from lookahead_gym._base.jit import allocating_kernel
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.layout import (
    PARTIAL_WINDOW_AGENTS,
    Layout,
    not_an_observation,
    read_window,
)
from lookahead_gym.model.window import (
    SHOWS_TOO_LITTLE,
    Window,
    empty_frontier,
    extend_frontier,
    row_size,
    start_frontier,
)


class Path(NamedTuple):
    """The best path through the B steps that an observation has remaining.

    Args:
        actions: The path's actions, ``[B]``.
        states: Its states ``[B+1]``, starting with the current one.
        reward: The sum of its rewards, discounted if the problem is.
        value: `reward` plus the discounted value of the last state.
    """

    actions: np.ndarray
    states: np.ndarray
    reward: float
    value: float


def best_path(obs: Observation, values: ArrayLike, layout: Layout | None = None) -> Path:
    """Find the visible path with the highest reward plus value at its end.

    That maximum is the paper's Q*(s, B; I, V). Ties go to the lowest action.

    Args:
        obs: One observation of a ``Lookahead/...`` environment.
        values: The value of each step and state: ``[H+1, S]``, or ``[P, S]`` with an infinite
            horizon.
        layout: The environment's layout. With it, the path names only allowed actions. An infinite
            horizon needs it, for the discount and the period.

    Returns:
        The path, which is empty if no step is visible.

    Example:
        >>> import gymnasium as gym, numpy as np
        >>> from lookahead_gym import toolkit
        >>> obs, _ = gym.make("Lookahead/RiverSwim-v0", protocol="rolling").reset(seed=0)
        >>> toolkit.best_path(obs, np.zeros((21, 6))).actions.tolist()  # stay by the bank
        [0, 0, 0]
    """
    table = np.asarray(values)
    if table.ndim != 2 or table.dtype.kind not in "biuf":
        raise ValueError(
            f"values must be numbers of shape [H+1, S], not {table.dtype} {table.shape}"
        )
    h, s, remaining, window = _read(obs)
    if layout:
        layout.check_whole("best_path")
    end = h + remaining
    discount = layout.discount if layout else 1.0
    if layout and not layout.objective.is_finite:
        if table.shape != layout.values_shape:
            raise ValueError(
                f"values must have shape [P, S] {layout.values_shape}, not {table.shape}"
            )
        end = layout.objective.step_index(end)
    if end >= len(table) or max(s, window.next_states.max()) >= table.shape[1]:
        raise ValueError(
            f"values must have shape [H+1, S], and {table.shape} is too small for this observation,"
            f" which reaches step {h + remaining} and state {max(s, window.next_states.max())};"
            " with an infinite horizon, pass the layout"
        )
    path = Path(*_walk(window, s, remaining, np.array(table[end], np.float64), discount))
    if layout:
        return path._replace(actions=layout.allowed_move(path.states[:-1], path.actions))
    return path


def frontier(obs: Observation, layout: Layout | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Find where the visible paths can end, and the best reward on the way there.

    These are the paper's reachable set and its function J.

    Args:
        obs: One observation of a ``Lookahead/...`` environment.
        layout: The environment's layout. With it, rewards are discounted as the problem's are.

    Returns:
        The reachable states in increasing order, and the best sum of rewards on the way to each.
    """
    _, s, remaining, window = _read(obs)
    if layout:
        layout.check_whole("frontier")
    reached = empty_frontier(max(s, window.states.max(), window.next_states.max()) + 1)
    size = start_frontier(reached, s, 0.0)
    for b in range(remaining):
        size = extend_frontier(window, b, reached, size, layout.discount**b if layout else 1.0)
    if size == 0:
        raise ValueError(SHOWS_TOO_LITTLE)
    order = reached.members[:size].argsort()
    return reached.members[order], reached.gains[order]


def _read(obs: Observation) -> tuple[int, int, int, Window]:
    """An observation's step, state, remaining steps and window, checked without its layout."""
    try:
        shape = np.shape(obs["rewards"])
    except (KeyError, TypeError, IndexError):
        raise not_an_observation(obs) from None
    if len(shape) != 3:
        raise ValueError(
            f"one observation's rewards have shape [ℓ, W, A], not {shape}; "
            "take a vector environment's copies one at a time"
        )
    checks.integer("the observation's size", min(shape), 1)
    most_states = limits.OUTCOMES.most
    window = Window(*read_window(obs, shape, most_states))
    # A whole window's first row holds one state, and all its next states.
    if (
        "known" in obs
        or (window.states[0, 1:2] >= 0).any()
        or window.next_states[0, 0, 0] < 0 <= window.states[0, 0]
    ):
        raise ValueError(
            f"this window shows only part, so no path through it is known; {PARTIAL_WINDOW_AGENTS}"
        )
    if not obs.keys() >= {"step", "state", "remaining"}:
        raise not_an_observation(obs)
    h = checks.integer("the observation's step", obs["step"], 0, limits.MOST_STEPS)
    s = checks.integer("the observation's state", obs["state"], 0, most_states - 1)
    remaining = checks.integer("the observation's remaining", obs["remaining"], 0, shape[0])
    return h, s, remaining, window


@allocating_kernel
def _walk(
    window: Window, s: int, depth: int, ends: np.ndarray, discount: float
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Back the values `ends` up through the window, and then follow the best actions from s."""
    choices = np.zeros(window.states.shape, np.int64)
    next_values = ends
    for b in range(depth - 1, -1, -1):
        here = np.full(len(ends), np.nan)
        for w in range(row_size(window, b, len(ends))):
            best = -np.inf
            for a in range(window.rewards.shape[2]):
                total = (
                    window.rewards[b, w, a] + discount * next_values[window.next_states[b, w, a]]
                )
                if np.isnan(total):
                    raise ValueError("values holds NaN, or the observation shows too few steps")
                if total > best:
                    choices[b, w] = a
                    best = total
            here[window.states[b, w]] = best
        next_values = here
    if np.isnan(next_values[s]):
        raise ValueError("values holds NaN, or the observation shows too few steps")
    actions = np.empty(depth, np.int64)
    states = np.full(depth + 1, s)
    reward = 0.0
    for b in range(depth):
        w = 0
        while window.states[b, w] != states[b]:
            w += 1
        actions[b] = choices[b, w]
        reward += discount**b * window.rewards[b, w, actions[b]]
        states[b + 1] = window.next_states[b, w, actions[b]]
    return actions, states, reward, next_values[s]
