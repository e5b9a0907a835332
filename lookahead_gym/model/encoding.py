"""Observations as feature vectors, for neural networks."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from lookahead_gym._base import limits
from lookahead_gym._base.jit import kernel
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.layout import Layout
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
_MOST_ONE_HOT = 20_000  # features. Beyond that, a next state is encoded as its index over S


class Features:
    """Encodes an observation as a vector of fixed size.

    A batching policy needs only the frontier after each first action, which has A·S entries however
    long the lookahead is. A partial window has no frontier, so it is encoded pair by pair: the
    current state's first, and then every state's in order.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.reward_unit = max(-layout.low, layout.high)
        self._bins = min(layout.values_shape[0], _STEP_BINS)
        self._head = layout.n_states + self._bins + layout.lookahead + 2
        size = self._head + layout.n_actions * (layout.lookahead + 2 * layout.n_states)
        if layout.partial:
            pairs = layout.n_actions * (1 + layout.lookahead * layout.n_states)
            self._is_one_hot = pairs * layout.n_states <= _MOST_ONE_HOT
            if layout.reveals == "rewards":
                next_state = 0
            else:
                next_state = layout.n_states if self._is_one_hot else 1
            size = self._head + pairs * (2 + next_state)
        limits.FEATURES.check(size, "the feature vector", "use fewer states or a tabular agent")
        self.space = spaces.Box(-layout.lookahead, layout.lookahead, (size,), np.float32)
        self._size = size

    def of_one(self, obs: Observation) -> np.ndarray:
        h, s, remaining = (np.array([part], np.int32) for part in self._layout.position(obs))
        return self._encode(h, s, remaining, self._layout.window(obs).alone())[0]

    def of_many(self, obs: Observation) -> np.ndarray:
        """``[N, features]`` from a vector environment's observation."""
        h, s, remaining = self._layout.positions(obs)
        return self._encode(h, s, remaining, self._layout.window(obs, h.shape))

    def _encode(
        self, h: np.ndarray, s: np.ndarray, remaining: np.ndarray, windows: Window
    ) -> np.ndarray:
        layout = self._layout
        rows = np.arange(len(h))
        features = np.zeros((len(h), self._size), np.float32)
        features[rows, s] = 1
        features[rows, layout.n_states + h * self._bins // layout.values_shape[0]] = 1
        features[rows, layout.n_states + self._bins + remaining] = 1
        features[:, self._head - 1] = h / layout.period
        if layout.partial:
            features[:, self._head :] = self._partial_window_features(windows)
        else:
            frontier = empty_frontier(layout.n_states)
            _frontiers(windows, remaining, self.reward_unit, frontier, features, self._head)
        return features.clip(-layout.lookahead, layout.lookahead, out=features)  # for a replay

    def _partial_window_features(self, windows: Window) -> np.ndarray:
        count = len(windows.states)
        n_states = self._layout.n_states
        order = windows.states[:, :1].argsort(axis=2)[..., None]
        rewards, next_states = (
            np.hstack([each[:, 0, 0], np.take_along_axis(each, order, 2).reshape(count, -1)])
            for each in windows[1:]
        )
        parts = [rewards / self.reward_unit, next_states >= 0]
        if self._layout.reveals != "rewards":
            if self._is_one_hot:
                places = next_states[..., None] == np.arange(n_states)
            else:
                places = (next_states + 1) / n_states
            parts.append(places.reshape(count, -1))
        return np.hstack(parts)


class FlatWindows(Features):
    """Encodes the whole window as one vector, for a policy that plans through it.

    The vector holds the step, the state and the steps remaining, and then the states of each row.
    For each state-action pair it holds the reward divided by `reward_unit`, the next state, and
    that state's place in the next row. Padding is 0.
    """

    def __init__(self, layout: Layout, reward_scale: float = 1.0) -> None:
        layout.check_whole("PathPolicy")
        self._layout = layout
        self.reward_unit = max(-layout.low, layout.high)
        lookahead, width, n_actions = layout.shape
        self._size = 3 + lookahead * width * (1 + 3 * n_actions)
        limits.FEATURES.check(
            self._size, "the window", "use a shorter lookahead or a tabular agent"
        )
        most = max(layout.n_states, layout.period, lookahead, 1000)
        self.space = spaces.Box(-most, most, (self._size,), np.float32)
        vars(self.space).update(layout=layout, value_unit=self.reward_unit * reward_scale)

    def _encode(
        self, h: np.ndarray, s: np.ndarray, remaining: np.ndarray, windows: Window
    ) -> np.ndarray:
        places = np.zeros(windows.rewards.shape, np.float32)
        _find_places(windows, np.zeros(self._layout.n_states, np.int32), places)
        rewards = (windows.rewards / self.reward_unit).clip(-1000, 1000)  # for a replay
        parts = h, s, remaining, windows.states, rewards, windows.next_states.clip(0), places
        return np.hstack([each.reshape(len(h), -1) for each in parts], dtype=np.float32)


@kernel
def _find_places(windows: Window, place_of: np.ndarray, places: np.ndarray) -> None:
    for i in range(len(places)):
        window = one_of(windows, i)
        for b in range(places.shape[1] - 1, -1, -1):
            size = row_size(window, b, len(place_of))
            for w in range(size):
                for a in range(places.shape[3]):
                    places[i, b, w, a] = place_of[window.next_states[b, w, a]]
            for w in range(size):
                place_of[window.states[b, w]] = w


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


def flattened(space: Any, array: ArrayLike, axes: tuple[int, ...]) -> np.ndarray:
    """A space's elements, with these leading axes, as vectors. Discrete ones are one-hot."""
    flat = np.reshape(array, (*axes, math.prod(space.shape)))
    if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        return flat
    sizes = np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec)
    levels = flat - np.ravel(space.start)
    return np.concatenate([levels[..., [i]] == np.arange(size) for i, size in enumerate(sizes)], -1)


def flat_bounds(space: spaces.Space) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of a space's `flattened` parts, in single precision."""
    flat: Any = spaces.flatten_space(space)
    with np.errstate(over="ignore"):
        return flat.low.astype(np.float32), flat.high.astype(np.float32)
