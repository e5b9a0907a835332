"""Exact expectations, by carrying a distribution over the paper's frontiers."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import allocating_kernel, kernel
from lookahead_gym._base.limits import TooLargeError
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.model.sample_path import mix
from lookahead_gym.planning.exact.continuous_rewards import expected_best_action

# Work is counted in frontier entries touched, so that the same problems are exact everywhere.
BUDGETS = {"auto": 100_000_000, "exact": 5_000_000_000}
_CALL = 300  # what a call from Python costs in that unit
_SWEEPS = 30  # assumed for an infinite horizon
_CONTINUOUS_CALLS = 100  # how many such calls one with continuous rewards costs
_MOST_ENTRIES = 2**25  # held at once


class FrontierDistribution(NamedTuple):
    """With probability ``probs[n]`` the best reward on the way to ``states[c]`` is ``gains[n, c]``.

    A gain of -inf means that the state is out of reach.
    """

    states: np.ndarray
    gains: np.ndarray
    probs: np.ndarray


class ExactExpectation:
    """Computes E_I[Q*(s, B; I, V)] by enumeration, and raises `TooLargeError` past its budget."""

    def __init__(self, mdp: TabularMDP, lengths: list[range], budget: int) -> None:
        self._mdp = mdp
        self._lengths = lengths
        self._budget = budget
        self._tables = tables_of(mdp)
        self._continuous = mdp.reward_widths is not None
        # By table and state, and then by length.
        self._known: dict[tuple[int, int], list[FrontierDistribution]] = {}
        self._held = 0
        self._has_swept = False
        if self._continuous and max(offered[-1] for offered in lengths) > 1:
            raise TooLargeError(
                "continuous rewards have too many outcomes to plan exactly beyond one step of "
                'lookahead; use method="sample"'
            )

    def __call__(self, h: int, values: np.ndarray, _markov_values: np.ndarray) -> np.ndarray:
        objective = self._tables.objective
        if h >= objective.period:
            return np.empty(0)
        if not self._has_swept:  # charged up front, to refuse a large problem at once
            calls = self._mdp.n_states * sum(map(len, self._lengths))
            if self._continuous:
                calls *= _CONTINUOUS_CALLS
            self._spend(calls * _CALL * objective.sweeps(_SWEEPS))
            self._has_swept = True
        if self._tables.changes_with_time and objective.is_finite:
            # Each step is visited once, so its frontiers are of no further use.
            self._known = {}
            self._held = 0
        q = np.empty((self._mdp.n_states, len(self._lengths[h])))
        end_values = [objective.discount**B * values[h + B] for B in self._lengths[h]]
        for s in range(self._mdp.n_states):
            for i, B in enumerate(self._lengths[h]):
                q[s, i] = self.q(h, s, B, end_values[i])
        return q

    def q(self, h: int, s: int, length: int, next_values: np.ndarray) -> float:
        """The expected value of one batch, whose `next_values` are already discounted to step h."""
        tables = self._tables
        if self._continuous:  # then the batch has one step
            if not self._has_swept:
                self._spend(_CONTINUOUS_CALLS * _CALL)
            return expected_best_action(tables.at(h)[s], next_values)
        key = h % len(tables.outcomes), s
        if key not in self._known:
            self._known[key] = [
                FrontierDistribution(np.array([s], np.int32), np.zeros((1, 1)), np.ones(1))
            ]
        known = self._known[key]
        while len(known) <= length:
            b = len(known) - 1
            after, work = _extend(
                tables.at(h + b), known[-1], tables.objective.discount**b, self._budget
            )
            self._held += after.gains.size
            self._spend(work + 10 * _CALL)
            if not tables.objective.is_finite:  # all its sweeps are charged now
                self._spend(after.gains.size // 4 * _SWEEPS)
            known.append(after)
        if tables.objective.is_finite:
            self._spend(known[length].gains.size // 4)
        return _expected_best(*known[length], next_values)

    def _spend(self, work: int) -> None:
        self._budget -= work
        if self._budget < 0 or self._held > _MOST_ENTRIES:
            raise TooLargeError('the problem is too large to plan exactly; use method="sample"')


@kernel
def _expected_best(
    states: np.ndarray, gains: np.ndarray, probs: np.ndarray, next_values: np.ndarray
) -> float:
    """The mean of the paper's max over s′ of J(s, s′) + V(s′)."""
    total = 0.0
    for n in range(len(probs)):
        best = -np.inf
        for c in range(len(states)):
            best = max(best, gains[n, c] + next_values[states[c]])
        total += probs[n] * best
    return total


