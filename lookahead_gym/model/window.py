"""A window is a revealed lookahead: ``states[ℓ, W]``, ``rewards`` and ``next_states[ℓ, W, A]``.

Windows reach agents from outside, so the kernels here check every state they index with.
"""

import numpy as np

from lookahead_gym import _limits
from lookahead_gym._jit import kernel
from lookahead_gym.model.world import PADDING

Window = tuple[np.ndarray, np.ndarray, np.ndarray]

_BAD_WINDOW = "the observation's window holds a state out of range or a reward that is not finite"


def window_shape(states: int, actions: int, depth: int) -> tuple[int, int, int]:
    """(ℓ, W, A), with W = min(S, A^(ℓ−1)) the most states that a row can hold."""
    shape = (depth, min(states, actions ** min(depth - 1, 64)), actions)
    _limits.OBSERVATION.check(
        shape[0] * shape[1] * shape[2], f"a lookahead of {depth} steps", "use a shorter lookahead"
    )
    return shape


def empty_window(shape: tuple[int, ...]) -> Window:
    return np.empty(shape[:-1], np.int32), np.empty(shape), np.empty(shape, np.int32)


@kernel
def row_size(
    states: np.ndarray, rewards: np.ndarray, next_states: np.ndarray, b: int, n_states: int
) -> int:
    """How many states row b holds, having checked all that it says of them."""
    w, sound = 0, True
    while w < states.shape[1] and states[b, w] != PADDING:
        sound &= 0 <= states[b, w] < n_states
        for a in range(rewards.shape[2]):
            sound &= 0 <= next_states[b, w, a] < n_states and abs(rewards[b, w, a]) < np.inf
        w += 1
    if not sound:
        raise ValueError(_BAD_WINDOW)
    return w


@kernel
def best_move(
    states: np.ndarray,
    rewards: np.ndarray,
    next_states: np.ndarray,
    depth: int,
    values: np.ndarray,
    end: int,
    scratch: np.ndarray,
) -> tuple[int, float]:
    """The paper's Q*(s, B; I, V) for B = `depth` and V = ``values[end]``, and its first move.

    `scratch` is ``[2, S]``. Ties go to the lowest action.
    """
    move, best = 0, 0.0
    for b in range(depth - 1, -1, -1):
        size = row_size(states, rewards, next_states, b, values.shape[1])
        if size == 0:
            raise ValueError("the observation shows fewer steps than its `remaining` says")
        for w in range(size):
            best = -np.inf
            for a in range(rewards.shape[2]):
                target = next_states[b, w, a]
                later = values[end, target] if b == depth - 1 else scratch[(b + 1) & 1, target]
                if rewards[b, w, a] + later > best:
                    move, best = a, rewards[b, w, a] + later
            scratch[b & 1, states[b, w]] = best
    return move, best


@kernel
def extend_frontier(
    states: np.ndarray,
    rewards: np.ndarray,
    next_states: np.ndarray,
    b: int,
    members: np.ndarray,
    gains: np.ndarray,
    size: int,
    scratch: np.ndarray,
) -> int:
    """Carry a frontier through row b, in place, and return its new size.

    A frontier is the paper's reachable set S (``members[:size]``) with the best reward J on the
    way to each member (``gains[:size]``). `scratch` is ``[2, S]``, all -inf before and after.
    """
    rows = row_size(states, rewards, next_states, b, scratch.shape[1])
    for i in range(size):
        scratch[0, members[i]] = gains[i]
    reached = 0
    for w in range(rows):
        so_far = scratch[0, states[b, w]]
        if so_far > -np.inf:
            for a in range(rewards.shape[2]):
                target = next_states[b, w, a]
                if scratch[1, target] == -np.inf:
                    members[size + reached] = target
                    reached += 1
                scratch[1, target] = max(scratch[1, target], so_far + rewards[b, w, a])
    for i in range(size):
        scratch[0, members[i]] = -np.inf
    for i in range(reached):
        members[i] = members[size + i]
        gains[i] = scratch[1, members[i]]
        scratch[1, members[i]] = -np.inf
    return reached


@kernel
def best_member(
    members: np.ndarray, gains: np.ndarray, first: int, stop: int, values: np.ndarray, h: int
) -> tuple[int, float]:
    """The paper's max over s′ of J(s, s′) + V_h(s′), on entries `first` to `stop`, with its s′."""
    member, best = 0, -np.inf
    for i in range(first, stop):
        total = gains[i] + values[h, members[i]]
        member = members[i] if total > best else member
        best = max(best, total)
    return member, best


def frontier_buffers(n_states: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`members`, `gains` and `scratch` for `extend_frontier`."""
    return np.zeros(2 * n_states, np.int32), np.zeros(n_states), np.full((2, n_states), -np.inf)
