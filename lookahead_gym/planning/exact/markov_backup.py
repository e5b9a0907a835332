"""The ordinary Bellman backup: the value of a move made without looking."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import allocating_kernel, kernel
from lookahead_gym._base.threads import share
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.model.sample_path import table_of

_WORK_PER_THREAD = 200_000  # outcomes


class _Compact(NamedTuple):
    """A step's table. Each state's outcomes lie together from where its records would start."""

    means: np.ndarray  # [S, A]
    counts: np.ndarray  # [S, A]
    probs: np.ndarray
    next_states: np.ndarray  # unsigned, which spares the kernel its test for negative indices


class MarkovBackup:
    """max over a of E[r + V(s′)], on compact copies of the steps' tables."""

    def __init__(self, mdp: TabularMDP) -> None:
        self._tables = tables_of(mdp)
        self._compact: dict[int, _Compact] = {}

    def __call__(
        self, h: int, next_values: np.ndarray, values: np.ndarray, actions: np.ndarray
    ) -> None:
        """Fill `values` and `actions`, both ``[S]``, with the best move's."""
        table = self._tables.at(h)
        t = h % len(self._tables.outcomes)
        threads = table.size // _WORK_PER_THREAD
        endless = self._tables.endless
        if t not in self._compact:
            pairs = table.shape[:2]
            size = table.size
            own = _Compact(
                np.empty(pairs),
                np.empty(pairs, np.uint32),
                np.empty(size),
                np.empty(size, np.uint32),
            )
            share(
                lambda first, stop: _compact(first, stop, table, endless, own), len(table), threads
            )
            self._compact = (self._compact if endless else {}) | {t: own}
        own = self._compact[t]
        share(
            lambda first, stop: _backup(first, stop, own, next_values, values, actions),
            len(table),
            threads,
        )

    def follow(
        self, actions: np.ndarray, values: np.ndarray, discount: float, moves: int
    ) -> np.ndarray:
        """The values of this many moves by `actions`, in a stationary problem already backed up."""
        return _follow(self._compact[0], actions, values, discount, moves)


@kernel
def markov_q(table: np.ndarray, s: int, a: int, next_values: np.ndarray) -> float:
    """One cell's E[r + V(s′)]; with a horizon, to the same bits as `MarkovBackup`."""
    total = _mean_reward(table[s, a])
    for k in range(table.shape[2]):
        total += table[s, a, k]["probability"] * next_values[table[s, a, k]["next_state"]]
    return total


@allocating_kernel
def markov_qs(
    outcomes: np.ndarray, h: np.ndarray, s: np.ndarray, a: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """`markov_q` for many cells, each at its own step."""
    q = np.empty(len(h))
    for i in range(len(h)):
        q[i] = markov_q(outcomes[table_of(outcomes, h[i])], s[i], a[i], values[h[i] + 1])
    return q


@kernel
def _mean_reward(pair: np.ndarray) -> float:
    mean = 0.0
    for k in range(len(pair)):
        mean += pair[k]["probability"] * (pair[k]["reward"] + pair[k]["width"] / 2)
    return mean


@kernel
def _compact(first: int, stop: int, table: np.ndarray, merges: bool, own: _Compact) -> None:
    """If it `merges`, neighbouring outcomes that lead to one state become one."""
    _, n_actions, n_outcomes = table.shape
    for s in range(first, stop):
        i = s * n_actions * n_outcomes
        for a in range(n_actions):
            own.means[s, a] = _mean_reward(table[s, a])
            start = i
            for k in range(n_outcomes):
                outcome = table[s, a, k]
                if merges and i > start and own.next_states[i - 1] == outcome["next_state"]:
                    own.probs[i - 1] += outcome["probability"]
                else:
                    own.probs[i] = outcome["probability"]
                    own.next_states[i] = outcome["next_state"]
                    i += 1
            own.counts[s, a] = i - start


@kernel
def _backup(
    first: int,
    stop: int,
    own: _Compact,
    next_values: np.ndarray,
    values: np.ndarray,
    actions: np.ndarray,
) -> None:
    means, counts, probs, next_states = own
    one = np.uint64(1)
    for s in range(first, stop):
        i = np.uint64(s * (len(probs) // len(means)))
        best = -np.inf
        action = 0
        for a in range(means.shape[1]):
            total = means[s, a]
            for _ in range(counts[s, a]):
                total += probs[i] * next_values[next_states[i]]
                i += one
            action = a if total > best else action
            best = max(best, total)
        values[s] = best
        actions[s] = action


@allocating_kernel
def _follow(
    own: _Compact, actions: np.ndarray, values: np.ndarray, discount: float, moves: int
) -> np.ndarray:
    """The chosen cells are gathered first, so that they stay in the cache."""
    edges = np.zeros(len(values) + 1, np.uint64)
    for s, a in enumerate(actions):
        edges[s + 1] = edges[s] + own.counts[s, a]
    probs = np.empty(edges[-1])
    next_states = np.empty(edges[-1], np.uint32)
    means = np.empty(len(values))
    for s, a in enumerate(actions):
        first = s * (len(own.probs) // len(values))
        means[s] = own.means[s, a]
        for before in range(a):
            first += own.counts[s, before]
        for k in range(own.counts[s, a]):
            probs[int(edges[s]) + k] = discount * own.probs[first + k]
            next_states[int(edges[s]) + k] = own.next_states[first + k]
    for _ in range(moves):
        next_values = values
        values = np.empty(len(values))
        for s in range(len(values)):
            total = means[s]
            for i in range(edges[s], edges[s + 1]):
                total += probs[i] * next_values[next_states[i]]
            values[s] = total
    return values