def _extend(
    table: np.ndarray, before: FrontierDistribution, weight: float, budget: int
) -> tuple[FrontierDistribution, int]:
    """The distribution of frontiers one step later, and the work done.

    If the work exceeds `budget`, it gave up and the distribution is not valid.
    """
    pairs = table[before.states].reshape(-1, table.shape[2])
    pairs["reward"] *= weight
    order = pairs["group"][:, 0].argsort(kind="stable")
    next_states = np.unique(pairs["next_state"][pairs["probability"] > 0])
    old = len(before.states)
    width = len(before.states) + len(next_states)
    if len(before.probs) * width > _MOST_ENTRIES:
        return before, budget + 1
    rows = np.full((len(before.probs), width), -np.inf)
    rows[:, :old] = before.gains
    columns = old + next_states.searchsorted(pairs["next_state"])
    undrawn = np.full(old, table.shape[1])
    rows, probs, work = _draw_groups(pairs, order, columns, undrawn, rows, before.probs, budget)
    return FrontierDistribution(next_states, rows[:, old:].copy(), probs.copy()), work


@allocating_kernel
def _draw_groups(
    pairs: np.ndarray,
    order: np.ndarray,
    columns: np.ndarray,
    undrawn: np.ndarray,
    rows: np.ndarray,
    probs: np.ndarray,
    budget: int,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Draw one noise group at a time, merging equal rows after each.

    A row holds the old frontier beside the growing new one. An old entry is wiped once all its
    actions are drawn, so that more rows merge.
    """
    old = len(undrawn)
    width = rows.shape[1]
    n_actions = len(pairs) // old
    start = stop = work = 0
    while stop < len(pairs):
        start = stop
        group = pairs[order[stop], 0]["group"]
        while stop < len(pairs) and pairs[order[stop], 0]["group"] == group:
            undrawn[order[stop] // n_actions] -= 1
            stop += 1
        members = order[start:stop]
        count = 0
        low = 0.0
        while low < 1:
            count = count + len(probs)
            low = _next_cut(pairs, members, low)
            work += len(probs) * (width + len(members) + 8) + len(members) * pairs.shape[1]
            if work > budget or count * width > _MOST_ENTRIES:
                return rows, probs, budget + 1
        drawn = np.empty((count, width))
        drawn_probs = np.empty(count)
        count = 0
        low = 0.0
        while low < 1:
            high = _next_cut(pairs, members, low)
            for n in range(len(probs)):
                for c in range(width):
                    drawn[count + n, c] = rows[n, c] if c >= old or undrawn[c] else -np.inf
                drawn_probs[count + n] = probs[n] * (high - low)
            for pair in members:
                k = 0
                while pairs[pair, k]["cumulative"] <= low:
                    k += 1
                for n in range(len(probs)):
                    gain = rows[n, pair // n_actions] + pairs[pair, k]["reward"]
                    drawn[count + n, columns[pair, k]] = max(
                        drawn[count + n, columns[pair, k]], gain
                    )
            count = count + len(probs)
            low = high
        slots = np.empty(2 * count, np.int64)
        count = _merge_equal_rows(drawn, drawn.view(np.uint64), drawn_probs, slots)
        rows = drawn[:count]
        probs = drawn_probs[:count]
    return rows, probs, work


@kernel
def _next_cut(pairs: np.ndarray, members: np.ndarray, low: float) -> float:
    """The least draw above `low` at which some member's outcome changes."""
    cut = 1.0
    for i in range(len(members)):
        for k in range(pairs.shape[1]):
            if low < pairs[members[i], k]["cumulative"] < cut:
                cut = pairs[members[i], k]["cumulative"]
    return cut


@kernel
def _merge_equal_rows(
    rows: np.ndarray, bits: np.ndarray, probs: np.ndarray, slots: np.ndarray
) -> int:
    """Move the distinct rows to the front, adding up their probabilities, and count them."""
    slots.fill(-1)
    kept = 0
    for n in range(len(rows)):
        digest = np.uint64(0)
        for c in range(rows.shape[1]):
            digest = (digest ^ bits[n, c] ^ (digest >> np.uint64(31))) * np.uint64(0x100000001B3)
        slot = mix(int(np.int64(digest >> np.uint64(1))), len(slots)) % len(slots)
        while slots[slot] >= 0 and not _same_row(rows, slots[slot], n):
            slot = (slot + 1) % len(slots)
        if slots[slot] >= 0:
            probs[slots[slot]] += probs[n]
        else:
            for c in range(rows.shape[1]):
                rows[kept, c] = rows[n, c]
            slots[slot] = kept
            probs[kept] = probs[n]
            kept += 1
    return kept


@kernel
def _same_row(rows: np.ndarray, first: int, second: int) -> bool:
    same = True
    for c in range(rows.shape[1]):
        same &= rows[first, c] == rows[second, c]
    return same
