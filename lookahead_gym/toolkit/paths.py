"""Paths through the window of one observation."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym._base import checks, limits
from lookahead_gym._base.jit import allocating_kernel
from lookahead_gym.model.layout import (
    PARTIAL_WINDOW_AGENTS,
    Layout,
    Observation,
    not_an_observation,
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
    """The best way through the B steps that an observation has remaining.

    Attributes:
        actions: ``[B]``, the moves.
        states: ``[B+1]``, from the current state to the one where the path ends.
        reward: what the moves pay.
        value: `reward` plus the value of the last state.
    """

    actions: np.ndarray
    states: np.ndarray
    reward: float
    value: float


def best_path(obs: Observation, values: ArrayLike, layout: Layout | None = None) -> Path:
    """The path with the most reward plus `values` ``[H+1, S]`` at its end: the paper's
    Q*(s, B; I, V). Ties go to the lowest action, and between batches the path is empty.

    With the environment's `layout`, the path names only allowed actions. A problem with no end
    needs it, for its discount and for `values` ``[P, S]``.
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
    if layout and layout.endless:
        if table.shape != layout.values_shape:
            raise ValueError(
                f"values must have shape [P, S] {layout.values_shape}, not {table.shape}"
            )
        end %= layout.period
    if end >= len(table) or max(s, window.next_states.max()) >= table.shape[1]:
        raise ValueError(
            f"values must have shape [H+1, S], and {table.shape} is too small for this "
            f"observation, which reaches step {h + remaining} "
            f"and state {max(s, window.next_states.max())}; with no end, pass the layout"
        )
    path = Path(*_walk(window, s, remaining, np.array(table[end], np.float64), discount))
    if layout:
        return path._replace(actions=layout.allowed_move(path.states[:-1], path.actions))
    return path


def frontier(obs: Observation, layout: Layout | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The states that the remaining steps can end in, in order, and the best reward on the way to
    each: the paper's reachable set and J. With the `layout`, rewards are discounted as it says."""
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


def _read(obs: Any) -> tuple[int, int, int, Window]:
    try:
        shape = np.shape(obs["rewards"])
    except (KeyError, TypeError, IndexError):
        raise not_an_observation(obs) from None
    if len(shape) != 3:
        raise ValueError(
            f"one observation's rewards have shape [ℓ, W, A], not {shape}; "
            "take a vector environment's copies one at a time"
        )
    layout = _any_layout(shape)
    window = layout.window(obs)
    # A whole window's first row holds one state, and all its next states.
    if (
        "known" in obs
        or (window.states[0, 1:2] >= 0).any()
        or window.next_states[0, 0, 0] < 0 <= window.states[0, 0]
    ):
        raise ValueError(
            f"this window shows only part, so no path through it is known; {PARTIAL_WINDOW_AGENTS}"
        )
    return *layout.position(obs), window


@functools.lru_cache
def _any_layout(shape: tuple[int, int, int]) -> Layout:
    """The most that windows of this shape could come from."""
    lookahead, _, n_actions = shape
    checks.integer("the observation's size", min(shape), 1)
    most = limits.OUTCOMES.most, n_actions, limits.MOST_STEPS, lookahead
    layout = Layout(*most, 0.0, 1.0, "batched", "requested", None)
    vars(layout)["shape"] = shape
    return layout


@allocating_kernel
def _walk(
    window: Window, s: int, depth: int, ends: np.ndarray, discount: float
) -> tuple[np.ndarray, np.ndarray, float, float]:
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
                if total != total:
                    raise ValueError("values holds NaN, or the observation shows too few steps")
                if total > best:
                    choices[b, w] = a
                    best = total
            here[window.states[b, w]] = best
        next_values = here
    if next_values[s] != next_values[s]:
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
