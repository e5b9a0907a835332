"""Observations as feature vectors and actions as single numbers, for neural networks."""

from typing import Any

import numpy as np
from gymnasium import spaces

from lookahead_gym._base import checks, limits
from lookahead_gym._base.jit import kernel
from lookahead_gym.model.layout import Layout, Observation
from lookahead_gym.model.window import (
    Frontier,
    Window,
    empty_frontier,
    extend_frontier,
    one_of,
    row_size,
    start_frontier,
)

_STEP_BINS = 32


class Features:
    """The frontier after each first move is all that a batching policy needs of a window, and
    has A·S entries however long the lookahead is."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.reward_unit = max(-layout.low, layout.high)
        self._bins = min(layout.values_shape[0], _STEP_BINS)
        self._head = layout.n_states + self._bins + layout.lookahead + 2
        size = self._head + layout.n_actions * (layout.lookahead + 2 * layout.n_states)
        limits.FEATURES.check(size, "the feature vector", "use fewer states or a tabular agent")
        self.space = spaces.Box(-layout.lookahead, layout.lookahead, (size,), np.float32)
        self._size = size

    def of_one(self, obs: Observation) -> np.ndarray:
        h, s, left = (np.array([part], np.int32) for part in self._layout.position(obs))
        return self._encode(h, s, left, self._layout.window(obs).alone())[0]

    def of_many(self, obs: Observation) -> np.ndarray:
        """``[N, features]`` from a vector environment's observation."""
        h, s, left = self._layout.positions(obs)
        return self._encode(h, s, left, self._layout.window(obs, h.shape))

    def _encode(
        self, h: np.ndarray, s: np.ndarray, left: np.ndarray, windows: Window
    ) -> np.ndarray:
        layout, rows = self._layout, np.arange(len(h))
        features = np.zeros((len(h), self._size), np.float32)
        features[rows, s] = 1
        features[rows, layout.n_states + h * self._bins // layout.values_shape[0]] = 1
        features[rows, layout.n_states + self._bins + left] = 1
        features[:, self._head - 1] = h / layout.period
        frontier = empty_frontier(layout.n_states)
        _frontiers(windows, left, self.reward_unit, frontier, features, self._head)
        return features.clip(-layout.lookahead, layout.lookahead, out=features)  # for a replay


@kernel
def _frontiers(
    windows: Window,
    depths: np.ndarray,
    unit: float,
    frontier: Frontier,
    features: np.ndarray,
    head: int,
) -> None:
    _, lookahead, _, n_actions = windows.rewards.shape
    members, gains, scratch = frontier
    n_states = scratch.shape[1]
    for i in range(len(depths)):
        window = one_of(windows, i)
        if depths[i] == 0 or row_size(window, 0, n_states) == 0:
            continue
        for a in range(n_actions):
            start = head + a * (lookahead + 2 * n_states)
            size = start_frontier(frontier, window.next_states[0, 0, a], window.rewards[0, 0, a])
            for b in range(depths[i]):
                if b > 0:
                    size = extend_frontier(window, b, frontier, size)
                best = gains[0]
                for m in range(size):
                    best = max(best, gains[m])
                features[i, start + b] = best / unit
            for m in range(size):
                features[i, start + lookahead + members[m]] = 1
                features[i, start + lookahead + n_states + members[m]] = gains[m] / unit


class FlatActions:
    """The A moves, then requests for 1 to ℓ steps; the moves alone under the rolling protocol."""

    def __init__(self, layout: Layout) -> None:
        self._moves = layout.n_actions
        self._actions = np.arange(layout.n_actions)
        if layout.protocol == "batched":
            moves = [(a, 0) for a in range(layout.n_actions)]
            self._actions = np.array(moves + [(0, B + 1) for B in range(layout.lookahead)])
        self.space: spaces.Discrete = spaces.Discrete(len(self._actions))

    def decode(self, flat: Any) -> np.ndarray:
        """The environment's action for one number, or its actions for an array of them."""
        return self._actions.take(checks.index_array("action", flat, 0, len(self._actions) - 1), 0)

    def mask(self, mask: np.ndarray) -> np.ndarray:
        """From the environment's action mask, which has a place for requesting nothing too."""
        return np.delete(mask, self._moves, axis=-1) if mask.shape[-1] > self._moves else mask

    def encode(self, move: int, request: int, between_batches: bool) -> int:
        return self._moves + request - 1 if request and between_batches else move
