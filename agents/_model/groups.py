"""Which state-action pairs share a draw, and the order of their outcomes along that draw.

The kernels use loops, since Numba takes several times as long to compile NumPy's routines.
"""

import math

import numpy as np

from lookahead_gym._base.jit import allocating_kernel, kernel
from lookahead_gym.agents._model.counts import OutcomeCounts, latest_snapshots

_MOST_PAIRS = 1_500_000  # couples of pairs seen together, in the snapshots that are examined
# Wide windows would leave too few snapshots to show any group, so this many may cost more.
_NEEDED_SNAPSHOTS = 128
_MOST_PAIRS_IF_NEEDED = 30_000_000
_THIN = 100  # snapshots: too few to show that a pair is independent
_CLEARLY = 4.0  # standard errors, so that chance does not change an order
_SURPRISE = 7.0  # minus the log of the probability that independent pairs are joined


def find_groups(
    tally: OutcomeCounts, regimes: np.ndarray, last_places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's noise group, and where along its draw each outcome lies, ``[pairs, K]``.

    Pairs are taken in turn, the most varied and most often seen first. A pair joins a group if its
    outcome predicts that group's draw. It also joins a group that spans several states if it was
    seldom seen beside it. Otherwise it starts a group of its own. `last_places` are those that the
    last search found.
    """
    totals = tally.counts[-1]
    shares = totals / totals.sum(axis=1, keepdims=True).clip(1)
    variety = -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=1)
    entries = latest_snapshots(tally)
    edges = np.flatnonzero(np.diff(entries[:, 0], prepend=-1, append=-1))
    if len(edges) == 0:
        edges = np.zeros(1, int)
    places = _first_places(tally, shares, entries, edges, last_places)

    work = np.cumsum(np.diff(edges)[::-1] ** 2)
    needed = min(_NEEDED_SNAPSHOTS, int(work.searchsorted(_MOST_PAIRS_IF_NEEDED)))
    affordable = max(int(work.searchsorted(_MOST_PAIRS)), needed) + 2
    edges = edges[-affordable:]
    entries = entries[edges[0] :]
    edges = edges - edges[0]
    if len(edges) - 1 <= 2 * _SURPRISE:  # too few snapshots to join any pairs
        return np.arange(len(totals)), places
    by_pair = entries[:, 2].argsort(kind="stable")
    firsts = entries[by_pair, 2].searchsorted(np.arange(len(totals) + 1))
    merit = variety * np.log(2 + np.diff(firsts))
    turns = np.argsort(-merit, kind="stable")[: np.count_nonzero(variety)]
    scene = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    seen = np.stack([scene, regimes[entries[:, 1], entries[:, 2]], entries[:, 3]], axis=1)[by_pair]
    return _join(
        turns, seen, firsts, edges, shares, places, len(totals) // len(tally.starts)
    ), places


def _first_places(
    tally: OutcomeCounts,
    shares: np.ndarray,
    entries: np.ndarray,
    edges: np.ndarray,
    last_places: np.ndarray,
) -> np.ndarray:
    """Order each pair's outcomes by their next states, and then by their rewards.

    As demand rises, a penalty for lost sales makes the reward fall, and sales make it rise. The
    wrong direction would let a plan dodge a draw by its choice of state. The latest snapshots may
    all come from states that fit both directions. So the last search's direction is kept, unless
    the other puts the outcomes within a snapshot clearly closer together.
    """
    candidates = []
    for rewards in (tally.rewards, -tally.rewards):
        places = np.empty(shares.shape)
        _place(np.lexsort((rewards, tally.targets)), shares, places)
        candidates.append(places)

    def change(places: np.ndarray) -> float:
        return float(np.nansum(np.abs(places[:, : last_places.shape[1]] - last_places)))

    def variance_by_snapshot(places: np.ndarray) -> np.ndarray:
        draws = places[entries[:, 2], entries[:, 3]]
        means = np.add.reduceat(draws, edges[:-1]) / np.diff(edges)
        return np.add.reduceat(draws**2, edges[:-1]) / np.diff(edges) - means**2

    kept, other = sorted(candidates, key=change)
    gains = (variance_by_snapshot(kept) - variance_by_snapshot(other)).round(12)
    return other if gains.sum() > _CLEARLY * np.linalg.norm(gains) else kept


@kernel
def _place(orders: np.ndarray, shares: np.ndarray, places: np.ndarray) -> None:
    for pair in range(len(shares)):
        _place_one(orders[pair], shares[pair], places[pair])


@kernel
def _place_one(order: np.ndarray, shares: np.ndarray, places: np.ndarray) -> None:
    """Put each outcome in the middle of its stretch of a draw, when they lie in this order."""
    low = 0.0
    for k in order:
        places[k] = low + shares[k] / 2
        low = low + shares[k]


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
    """Assign the noise groups.

    `seen` holds (snapshot, regime, outcome). Each pair's entries start at ``firsts[pair]``.
    """
    groups = np.empty(len(shares), np.int64)
    for pair in range(len(shares)):
        groups[pair] = pair
    sizes = np.zeros(len(shares), np.int64)
    largest = 0
    # What each snapshot has shown so far: from edges[scene] to filled[scene], a group and its draw.
    filled = edges[:-1].copy()
    known = np.empty(edges[-1], np.int64)
    draws = np.empty(edges[-1])
    for pair in turns:
        own = seen[firsts[pair] : firsts[pair + 1]]
        rows, slots = _beside(own, edges, filled, known)
        count = len(rows)

        best = 1.0
        start = 0
        located = places[pair].copy()
        companion = largest
        together = 0
        for stop in range(1, count + 1):
            if stop == count or known[slots[stop]] != known[slots[start]]:
                if stop - start > together:
                    companion = known[slots[start]]
                    together = stop - start
                if stop - start > 2 * _SURPRISE:
                    evidence, means = _explained(
                        own, rows[start:stop], draws, slots[start:stop], places[pair]
                    )
                    if evidence > best:
                        best = evidence
                        groups[pair] = known[slots[start]]
                        located = means
                start = stop
        if groups[pair] == pair and together < _THIN and sizes[companion] > 2 * n_actions:
            groups[pair] = companion
        group = groups[pair]
        sizes[group] += 1
        if sizes[group] > sizes[largest] or (sizes[group] == sizes[largest] and group < largest):
            largest = int(group)
        _place_one(_argsort(located), shares[pair], places[pair])
        for row in range(len(own)):
            scene = own[row, 0]
            is_new = True
            if group != pair:
                for slot in range(edges[scene], filled[scene]):
                    is_new &= known[slot] != group
            if is_new:
                known[filled[scene]] = group
                draws[filled[scene]] = places[pair, own[row, 2]]
                filled[scene] += 1
    return groups


@allocating_kernel
def _beside(
    own: np.ndarray, edges: np.ndarray, filled: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row of `own` with each slot that its snapshot has filled, sorted by the slot's group."""
    count = 0
    for row in range(len(own)):
        count += filled[own[row, 0]] - edges[own[row, 0]]
    rows = np.empty(count, np.int64)
    slots = np.empty(count, np.int64)
    keys = np.empty(count)
    count = 0
    for row in range(len(own)):
        for slot in range(edges[own[row, 0]], filled[own[row, 0]]):
            rows[count] = row
            slots[count] = slot
            keys[count] = known[slot]
            count += 1
    order = _argsort(keys)
    sorted_rows = np.empty(count, np.int64)
    for i in range(count):
        sorted_rows[i] = rows[order[i]]
        order[i] = slots[order[i]]
    return sorted_rows, order


@allocating_kernel
def _argsort(keys: np.ndarray) -> np.ndarray:
    """A stable merge sort."""
    count = len(keys)
    order = np.empty(count, np.int64)
    merged = np.empty(count, np.int64)
    for i in range(count):
        order[i] = i
    length = 1
    while length < count:
        for first in range(0, count, 2 * length):
            left = first
            right = middle = min(first + length, count)
            stop = min(middle + length, count)
            for i in range(first, stop):
                if right == stop or (left < middle and keys[order[left]] <= keys[order[right]]):
                    merged[i] = order[left]
                    left += 1
                else:
                    merged[i] = order[right]
                    right += 1
        order, merged = merged, order
        length *= 2
    return order


@allocating_kernel
def _explained(
    seen: np.ndarray, rows: np.ndarray, draws: np.ndarray, slots: np.ndarray, places: np.ndarray
) -> tuple[float, np.ndarray]:
    """How well a pair's outcomes explain a group's draws, and each outcome's mean draw.

    The first result is a multiple of the significance threshold. It comes from an analysis of
    variance within regimes, since time alone can make independent pairs move together.
    """
    n_regimes = 1
    for i in range(len(rows)):
        n_regimes = max(n_regimes, seen[rows[i], 1] + 1)
    n_outcomes = len(places)
    regimes = np.zeros((n_regimes, 3))
    pairs = np.zeros((n_regimes, n_outcomes, 2))
    met = np.zeros((n_outcomes, 2))  # each of the three holds a count, and then sums
    for i in range(len(rows)):
        row, draw = rows[i], draws[slots[i]]
        _add(regimes[seen[row, 1]], draw)
        _add(met[seen[row, 2]], draw)
    for i in range(len(rows)):
        row, draw = rows[i], draws[slots[i]]
        regime = regimes[seen[row, 1]]
        regime[2] += (draw - regime[1] / regime[0]) ** 2
    spread = 0.0
    free = 0
    room = len(rows)
    for i in range(len(rows)):
        row, draw = rows[i], draws[slots[i]]
        regime = regimes[seen[row, 1]]
        about_era = (draw - regime[1] / regime[0]) / math.sqrt(regime[2] / regime[0] + 1e-12)
        _add(pairs[seen[row, 1], seen[row, 2]], about_era)
        spread += about_era**2
    between = 0.0
    common = 0
    for index in range(n_regimes):
        if regimes[index, 0] > 0:
            free -= 1
            room -= 1
        for k in range(n_outcomes):
            count = pairs[index, k, 0]
            total = pairs[index, k, 1]
            between += total**2 / max(count, 1)
            if count > 0:
                free += 1
            if count > 2:
                common += 1
    if spread < 1 or free == 0 or common < 2:
        return 0.0, places
    score = room * between / spread
    # The score is at most `room`, and varies the less the nearer `free` comes to that.
    slack = 1 - free / room
    significant = 2 * math.sqrt(free * slack * _SURPRISE) + 2 * _SURPRISE * slack
    return (score - free) / max(significant, _SURPRISE), _located(met, places)


@allocating_kernel
def _located(met: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each outcome's mean draw; or `places`, if the outcomes that were met keep their order."""
    means = places.copy()
    for k in range(len(places)):
        if met[k, 0]:
            means[k] = met[k, 1] / met[k, 0] + 1e-6 * places[k]
    for j in range(len(places)):
        for k in range(len(places)):
            if met[j, 0] and met[k, 0] and places[j] < places[k] and means[j] > means[k]:
                return means
    return places


@kernel
def _add(moments: np.ndarray, value: float) -> None:
    moments[0] += 1
    moments[1] += value
