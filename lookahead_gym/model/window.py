"""Windows and frontiers.

A window is the part of the future that lookahead has revealed. A frontier is the set of states that
its paths can reach, with the best reward on the way to each.

Windows come to agents from outside, so the kernels here check every state that they use as an
index.
"""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym._base.jit import kernel
from lookahead_gym._base.threads import share

PADDING = -1
ENTRIES_PER_THREAD = 50_000  # entries in many copies' windows
SHOWS_TOO_LITTLE = "the observation shows fewer steps than its `remaining` says"
BAD_WINDOW = "the observation's window holds a state out of range or a reward that is not finite"


class Window(NamedTuple):
    """Row b lists the states reachable in b steps, with each action's reward and next state.

    The windows of a vector environment have one more axis in front.
    """

    states: np.ndarray  # [ℓ, W]
    rewards: np.ndarray  # [ℓ, W, A]
    next_states: np.ndarray  # [ℓ, W, A]

    def alone(self) -> "Window":
        """This window as a batch of one."""
        return Window(self.states[None], self.rewards[None], self.next_states[None])


class Frontier(NamedTuple):
    """The paper's reachable set S (`members`), and the best reward J on the way to each (`gains`).

    The size is passed separately: only ``members[:size]`` and ``gains[:size]`` are valid.
    """

    members: np.ndarray
    gains: np.ndarray
    scratch: np.ndarray  # [2, S], all -inf between calls


def window_shape(
    states: int, actions: int, depth: int, of_all: bool = False
) -> tuple[int, int, int]:
    """The shape (ℓ, W, A) of a window, which is refused if too large.

    A row holds all S states if `of_all`, and otherwise the min(S, A^(ℓ−1)) that can be reached.
    """
    shape = (depth, states if of_all else min(states, actions ** min(depth - 1, 64)), actions)
    limits.OBSERVATION.check(
        shape[0] * shape[1] * shape[2], f"a lookahead of {depth} steps", "use a shorter lookahead"
    )
    return shape


def empty_window(shape: tuple[int, ...]) -> Window:
    return Window(np.empty(shape[:-1], np.int32), np.empty(shape), np.empty(shape, np.int32))


def empty_frontier(n_states: int) -> Frontier:
    scratch = np.full((2, n_states), -np.inf)
    return Frontier(np.zeros(2 * n_states, np.int32), np.zeros(n_states), scratch)


@kernel
def one_of(windows: Window, i: int) -> Window:
    """The window of a vector environment's copy i."""
    return Window(windows.states[i], windows.rewards[i], windows.next_states[i])


@kernel
def row_size(window: Window, b: int, n_states: int) -> int:
    """Check the states and rewards in row b, and return the number of its states."""
    states, rewards, next_states = window
    w = 0
    is_valid = True
    while w < states.shape[1] and states[b, w] != PADDING:
        is_valid &= 0 <= states[b, w] < n_states
        for a in range(rewards.shape[2]):
            is_valid &= 0 <= next_states[b, w, a] < n_states and abs(rewards[b, w, a]) < np.inf
        w += 1
    if not is_valid:
        raise ValueError(BAD_WINDOW)
    return w


@kernel
def best_first_action(
    states: np.ndarray,
    rewards: np.ndarray,
    next_states: np.ndarray,
    depth: int,
    values: np.ndarray,
    end: int,
    discount: float,
    scratch: np.ndarray,
) -> tuple[int, float]:
    """The first action of the best path through `depth` rows, and that path's value.

    The value is the paper's Q*(s, B; I, V), for B = `depth` and V = ``values[end]``, where `end`
    wraps around a period. Ties go to the lowest action. `scratch` is ``[2, S]``.

    Python calls this at every step. The window's arrays are passed separately, because Numba takes
    twice as long to call a kernel with a named tuple.
    """
    action = 0
    best = 0.0
    end = end if end < len(values) else end % len(values)
    for b in range(depth - 1, -1, -1):
        size = row_size(Window(states, rewards, next_states), b, values.shape[1])
        if size == 0:
            raise ValueError(SHOWS_TOO_LITTLE)
        for w in range(size):
            best = -np.inf
            for a in range(rewards.shape[2]):
                next_state = next_states[b, w, a]
                if b == depth - 1:
                    next_values = values[end, next_state]
                else:
                    next_values = scratch[(b + 1) & 1, next_state]
                if rewards[b, w, a] + discount * next_values > best:
                    action = a
                    best = rewards[b, w, a] + discount * next_values
            scratch[b & 1, states[b, w]] = best
    return action, best


@kernel
def start_frontier(frontier: Frontier, s: int, gain: float) -> int:
    """Make the frontier the single state s, and return its size."""
    frontier.members[0] = s
    frontier.gains[0] = gain
    return 1


@kernel
def extend_frontier(
    window: Window, b: int, frontier: Frontier, size: int, weight: float = 1.0
) -> int:
    """Advance a frontier through row b, whose rewards count `weight` times. Return its new size."""
    states, rewards, next_states = window
    members, gains, scratch = frontier
    rows = row_size(window, b, scratch.shape[1])
    for i in range(size):
        scratch[0, members[i]] = gains[i]
    reached = 0
    for w in range(rows):
        so_far = scratch[0, states[b, w]]
        if so_far > -np.inf:
            for a in range(rewards.shape[2]):
                next_state = next_states[b, w, a]
                if scratch[1, next_state] == -np.inf:
                    members[size + reached] = next_state
                    reached += 1
                scratch[1, next_state] = max(
                    scratch[1, next_state], so_far + weight * rewards[b, w, a]
                )
    for i in range(size):
        scratch[0, members[i]] = -np.inf
    for i in range(reached):
        members[i] = members[size + i]
        gains[i] = scratch[1, members[i]]
        scratch[1, members[i]] = -np.inf
    return reached


@kernel
def best_member(
    members: np.ndarray,
    gains: np.ndarray,
    first: int,
    stop: int,
    values: np.ndarray,
    h: int,
    weight: float = 1.0,
) -> tuple[int, float]:
    """The paper's max over s′ of J(s, s′) + V_h(s′), over the entries from `first` to `stop`.

    The result is the best s′ and its value.
    """
    member = 0
    best = -np.inf
    for i in range(first, stop):
        total = gains[i] + weight * values[h, members[i]]
        member = members[i] if total > best else member
        best = max(best, total)
    return member, best


def best_first_actions(
    windows: Window, depths: np.ndarray, steps: np.ndarray, values: np.ndarray, discount: float
) -> tuple[np.ndarray, np.ndarray]:
    """`best_first_action` for a batch of windows. Both results are 0 where the depth is 0."""
    actions = np.zeros(len(depths), np.int64)
    value = np.zeros(len(depths))

    def run(first: int, stop: int) -> None:
        scratch = np.zeros((2, values.shape[1]))
        _best_first_actions(
            first, stop, windows, depths, steps, values, discount, scratch, actions, value
        )

    share(run, len(depths), windows.rewards.size // ENTRIES_PER_THREAD)
    return actions, value


@kernel
def _best_first_actions(
    first: int,
    stop: int,
    windows: Window,
    depths: np.ndarray,
    steps: np.ndarray,
    values: np.ndarray,
    discount: float,
    scratch: np.ndarray,
    actions: np.ndarray,
    value: np.ndarray,
) -> None:
    for i in range(first, stop):
        if depths[i]:
            states, rewards, next_states = one_of(windows, i)
            end = steps[i] + depths[i]
            actions[i], value[i] = best_first_action(
                states, rewards, next_states, depths[i], values, end, discount, scratch
            )
