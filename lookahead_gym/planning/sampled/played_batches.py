"""Looking ahead in a sampled world, from inside a kernel."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import kernel
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.model.outcomes import cumulative
from lookahead_gym.model.window import (
    Frontier,
    Window,
    best_member,
    empty_frontier,
    empty_window,
    extend_frontier,
    start_frontier,
    window_shape,
)
from lookahead_gym.model.world import first_state, mix, realise, reveal, step_key
from lookahead_gym.planning.results import Plan

_WALKS = 128  # episodes played to learn where batches start


class Scout(NamedTuple):
    """A model's outcomes, and one thread's room to reveal them in."""

    outcomes: np.ndarray
    seen: np.ndarray
    window: Window
    frontier: Frontier


def new_scout(mdp: TabularMDP, depth: int) -> Scout:
    window = empty_window(window_shape(mdp.n_states, mdp.n_actions, depth))
    return Scout(
        tables_of(mdp).outcomes,
        np.zeros(mdp.n_states, np.uint8),
        window,
        empty_frontier(mdp.n_states),
    )


@kernel
def play_batch(
    scout: Scout, key: int, h: int, s: int, length: int, values: np.ndarray, worth: np.ndarray
) -> int:
    """Where the best path of a batch ends in world `key`.

    ``worth[B]`` gets Q*(s, B; I, `values`) for each B from 1 to `length`.
    """
    reveal(scout.outcomes, key, h, s, length, scout.seen, scout.window, None, 0)
    members, gains, _ = scout.frontier
    size = start_frontier(scout.frontier, s, 0.0)
    for B in range(1, length + 1):
        size = extend_frontier(scout.window, B - 1, scout.frontier, size)
        s, worth[B] = best_member(members, gains, 0, size, values, h + B)
    return s


def batch_starts(mdp: TabularMDP, plan: Plan, stream: int) -> np.ndarray:
    """``[H, S]``: roughly, the chance that the plan starts a batch or a blind move there."""
    starts = np.zeros((mdp.horizon, mdp.n_states), np.float32)
    left = mdp.horizon - np.arange(mdp.horizon)[:, None]
    # A batch that ends the episode leads to no further start, and is not played.
    longest = max(1, int(np.where(plan.batch_lengths < left, plan.batch_lengths, 0).max()))
    tables = plan.values, plan.batch_lengths, plan.blind_actions
    scout, worth = new_scout(mdp, longest), np.empty(longest + 1)
    _walk(scout, cumulative(mdp.initial), stream, *tables, worth, starts)
    starts[0] = mdp.initial
    return starts


@kernel
def _walk(
    scout: Scout,
    initial: np.ndarray,
    stream: int,
    values: np.ndarray,
    batch_lengths: np.ndarray,
    blind_actions: np.ndarray,
    worth: np.ndarray,
    starts: np.ndarray,
) -> None:
    horizon = len(batch_lengths)
    for walk in range(_WALKS):
        key = mix(stream, walk)
        h, s = 0, first_state(initial, key)
        while h < horizon:
            length = batch_lengths[h, s]
            starts[h, s] += 1 / _WALKS
            if length == 0:
                s = realise(scout.outcomes, h, step_key(key, h), s, blind_actions[h, s])[0]
            elif h + length < horizon:
                s = play_batch(scout, key, h, s, length, values, worth)
            h += max(length, 1)
