"""A numeric step function, compiled by Numba."""

import copy
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np

from lookahead_gym._base.jit import kernel
from lookahead_gym._base.numba_internals import NOT_CALLED_FROM_C, to_fixed_tuple
from lookahead_gym.systems.dynamics.spaces import SLACK, ValueSpace
from lookahead_gym.systems.dynamics.translation import translated

FORBIDDEN = -1e150  # the reward of an action that is not allowed: below any sum, and no NaN times 0
_MOST_CODES = 50_000_000  # in the box that holds all the states
_PIECE = 2**17  # outcomes at once


class CompiledStep:
    """Calling this fills the tables ``[inputs, A, S]``, and returns whether all went well.

    It need not say what went wrong, since the Python function is then called and can tell.
    """

    def __init__(
        self, step: Callable[..., Any], is_timed: bool, states: ValueSpace, truths: Sequence[bool]
    ) -> None:
        """`truths` says whether the state, the action and the input may hold truth values."""
        assert states.array is not None
        self._step = translated(step, truths)
        self._is_timed = is_timed
        self._interval = states.interval
        self._count = len(states)
        self._loops: dict[tuple[Any, ...], Callable[..., None]] = {}
        parts = states.array.reshape(len(states), -1).T
        levels = [np.unique(each).astype(float) for each in parts]
        self._sizes = np.array(list(map(len, levels)))
        self._levels = np.array([np.resize(each, self._sizes.max()) for each in levels])
        if math.prod(self._sizes.tolist()) > _MOST_CODES:
            raise ValueError("the states are too scattered to look up")
        codes = [level.searchsorted(part) for level, part in zip(levels, parts, strict=True)]
        self._numbers = np.full(self._sizes.prod(), -1, np.int32)
        self._numbers[np.ravel_multi_index(codes, self._sizes.tolist())] = np.arange(len(states))
        self._width = states.array.shape[1:]

    def on_grid(self, points: int) -> "CompiledStep":
        """For an interval of states with this many points."""
        other = copy.copy(self)
        other._count = points
        return other

    def __call__(
        self,
        states: np.ndarray,
        actions: np.ndarray,
        inputs: np.ndarray,
        steps: np.ndarray,
        places: np.ndarray,
        rewards: np.ndarray,
    ) -> bool:
        kinds = actions.shape[1:], inputs.shape[1:], inputs.dtype
        if kinds not in self._loops:
            self._loops[kinds] = _loop(self._step, self._is_timed, self._width, *kinds[:2])
            with warnings.catch_warnings(action="ignore"):  # of what Numba makes of the user's code
                return self(states, actions, inputs, steps, places, rewards)
        loop = self._loops[kinds]
        if self._interval:
            flat = places.ravel(), rewards.ravel()
            loop(states, actions, inputs, steps, *flat)
            low, high = float(self._interval.low), float(self._interval.high)
            return _scale(*flat, low, high, self._count - 1)
        count = max(_PIECE // rewards[0].size, 1)
        next_states = np.empty(rewards[:count].size * len(self._sizes))
        for first in range(0, len(inputs), count):
            piece = slice(first, first + count)
            paid = rewards[piece].reshape(-1)
            found = places[piece].reshape(-1)
            loop(states, actions, inputs[piece], steps[piece], next_states, paid)
            if not _look_up(next_states, paid, self._levels, self._sizes, self._numbers, found):
                return False
        return True


def _loop(
    dynamics: Callable[..., Any], is_timed: bool, *widths: tuple[int, ...]
) -> Callable[..., None]:
    """A width is () for a number, and (n,) for a tuple. Numba prunes the branches on them."""
    parts, action_parts, input_parts = (width[0] if width else 0 for width in widths)

    def loop(
        states: np.ndarray,
        actions: np.ndarray,
        inputs: np.ndarray,
        steps: np.ndarray,
        next_states: np.ndarray,
        rewards: np.ndarray,
    ) -> None:
        for i in range(len(inputs)):
            x = to_fixed_tuple(inputs[i], input_parts) if input_parts > 0 else inputs[i]
            for a in range(len(actions)):
                if action_parts > 0:
                    action = to_fixed_tuple(actions[a], action_parts)
                else:
                    action = actions[a]
                first = np.uint64((i * len(actions) + a) * len(states))
                for s in range(len(states)):
                    state = to_fixed_tuple(states[s], parts) if parts > 0 else states[s]
                    if is_timed:
                        result = dynamics(state, action, x, steps[i])
                    else:
                        result = dynamics(state, action, x)
                    at = first + np.uint64(s)
                    if result is None:
                        rewards[at] = FORBIDDEN
                    elif parts > 0:
                        next_state, rewards[at] = result
                        start = at * np.uint64(parts)
                        for part in range(parts):
                            next_states[start + np.uint64(part)] = next_state[part]
                    else:
                        next_states[at], rewards[at] = result

    # A next state of the wrong length then fails to compile, and Python reports it.
    kinds = {"next_state": numba.types.UniTuple(numba.float64, parts)} if parts else {}
    return numba.njit(loop, nogil=True, locals=kinds, **NOT_CALLED_FROM_C)


@kernel
def _scale(places: np.ndarray, rewards: np.ndarray, low: float, high: float, parts: int) -> bool:
    """`ValueSpace.place` of each number, in place."""
    faults = 0
    per_unit = 1 / (high - low)
    for i in range(len(places)):
        share = (places[i] - low) * per_unit if rewards[i] != FORBIDDEN else 0.0
        if not ((abs(share - 0.5) <= 0.5 + SLACK) & (abs(rewards[i]) < np.inf)):
            faults += 1
        places[i] = min(max(share, 0.0), 1.0) * parts
    return faults == 0


@kernel
def _look_up(
    next_states: np.ndarray,
    rewards: np.ndarray,
    levels: np.ndarray,
    sizes: np.ndarray,
    numbers: np.ndarray,
    places: np.ndarray,
) -> bool:
    """Each target's index among the states, from where each of its parts lies among its levels."""
    for i in range(len(places)):
        code = 0
        for part in range(len(sizes) if rewards[i] != FORBIDDEN else 0):
            value = next_states[i * len(sizes) + part]
            size = sizes[part]
            k = int(min(max(value - levels[part, 0], 0), size - 1)) if value == value else 0
            if levels[part, k] != value:  # they are not whole numbers in a row
                slack = max(1e-9 * abs(value), 1e-12) if len(sizes) == 1 else 0.0
                k = 0
                left = size
                while left > 1:
                    half = left >> 1
                    k += half if levels[part, k + half] <= value + slack else 0
                    left -= half
                if not abs(levels[part, k] - value) <= slack:
                    return False
            code = code * size + k
        places[i] = numbers[code] if rewards[i] != FORBIDDEN else 0
        if places[i] < 0 or not abs(rewards[i]) < np.inf:
            return False
    return True
