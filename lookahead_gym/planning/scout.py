"""Looking ahead in a sampled world, from inside a kernel."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._jit import kernel
from lookahead_gym.model.mdp import TabularMDP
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
from lookahead_gym.model.world import reveal


class Scout(NamedTuple):
    """A model's outcomes, and one thread's room to reveal them in."""

    outcomes: np.ndarray
    seen: np.ndarray
    window: Window
    frontier: Frontier


def new_scout(mdp: TabularMDP, depth: int) -> Scout:
    window = empty_window(window_shape(mdp.n_states, mdp.n_actions, depth))
    return Scout(
        mdp._outcomes, np.zeros(mdp.n_states, np.uint8), window, empty_frontier(mdp.n_states)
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
