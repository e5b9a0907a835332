"""The ordinary Bellman backup: the value of a move made without looking."""

import numpy as np

from lookahead_gym._base.jit import allocating_kernel, kernel
from lookahead_gym.model.mdp import TabularMDP, tables_of


class BlindBackup:
    """max over a of E[r + V(s′)], on compact copies of the current step's table."""

    def __init__(self, mdp: TabularMDP) -> None:
        self._tables = tables_of(mdp)
        self._compact: tuple[np.ndarray, ...] = ()

    def __call__(self, h: int, later: np.ndarray, values: np.ndarray, actions: np.ndarray) -> None:
        """Fill `values` and `actions`, both ``[S]``, with the best move's."""
        if not self._compact or self._tables.changes_with_time:
            self._compact = _empty_tables(*self._tables.outcomes.shape[1:])
            _compact(self._tables.at(h), *self._compact)
        means, probs, next_states = self._compact
        _backup(means, probs, next_states, later, values, actions)


@kernel
def blind_q(table: np.ndarray, s: int, a: int, later: np.ndarray) -> float:
    """One cell's E[r + V(s′)], to the same bits as `BlindBackup`."""
    total = _mean_reward(table[s, a])
    for k in range(table.shape[2]):
        total += table[s, a, k]["probability"] * later[table[s, a, k]["next_state"]]
    return total


@allocating_kernel
def blind_qs(
    outcomes: np.ndarray, h: np.ndarray, s: np.ndarray, a: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """`blind_q` for many cells, each at its own step."""
    q = np.empty(len(h))
    for i in range(len(h)):
        q[i] = blind_q(outcomes[h[i] if len(outcomes) > 1 else 0], s[i], a[i], values[h[i] + 1])
    return q


@kernel
def _mean_reward(cell: np.ndarray) -> float:
    mean = 0.0
    for k in range(len(cell)):
        mean += cell[k]["probability"] * (cell[k]["reward"] + cell[k]["width"] / 2)
    return mean


def _empty_tables(states: int, actions: int, outcomes: int) -> tuple[np.ndarray, ...]:
    size = states * actions * outcomes
    # Unsigned indices spare the kernel its test for negative ones.
    return np.empty(states * actions), np.empty(size), np.empty(size, np.uint32)


@kernel
def _compact(
    table: np.ndarray, means: np.ndarray, probs: np.ndarray, next_states: np.ndarray
) -> None:
    n_states, n_actions, n_outcomes = table.shape
    for s in range(n_states):
        for a in range(n_actions):
            cell = s * n_actions + a
            means[cell] = _mean_reward(table[s, a])
            for k in range(n_outcomes):
                probs[cell * n_outcomes + k] = table[s, a, k]["probability"]
                next_states[cell * n_outcomes + k] = table[s, a, k]["next_state"]


@kernel
def _backup(
    means: np.ndarray,
    probs: np.ndarray,
    next_states: np.ndarray,
    later: np.ndarray,
    values: np.ndarray,
    actions: np.ndarray,
) -> None:
    n_states, n_actions = len(values), len(means) // len(values)
    n_outcomes = len(probs) // len(means)
    i, one = np.uint64(0), np.uint64(1)
    for s in range(n_states):
        best, move = -np.inf, 0
        for a in range(n_actions):
            total = means[s * n_actions + a]
            for _ in range(n_outcomes):
                total += probs[i] * later[next_states[i]]
                i += one
            move = a if total > best else move
            best = max(best, total)
        values[s], actions[s] = best, move
