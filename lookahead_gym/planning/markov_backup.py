"""The ordinary Bellman backup, for an action taken without lookahead."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import allocating_kernel, kernel
from lookahead_gym._base.threads import share
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.model.sample_path import table_of

_WORK_PER_THREAD = 200_000  # outcomes


class _Compact(NamedTuple):
    """One step's table in flat arrays, where each state's outcomes start at a fixed offset."""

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
        """Write each state's best action into `actions`, and its value into `values`."""
        table = self._compact_table(h)
        share(
            lambda first, stop: _backup(first, stop, table, next_values, values, actions),
            len(values),
            table.probs.size // _WORK_PER_THREAD,
        )

    def _compact_table(self, h: int) -> _Compact:
        t = h % len(self._tables.outcomes)
        if t not in self._compact:
            records = self._tables.outcomes[t]
            compact = _Compact(
                means=np.empty(records.shape[:2]),
                counts=np.empty(records.shape[:2], np.uint32),
                probs=np.empty(records.size),
                next_states=np.empty(records.size, np.uint32),
            )
            # Tables that are swept many times are worth merging and keeping.
            is_reused = not self._tables.objective.is_finite
            share(
                lambda first, stop: _compact(first, stop, records, is_reused, compact),
                len(records),
                records.size // _WORK_PER_THREAD,
            )
            if not is_reused:
                self._compact.clear()
            self._compact[t] = compact
        return self._compact[t]

    def follow(
        self, actions: np.ndarray, values: np.ndarray, discount: float, sweeps: int
    ) -> np.ndarray:
        """Back up the policy `actions` for some steps.

        The model must be stationary, and must have had one full backup already.
        """
        return _follow(self._compact[0], actions, values, discount, sweeps)


@kernel
def markov_q(table: np.ndarray, s: int, a: int, next_values: np.ndarray) -> float:
    """One state-action pair's E[r + V(s′)].

    With a finite horizon, it equals `MarkovBackup`'s result bit for bit.
    """
    total = _mean_reward(table[s, a])
    for k in range(table.shape[2]):
        total += table[s, a, k]["probability"] * next_values[table[s, a, k]["next_state"]]
    return total


@allocating_kernel
def markov_qs(
    outcomes: np.ndarray, h: np.ndarray, s: np.ndarray, a: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """`markov_q` for many state-action pairs, each at its own step."""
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
def _compact(first: int, stop: int, table: np.ndarray, merges: bool, compact: _Compact) -> None:
    """Copy some states' records. With `merges`, neighbours with one next state are combined."""
    _, n_actions, n_outcomes = table.shape
    for s in range(first, stop):
        i = s * n_actions * n_outcomes
        for a in range(n_actions):
            compact.means[s, a] = _mean_reward(table[s, a])
            start = i
            for k in range(n_outcomes):
                outcome = table[s, a, k]
                if merges and i > start and compact.next_states[i - 1] == outcome["next_state"]:
                    compact.probs[i - 1] += outcome["probability"]
                else:
                    compact.probs[i] = outcome["probability"]
                    compact.next_states[i] = outcome["next_state"]
                    i += 1
            compact.counts[s, a] = i - start


@kernel
def _backup(
    first: int,
    stop: int,
    compact: _Compact,
    next_values: np.ndarray,
    values: np.ndarray,
    actions: np.ndarray,
) -> None:
    means, counts, probs, next_states = compact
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
    compact: _Compact, actions: np.ndarray, values: np.ndarray, discount: float, sweeps: int
) -> np.ndarray:
    """Back up a fixed policy's values.

    The chosen actions' outcomes are gathered first, so that they stay in the processor's cache.
    """
    edges = np.zeros(len(values) + 1, np.uint64)
    for s, a in enumerate(actions):
        edges[s + 1] = edges[s] + compact.counts[s, a]
    probs = np.empty(edges[-1])
    next_states = np.empty(edges[-1], np.uint32)
    means = np.empty(len(values))
    for s, a in enumerate(actions):
        first = s * (len(compact.probs) // len(values))
        means[s] = compact.means[s, a]
        for before in range(a):
            first += compact.counts[s, before]
        for k in range(compact.counts[s, a]):
            probs[int(edges[s]) + k] = discount * compact.probs[first + k]
            next_states[int(edges[s]) + k] = compact.next_states[first + k]
    for _ in range(sweeps):
        next_values = values
        values = np.empty(len(values))
        for s in range(len(values)):
            total = means[s]
            for i in range(edges[s], edges[s + 1]):
                total += probs[i] * next_values[next_states[i]]
            values[s] = total
    return values
