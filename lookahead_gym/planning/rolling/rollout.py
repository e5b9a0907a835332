"""One step of policy improvement on a batching plan, for a rolling window."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import kernel
from lookahead_gym._base.threads import share
from lookahead_gym.model.window import SHOWS_TOO_LITTLE, Window, one_of, row_size
from lookahead_gym.planning.rolling.tail_scenarios import TailScenarios

_WORK_PER_THREAD = 8  # copies


class _WindowEnds(NamedTuple):
    """Where each copy's window can end, with one row per copy."""

    states: np.ndarray  # where its window can end, in order and padded with -1
    places: np.ndarray  # what `TailScenarios.find_all` says of those
    lengths: np.ndarray  # how many tail lengths there are, counting 0
    discount: float


def improved_actions(
    tails: TailScenarios, windows: Window, depths: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Each copy's first action, which is 0 where its depth is 0.

    It starts the best way to take some visible steps and then request a batch that covers the rest
    of the window.
    """
    mdp = tails.mdp
    actions = np.zeros(len(depths), np.int64)
    states = np.full((len(depths), min(mdp.n_states, windows.rewards[0, 0].size)), -1, np.int32)
    _list_ends(windows, depths, mdp.n_states, states)
    places = tails.find_all(steps + depths, states)
    lengths = np.minimum(windows.states.shape[1], mdp.horizon - steps - depths).astype(np.int64)
    ends = _WindowEnds(states, places, lengths + 1, tails.discount)

    def run(first: int, stop: int) -> None:
        slots = np.zeros((2, mdp.n_states), np.int64)
        work = np.empty((2, states.shape[1], places[first:stop, 0].max()))
        _first_actions(first, stop, windows, depths, ends, tails.pool, slots, work, actions)

    share(run, len(depths), len(depths) // _WORK_PER_THREAD)
    return actions


@kernel
def _list_ends(windows: Window, depths: np.ndarray, n_states: int, ends: np.ndarray) -> None:
    for i in range(len(depths)):
        if depths[i] == 0:
            continue
        count = 0
        size = row_size(one_of(windows, i), depths[i] - 1, n_states)
        if size == 0:
            raise ValueError(SHOWS_TOO_LITTLE)
        for w in range(size):
            for end in windows.next_states[i, depths[i] - 1, w]:
                place = count
                while place and ends[i, place - 1] > end:
                    place -= 1
                if not place or ends[i, place - 1] != end:
                    for j in range(count, place, -1):
                        ends[i, j] = ends[i, j - 1]
                    ends[i, place] = end
                    count = count + 1


@kernel
def _first_actions(
    first: int,
    stop: int,
    windows: Window,
    depths: np.ndarray,
    ends: _WindowEnds,
    pool: np.ndarray,
    slots: np.ndarray,
    work: np.ndarray,
    actions: np.ndarray,
) -> None:
    for i in range(first, stop):
        if depths[i]:
            window = one_of(windows, i)
            own = (ends.states[i], ends.places[i], ends.lengths[i])
            actions[i] = _first_action(window, depths[i], *own, ends.discount, pool, slots, work)


@kernel
def _first_action(
    window: Window,
    depth: int,
    ends: np.ndarray,
    places: np.ndarray,
    lengths: int,
    discount: float,
    pool: np.ndarray,
    slots: np.ndarray,
    work: np.ndarray,
) -> int:
    """Back each tail up through the window.

    The batch that covers a tail sees it, so the backup is per scenario as far as the row where that
    batch starts. Above that row it is an expectation.
    """
    states, rewards, next_states = window
    weights = pool[places[1] : places[1] + places[0]]
    action = 0
    best = -np.inf
    for t in range(min(lengths, depth + 1)):
        scenarios = len(weights) if t else 1
        size = 0
        while size < len(ends) and ends[size] >= 0:
            slots[depth & 1, ends[size]] = size
            tail = pool[places[2 + size] + t * len(weights) :]
            for n in range(scenarios):
                work[depth & 1, size, n] = tail[n]
            size += 1
        for b in range(depth - 1, -1, -1):
            next_values = work[(b + 1) & 1]
            here = work[b & 1]
            if b + 1 == t:
                for i in range(size):
                    mean = 0.0
                    for n in range(scenarios):
                        mean += weights[n] * next_values[i, n]
                    next_values[i, 0] = mean
                scenarios = 1
            later_size = size
            size = row_size(window, b, slots.shape[1])
            for w in range(size):
                slots[b & 1, states[b, w]] = w
                here[w, :scenarios].fill(-np.inf)
                for a in range(rewards.shape[2]):
                    i = slots[(b + 1) & 1, next_states[b, w, a]]
                    if i >= later_size:
                        raise ValueError("the observation leads to a state that its next row lacks")
                    for n in range(scenarios):
                        # Adding 0 keeps this a plain vector store, not a slow masked one.
                        here[w, n] = (
                            max(here[w, n], rewards[b, w, a] + discount * next_values[i, n]) + 0.0
                        )
                    if b == 0 and rewards[0, w, a] + discount * next_values[i, 0] > best:
                        action = a
                        best = rewards[0, w, a] + discount * next_values[i, 0]
    return action
