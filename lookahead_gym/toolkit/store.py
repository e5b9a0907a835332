"""The internals of `WindowSamples`: the frontiers seen, with equal ones stored once and counted.

Samples are grouped in buckets, one for each (step, state, option). Option B − 1 is a batch of B
steps. Option ℓ + a is the action a without lookahead, whose frontier has one member. A bucket takes
at most one sample per episode.
"""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym._base.jit import kernel
from lookahead_gym.model.layout import Layout
from lookahead_gym.model.sample_path import mix
from lookahead_gym.model.window import (
    Frontier,
    Window,
    best_member,
    empty_frontier,
    extend_frontier,
    row_size,
    start_frontier,
)

NONE = -1
NEWEST, VISITS, STAMP = range(
    3
)  # the fields of a bucket: its newest entry, samples, and last episode sampled
BUCKET, COUNT, START, STOP, OLDER, DIGEST = range(6)  # of an entry, which is one distinct frontier
_READS_PER_SORT = 4  # sorting an entry costs about this many reads that miss the processor's cache


class StoreArrays(NamedTuple):
    """The arrays of `FrontierStore`, for kernels."""

    buckets: np.ndarray  # [H, S, options, 3]
    entries: np.ndarray
    members: np.ndarray  # each entry's frontier lies from its START to its STOP
    gains: np.ndarray
    used: np.ndarray  # how many entries and members
    slots: np.ndarray  # a hash table of the entries


