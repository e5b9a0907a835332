"""Finding state-action pairs whose transitions are tied, so that they can share samples.

Two pairs are tied if their next states are the same distance apart whenever they are seen together.
A battery's price, for example, moves in the same way at every charge. If the charges were learnt
separately, their values would differ by chance, and the battery's decisions rest on exactly those
differences.
"""

from typing import NamedTuple

import numpy as np

from lookahead_gym.agents._model.counts import OutcomeCounts, latest_snapshots

_LEAST_CHANGES = 8  # of next state, that two pairs must have made together
_MOST_DEVIATIONS = 4.0  # standard deviations between a pair's own counts and those of its tied set


class TiedPairs(NamedTuple):
    names: np.ndarray  # [pairs], equal for tied pairs
    offsets: np.ndarray  # [pairs]; less these, tied pairs' next states are equal

    def sets(self) -> list[np.ndarray]:
        shared = np.flatnonzero(np.bincount(self.names) > 1)
        return [np.flatnonzero(self.names == name) for name in shared]


def no_tied_pairs(pairs: int) -> TiedPairs:
    return TiedPairs(np.arange(pairs), np.zeros(pairs, int))


def find_tied_pairs(tally: OutcomeCounts) -> TiedPairs:
    """Find ties among the pairs that are neighbours in a snapshot."""
    names, offsets = tied = no_tied_pairs(len(tally.targets))
    scenes, _, cells, outcomes = latest_snapshots(tally).T
    next_states = tally.targets[cells, outcomes]
    together = np.flatnonzero(scenes[1:] == scenes[:-1])
    pairs = cells[together].astype(np.int64) * len(names) + cells[together + 1]
    order = pairs.argsort(kind="stable")
    pairs = pairs[order]
    together = together[order]
    gaps = next_states[together + 1] - next_states[together]
    _, firsts, which = np.unique(pairs, return_index=True, return_inverse=True)
    is_steady = np.bincount(which, gaps != gaps[firsts][which]) == 0
    has_changed = np.diff(next_states[together], prepend=0) != 0
    for first in firsts[is_steady & (np.bincount(which, has_changed) > _LEAST_CHANGES)]:
        one, other = divmod(pairs[first], len(names))
        if names[one] != names[other]:
            joining = names == names[other]
            offsets[joining] += offsets[one] + gaps[first] - offsets[other]
            names[joining] = names[one]
    return tied


def common_regimes(regimes: np.ndarray, tied: TiedPairs) -> np.ndarray:
    """Make tied pairs pool two steps only if each of them would."""
    regimes = regimes.copy()
    for pairs in tied.sets():
        _, firsts, regime = np.unique(
            regimes[:, pairs], axis=0, return_index=True, return_inverse=True
        )
        regimes[:, pairs] = firsts[regime.reshape(-1, 1)]
    return regimes


def common_places(tally: OutcomeCounts, places: np.ndarray, tied: TiedPairs) -> np.ndarray:
    """Put the next states of tied pairs in one order along their draw."""
    places = places.copy()
    for pairs in tied.sets():
        moves = _transition_numbers(tally, tied, pairs)
        counts = tally.counts[-1, pairs].ravel()
        totals = np.bincount(moves.ravel(), counts * places[pairs].ravel())
        means = (totals / np.bincount(moves.ravel(), counts).clip(1))[moves]
        # Outcomes with one next state keep their own order.
        places[pairs] = means + 1e-9 * places[pairs]
    return places


def shared_counts(tally: OutcomeCounts, tied: TiedPairs) -> np.ndarray:
    """Counts like ``tally.counts``, in which tied pairs pool their transitions.

    The pooled counts are scaled to those of the pair that was seen most. Each pair divides a next
    state's count among its own rewards. A set whose own counts disagree is not pooled.
    """
    shared = tally.counts.astype(float)
    for pairs in tied.sets():
        own = shared[:, pairs]
        moves = _transition_numbers(tally, tied, pairs)
        last = moves.max()
        sums = np.stack([_by_transition(own[:, i], moves[i], last) for i in range(len(pairs))], 1)
        samples = sums[:-1].sum(axis=2)
        pooled = sums[:-1].sum(axis=1)
        distribution = pooled / pooled.sum(axis=1, keepdims=True).clip(1)  # [steps, moves]
        expected = samples.T @ distribution
        if (np.abs(sums[-1] - expected) > _MOST_DEVIATIONS * np.sqrt(expected + 1)).any():
            continue
        of_move = np.take_along_axis(sums, moves[None], 2)
        parts = own / of_move.clip(1)
        parts = np.where(of_move[:-1] > 0, parts[:-1], parts[-1])  # or else as at other steps
        shared[:-1, pairs] = parts * (distribution * samples.max(axis=1, keepdims=True))[:, moves]
        shared[-1, pairs] = shared[:-1, pairs].sum(axis=0)
    return shared


def _transition_numbers(tally: OutcomeCounts, tied: TiedPairs, pairs: np.ndarray) -> np.ndarray:
    """``[pairs, K]``: a number for each outcome's next state, which tied pairs have in common."""
    next_states = tally.targets[pairs] - tied.offsets[pairs, None]
    return np.unique(next_states, return_inverse=True)[1].reshape(next_states.shape)


def _by_transition(counts: np.ndarray, moves: np.ndarray, last: int) -> np.ndarray:
    return counts @ (moves[:, None] == np.arange(last + 1))
