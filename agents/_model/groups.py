"""Which cells share a draw, and the order of their outcomes along it."""

import math

import numpy as np

from lookahead_gym._jit import allocating_kernel
from lookahead_gym.agents._model.counts import Tally

_MOST_PAIRS = 1_500_000  # of cells seen together, in the scenes that are looked at
_THIN = 100  # scenes: too few to show that a cell is independent
_SURPRISE = 7.0  # minus the log of the chance that independent cells are joined


def find_groups(tally: Tally, eras: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's group, and where along its draw each outcome lies, ``[cells, K]``.

    Cells are taken in turn, the varied and often seen first. One whose outcome tells where
    some group's draw fell joins that group, as does one seldom seen beside a group that spans
    several states. Any other starts a group of its own.
    """
    ring, written = tally.scenes, int(tally.written[0])
    entries = (
        np.roll(ring, -written, axis=0)[-min(written, len(ring)) or len(ring) :]
        if written > len(ring)
        else ring[:written]
    )
    edges = np.flatnonzero(np.diff(entries[:, 0], prepend=-1, append=-1))
    affordable = np.cumsum(np.diff(edges)[::-1] ** 2).searchsorted(_MOST_PAIRS) + 2
    edges = edges[-affordable:]
    entries, edges = (
        (entries[edges[0] :], edges - edges[0]) if len(edges) else (entries, np.zeros(1, int))
    )

    totals = tally.counts[-1]
    shares = totals / totals.sum(axis=1, keepdims=True).clip(1)
    variety = -(shares * np.log(shares + (shares == 0))).sum(axis=1)
    places = _along(np.lexsort((tally.rewards, tally.targets)), shares)
    by_cell = entries[:, 2].argsort(kind="stable")
    firsts = entries[by_cell, 2].searchsorted(np.arange(len(totals) + 1))
    merit = variety * np.log(2 + np.diff(firsts))
    turns = np.argsort(-merit, kind="stable")[: np.count_nonzero(variety)]
    scene = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    seen = np.stack([scene, eras[entries[:, 1], entries[:, 2]], entries[:, 3]], axis=1)[by_cell]
    return _join(
        turns, seen, firsts, edges, shares, places, len(totals) // len(tally.starts)
    ), places


@allocating_kernel
def _along(orders: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The middle of each outcome's stretch of a draw, when they lie in these orders."""
    places = np.empty(shares.shape)
    for cell in range(len(shares)):
        low = 0.0
        for k in orders[cell]:
            places[cell, k], low = low + shares[cell, k] / 2, low + shares[cell, k]
    return places


@allocating_kernel
def _join(
    turns: np.ndarray,
    seen: np.ndarray,
    firsts: np.ndarray,
    edges: np.ndarray,
    shares: np.ndarray,
    places: np.ndarray,
    n_actions: int,
) -> np.ndarray:
    """`seen` holds (scene, era, outcome), each cell's from ``firsts[cell]``."""
    groups, sizes = np.arange(len(shares)), np.zeros(len(shares), np.int64)
    # What each scene has shown so far: from edges[scene] to filled[scene], a group and its draw.
    filled, known, draws = edges[:-1].copy(), np.empty(edges[-1], np.int64), np.empty(edges[-1])
    for cell in turns:
        own = seen[firsts[cell] : firsts[cell + 1]]
        rows, slots = np.empty((2, (filled[own[:, 0]] - edges[own[:, 0]]).sum()), np.int64)
        count = 0
        for row in range(len(own)):
            for slot in range(edges[own[row, 0]], filled[own[row, 0]]):
                rows[count], slots[count], count = row, slot, count + 1
        order = np.argsort(known[slots], kind="mergesort")
        rows, slots = rows[order], slots[order]

        best, start, located = 1.0, 0, places[cell].copy()
        companion, together = sizes.argmax(), 0
        for stop in range(1, count + 1):
            if stop == count or known[slots[stop]] != known[slots[start]]:
                if stop - start > together:
                    companion, together = known[slots[start]], stop - start
                if stop - start > 2 * _SURPRISE:
                    evidence, means = _explained(
                        own[rows[start:stop]], draws[slots[start:stop]], places[cell]
                    )
                    if evidence > best:
                        best, groups[cell], located = evidence, known[slots[start]], means
                start = stop
        if groups[cell] == cell and together < _THIN and sizes[companion] > 2 * n_actions:
            groups[cell] = companion
        sizes[groups[cell]] += 1
        places[cell] = _along(np.argsort(located).reshape(1, -1), shares[cell : cell + 1])[0]
        for scene, _, k in own:
            if groups[cell] == cell or groups[cell] not in known[edges[scene] : filled[scene]]:
                known[filled[scene]], draws[filled[scene]] = groups[cell], places[cell, k]
                filled[scene] += 1
    return groups


@allocating_kernel
def _explained(seen: np.ndarray, draws: np.ndarray, places: np.ndarray) -> tuple[float, np.ndarray]:
    """How far a cell's outcomes explain a group's draws, as a multiple of what is significant,
    and each outcome's mean draw. It is an analysis of variance within eras, since time alone can
    make independent cells move together."""
    eras, outcomes = seen[:, 1].copy(), seen[:, 2].copy()
    sizes = np.bincount(eras)
    about_era = draws - (np.bincount(eras, draws) / np.maximum(sizes, 1))[eras]
    about_era /= np.sqrt(np.bincount(eras, about_era**2) / np.maximum(sizes, 1) + 1e-12)[eras]
    kinds = eras * len(places) + outcomes
    counts, sums = np.bincount(kinds), np.bincount(kinds, about_era)
    spread, free = np.sum(about_era**2), np.count_nonzero(counts) - np.count_nonzero(sizes)
    room = len(draws) - np.count_nonzero(sizes)
    if spread < 1 or free == 0 or np.count_nonzero(counts > 2) < 2:
        return 0.0, places
    score = room * np.sum(sums**2 / np.maximum(counts, 1)) / spread
    means, times = places.copy(), np.bincount(outcomes)
    totals = np.bincount(outcomes, draws)
    met = np.flatnonzero(times)
    for k in met:
        means[k] = totals[k] / times[k] + 1e-6 * places[k]
    if (np.diff(means[met[np.argsort(places[met])]]) >= 0).all():  # then the others keep theirs too
        means = places
    # The score is at most `room`, and varies the less the nearer `free` comes to that.
    slack = 1 - free / room
    significant = 2 * math.sqrt(free * slack * _SURPRISE) + 2 * _SURPRISE * slack
    return (score - free) / max(significant, _SURPRISE), means