class FrontierStore:
    """A hash table of frontiers, with a linked list through the entries of each bucket."""

    def __init__(self, layout: Layout, options: int) -> None:
        shape = layout.period, layout.n_states, options
        limits.LEARNER.check(int(np.prod(shape)), "the learner", "use fewer states or steps")
        self.buckets = np.zeros((*shape, 3), np.int64)
        self.buckets[..., NEWEST] = NONE
        self.entries = np.zeros((64, 6), np.int64)
        self.members = np.zeros(256, np.int32)
        self.gains = np.zeros(256)
        self._used = np.zeros(2, np.int64)  # entries and members
        self._slots = np.full(2 * len(self.entries), NONE)
        self._frontier = empty_frontier(layout.n_states)
        self._lookahead = layout.lookahead
        self._objective = layout.objective
        self._samples_added = 0  # with an infinite horizon, where each has a stamp of its own
        self._sorted = self._scattered_reads = 0
        self._bundle()

    def add_window(
        self,
        window: tuple[np.ndarray, np.ndarray, np.ndarray],
        h: int,
        batch: int,
        every_state: bool,
        wanted: np.ndarray,
        stamp: int,
    ) -> None:
        """Store a window's frontiers. If `batch` is not 0, only that length is kept."""
        depth = int(min(self._objective.horizon - h, self._lookahead))
        rows = depth if every_state else 1
        discount = self._objective.discount
        # Two rows may be one step of the period, and then each needs its own stamp.
        spans = [(0, rows)] if self._objective.is_finite else [(b, b + 1) for b in range(rows)]
        for first, stop in spans:
            sample = *window, h, first, stop, depth, batch, wanted, self._stamp(stamp), discount
            while not _add_window(*sample, *self._plain_tuples):
                self._grow()

    def add_move(self, h: int, s: int, a: int, reward: float, target: int, stamp: int) -> None:
        stamp = self._stamp(stamp)
        self._frontier.members[0] = target
        self._frontier.gains[0] = reward
        while not _add(h, s, self._lookahead + a, 1, stamp, self.store, self._frontier):
            self._grow()

    def read(self) -> StoreArrays:
        """Return the arrays, first sorting the entries by bucket if that is due.

        Sorting is due once scattered reads have cost as much as a sort. A bucket's entries keep
        their order, so no result depends on when it happens.
        """
        n_entries, n_members = self._used.tolist()
        self._scattered_reads += n_entries - self._sorted
        if self._scattered_reads <= _READS_PER_SORT * n_entries:
            return self.store
        entries = self.entries[:n_entries]
        entries[:] = entries[np.argsort(entries[:, BUCKET], kind="stable")]
        sizes = entries[:, STOP] - entries[:, START]
        stops = np.cumsum(sizes)
        source = np.repeat(entries[:, STOP] - stops, sizes) + np.arange(n_members)
        self.members[:n_members] = self.members[source]
        self.gains[:n_members] = self.gains[source]
        entries[:, START] = stops - sizes
        entries[:, STOP] = stops
        self._relink()
        self._sorted = n_entries
        self._scattered_reads = 0
        return self.store

    @property
    def replanning_work(self) -> int:
        """The rough cost of a backward induction, in frontier members visited."""
        return int(self._used[1]) + 3 * self.buckets.size

    def state(self) -> dict[str, np.ndarray]:
        entries = self.entries[: self._used[0]]
        members = slice(self._used[1])
        return {
            "cells": entries[:, BUCKET],
            "counts": entries[:, COUNT],
            "sizes": entries[:, STOP] - entries[:, START],
            "members": self.members[members],
            "gains": self.gains[members],
            "stamps": self.buckets[..., STAMP],
        }

    def restore(self, state: dict[str, np.ndarray]) -> None:
        """Rebuild the links and the hash table, so that no index in a file is taken on trust."""
        n_states = self.buckets.shape[1]
        buckets = checks.index_array("cells", state["cells"], 0, self.buckets.size // 3 - 1)
        sizes = checks.index_array("sizes", state["sizes"], 1, n_states)
        members = checks.index_array("members", state["members"], 0, n_states - 1)
        counts = state["counts"].astype(np.int64)
        gains = checks.float_array("gains", state["gains"])
        if not (
            buckets.shape == sizes.shape == counts.shape == (buckets.size,)
            and members.shape == gains.shape == (sizes.sum(dtype=np.int64),)
            and (counts > 0).all()
            and state["stamps"].shape == self.buckets.shape[:3]
        ):
            raise ValueError("its samples do not fit together")
        stops = np.cumsum(sizes, dtype=np.int64)
        self.entries = np.zeros((len(buckets) + 64, 6), np.int64)
        self.entries[: len(buckets), :OLDER] = np.stack(
            [buckets, counts, stops - sizes, stops], axis=1
        )
        self.members = np.pad(members, (0, 256))
        self.gains = np.pad(gains, (0, 256))
        self._used[:] = len(buckets), len(members)
        self.buckets[..., STAMP] = state["stamps"]
        self._samples_added = int(self.buckets[..., STAMP].max())
        self._relink()

    def _stamp(self, of_the_episode: int) -> int:
        """A sample's stamp. A bucket takes only one sample with each.

        An infinite horizon revisits a bucket within an episode, so every sample then gets its own.
        """
        if self._objective.is_finite:
            return of_the_episode
        self._samples_added += 1
        return self._samples_added

    def _bundle(self) -> None:
        self.store = StoreArrays(
            buckets=self.buckets,
            entries=self.entries,
            members=self.members,
            gains=self.gains,
            used=self._used,
            slots=self._slots,
        )
        # Numba takes several times as long over a named tuple, and this is passed at each request.
        self._plain_tuples = tuple(self.store), tuple(self._frontier)

    def _grow(self) -> None:
        if self._used[0] == len(self.entries):
            self.entries = np.concatenate([self.entries, np.zeros_like(self.entries)])
            self._index()
        else:
            room = 0, len(self.members)
            self.members = np.pad(self.members, room)
            self.gains = np.pad(self.gains, room)
            self._bundle()

    def _relink(self) -> None:
        self.buckets[..., NEWEST] = NONE
        self.buckets[..., VISITS] = 0
        _link(self.buckets.reshape(-1, 3), self.entries[: self._used[0]], self.members, self.gains)
        self._index()

    def _index(self) -> None:
        self._slots = np.full(2 * len(self.entries), NONE)
        _fill_slots(self.entries[: self._used[0]], self._slots)
        self._bundle()


@kernel
def moments(
    store: StoreArrays, bucket: np.ndarray, values: np.ndarray, end: int, weight: float = 1.0
) -> tuple[float, float]:
    """The paper's empirical mean and variance of Q*(s, B; I, V̄) over a bucket's samples."""
    entries = store.entries
    index = bucket[NEWEST]
    n = bucket[VISITS]
    origin = np.nan  # sums are taken about the first sample, so that the variance keeps its digits
    total = squares = 0.0
    while index != NONE:
        first, stop = entries[index, START], entries[index, STOP]
        _, value = best_member(store.members, store.gains, first, stop, values, end, weight)
        if np.isnan(origin):
            origin = value
        total += entries[index, COUNT] * (value - origin)
        squares += entries[index, COUNT] * (value - origin) ** 2
        index = entries[index, OLDER]
    return origin + total / n, max(squares / n - (total / n) ** 2, 0.0)


@kernel
def _add_window(
    states: np.ndarray,
    rewards: np.ndarray,
    next_states: np.ndarray,
    h: int,
    first_row: int,
    stop_row: int,
    most_depth: int,
    batch: int,
    wanted: np.ndarray,
    stamp: int,
    discount: float,
    of_store: tuple[np.ndarray, ...],
    of_frontier: tuple[np.ndarray, ...],
) -> bool:
    """Store the frontiers from some rows' states.

    If the arrays are full it returns False, and can safely be called again.
    """
    window = Window(states, rewards, next_states)
    store = StoreArrays(*of_store)
    frontier = Frontier(*of_frontier)
    lookahead = len(rewards)
    buckets = store.buckets
    depth = 0
    while depth < most_depth and states[depth, 0] >= 0:
        depth += 1
    for b in range(first_row, min(stop_row, depth)):
        step = (h + b) % len(buckets)
        for w in range(row_size(window, b, buckets.shape[1])):
            s = states[b, w]
            size = start_frontier(frontier, s, 0.0)
            # The options are the lengths that fit in the window, and then the actions without
            # lookahead.
            for option in range(wanted.shape[1]):
                if option >= lookahead:
                    a = option - lookahead
                    size = start_frontier(frontier, next_states[b, w, a], rewards[b, w, a])
                elif b + option < depth:
                    size = extend_frontier(window, b + option, frontier, size, discount**option)
                else:
                    continue
                keep = wanted[step, option] and (batch == 0 or batch == option + 1) and size > 0
                if keep and not _add(step, s, option, size, stamp, store, frontier):
                    return False
    return True


@kernel
def _add(
    h: int,
    s: int,
    option: int,
    size: int,
    stamp: int,
    store: StoreArrays,
    frontier: Frontier,
) -> bool:
    """Count the frontier in a bucket, or return False if the arrays are full."""
    buckets, entries, members, gains, used, slots = store
    reached, best, scratch = frontier
    bucket = buckets[h, s, option]
    if bucket[STAMP] == stamp:
        return True
    number = (h * buckets.shape[1] + s) * buckets.shape[2] + option
    digest = _digest(number, reached, best, 0, size)
    for i in range(size):
        scratch[0, reached[i]] = best[i]
    slot = digest % len(slots)
    while slots[slot] != NONE:
        entry = entries[slots[slot]]
        same = (
            entry[DIGEST] == digest
            and entry[BUCKET] == number
            and entry[STOP] - entry[START] == size
        )
        for i in range(entry[START], entry[STOP] if same else 0):
            same &= scratch[0, members[i]] == gains[i]
        if same:
            break
        slot = (slot + 1) % len(slots)
    for i in range(size):
        scratch[0, reached[i]] = -np.inf

    if slots[slot] == NONE:
        if used[0] == len(entries) or used[1] + size > len(members):
            return False
        entry = entries[used[0]]
        entry[BUCKET] = number
        entry[START] = used[1]
        entry[STOP] = used[1] + size
        entry[OLDER] = bucket[NEWEST]
        entry[DIGEST] = digest
        for i in range(size):
            members[used[1] + i] = reached[i]
            gains[used[1] + i] = best[i]
        slots[slot] = bucket[NEWEST] = used[0]
        used[0] += 1
        used[1] += size
    entries[slots[slot], COUNT] += 1
    bucket[VISITS] += 1
    bucket[STAMP] = stamp
    return True


@kernel
def _digest(bucket: int, members: np.ndarray, gains: np.ndarray, start: int, stop: int) -> int:
    """A hash that does not depend on the members' order."""
    digest = mix(bucket, 0)
    for i in range(start, stop):
        digest ^= mix(mix(members[i], 1), np.float64(gains[i]).view(np.int64))  # type: ignore[arg-type]
    return digest


@kernel
def _link(buckets: np.ndarray, entries: np.ndarray, members: np.ndarray, gains: np.ndarray) -> None:
    for index in range(len(entries)):
        entry = entries[index]
        bucket = buckets[entry[BUCKET]]
        entry[OLDER] = bucket[NEWEST]
        bucket[NEWEST] = index
        entry[DIGEST] = _digest(entry[BUCKET], members, gains, entry[START], entry[STOP])
        bucket[VISITS] += entry[COUNT]


@kernel
def _fill_slots(entries: np.ndarray, slots: np.ndarray) -> None:
    for index in range(len(entries)):
        slot = entries[index, DIGEST] % len(slots)
        while slots[slot] != NONE:
            slot = (slot + 1) % len(slots)
        slots[slot] = index
