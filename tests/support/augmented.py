"""Optimal values under any options, by policy iteration on an MDP whose states hold the window.

It shares no code with the library. A model is anything with `TabularMDP`'s tables as attributes.
"""

import itertools
import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from tests.support import oracles


def signals(model, h, reveals="both", hidden=0.0):
    """For each thing that step h can show, the (probability, row) that show it."""
    groups, found = np.unique(model.groups), {}
    part = {"both": slice(2), "rewards": slice(1), "transitions": slice(1, 2)}[reveals]
    for chance, row in oracles.rows(model, h, range(model.n_states)):
        for shut in itertools.product([False, True][: 1 + bool(hidden)], repeat=len(groups)):
            shown = tuple(
                None if shut[groups.searchsorted(g)] else row[s][a][part]
                for (s, a), g in np.ndenumerate(model.groups)
            )
            weight = math.prod(hidden if each else 1 - hidden for each in shut)
            found.setdefault(shown, []).append((chance * weight, row))
    return list(found.values())


def forecasts(model, h, error):
    """`signals` for a forecast that is replaced by a fresh draw with probability `error`."""
    rows = list(oracles.rows(model, h, range(model.n_states)))
    return [
        [(p * (error * q + (1 - error) * (i == j)), row) for j, (q, row) in enumerate(rows)]
        for i, (p, _) in enumerate(rows)
    ]


class Oracle:
    """A node is (step, state, the signals of the steps that are visible)."""

    def __init__(self, model, shown):
        self.model, self.shown = model, [shown(model, h) for h in range(model.period)]

    def markov(self):
        return self.batching([], may_skip=True)

    def batching(self, lengths, cost=0.0, may_skip=False):
        def options(h, s, window):
            if window:
                return self._actions(h, s, self.shown[h][window[0]], window[1:], 0)
            # With a horizon, the cost of looking is not discounted, so it grows against later
            # rewards.
            price = cost / self.model.discount**h if self.model.horizon < math.inf else cost
            found = []
            for length in {min(each, self.model.horizon - h) for each in lengths}:
                windows = self._windows(h, length)
                found.append((-price * length, False, [(p, (h, s, w)) for p, w in windows]))
            unseen = list(itertools.chain(*self.shown[h]))
            return found + (self._actions(h, s, unseen, (), 0) if may_skip else [])

        return self._solve(options)

    def rolling(self, lookahead):
        def options(h, s, window):
            if window:
                return self._actions(h, s, self.shown[h][window[0]], window[1:], lookahead)
            first = self._windows(h, min(lookahead, self.model.horizon - h))
            return [(0.0, False, [(p, (h, s, w)) for p, w in first])]

        return self._solve(options)

    def _windows(self, h, length):
        steps = [self.shown[t % self.model.period] for t in range(h, h + length)]
        for window in itertools.product(*(range(len(each)) for each in steps)):
            picked = zip(steps, window, strict=True)
            yield math.prod(sum(p for p, _ in step[i]) for step, i in picked), window

    def _actions(self, h, s, signal, kept, lookahead):
        """Each action's (mean reward, that it takes time, successors)."""
        model, total = self.model, sum(p for p, _ in signal)
        extends = lookahead and h + lookahead < model.horizon
        new = list(self._windows(h + lookahead, 1 if extends else 0))
        after = h + 1 if model.horizon < math.inf else (h + 1) % model.period
        return [
            (
                sum(p * row[s][a][0] for p, row in signal) / total,
                True,
                [
                    (p * q / total, (after, row[s][a][1], kept + w))
                    for p, row in signal
                    for q, w in new
                ],
            )
            for a in range(model.n_actions)
        ]

    def _solve(self, options):
        model = self.model
        nodes = [(0, s, ()) for s in range(model.n_states)]
        number = {node: i for i, node in enumerate(nodes)}
        listed, entries = [], []
        for i, (h, s, window) in enumerate(nodes):
            ending = [(model.terminal_values[s], False, [])]
            for reward, takes_time, successors in (
                ending if h == model.horizon else options(h, s, window)
            ):
                for p, node in successors:
                    if number.setdefault(node, len(nodes)) == len(nodes):
                        nodes.append(node)
                    entries.append((p, len(listed), number[node]))
                listed.append((i, reward, takes_time))
        p, rows, columns = zip(*entries, strict=True)
        moves = sparse.csr_array((p, (rows, columns)), (len(listed), len(nodes)))
        owners, rewards, takes_time = map(np.array, zip(*listed, strict=True))

        def value(discount):
            discounted = sparse.diags_array(np.where(takes_time, discount, 1.0)) @ moves
            values = _policy_iteration(discounted.tocsr(), rewards, owners)
            return model.initial @ values[: model.n_states]

        if model.horizon < math.inf or model.discount < 1:
            return value(model.discount)
        # The average is the limit of (1 − γ)·V, whose first-order term cancels here.
        small = 2.0**-26
        return 2 * small * (value(1 - small) - value(1 - 2 * small))


def _policy_iteration(moves, rewards, owners):
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    policy = firsts
    for _ in range(50):
        values = spsolve((sparse.eye_array(len(policy)) - moves[policy]).tocsc(), rewards[policy])
        q = rewards + moves @ values
        best = np.lexsort((-q, owners))[firsts]
        improves = q[best] > q[policy] + 1e-10 + 1e-14 * np.abs(values).max()
        if not improves.any():
            break
        policy = np.where(improves, best, policy)
    return values
