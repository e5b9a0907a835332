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
    snapshots, _, seen_pairs, outcomes = latest_snapshots(tally).T
    next_states = tally.targets[seen_pairs, outcomes]
    together = np.flatnonzero(snapshots[1:] == snapshots[:-1])
    pairs = seen_pairs[together].astype(np.int64) * len(names) + seen_pairs[together + 1]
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
        transitions = _transition_numbers(tally, tied, pairs)
        counts = tally.counts[-1, pairs].ravel()
        totals = np.bincount(transitions.ravel(), counts * places[pairs].ravel())
        means = (totals / np.bincount(transitions.ravel(), counts).clip(1))[transitions]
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
        transitions = _transition_numbers(tally, tied, pairs)
        last = transitions.max()
        sums = np.stack(
            [_by_transition(own[:, i], transitions[i], last) for i in range(len(pairs))], 1
        )
        samples = sums[:-1].sum(axis=2)
        pooled = sums[:-1].sum(axis=1)
        distribution = pooled / pooled.sum(axis=1, keepdims=True).clip(1)  # [steps, transitions]
        expected = samples.T @ distribution
        if (np.abs(sums[-1] - expected) > _MOST_DEVIATIONS * np.sqrt(expected + 1)).any():
            continue
        of_transition = np.take_along_axis(sums, transitions[None], 2)
        parts = own / of_transition.clip(1)
        parts = np.where(of_transition[:-1] > 0, parts[:-1], parts[-1])  # or else as at other steps
        shared[:-1, pairs] = (
            parts * (distribution * samples.max(axis=1, keepdims=True))[:, transitions]
        )
        shared[-1, pairs] = shared[:-1, pairs].sum(axis=0)
    return shared


def _transition_numbers(tally: OutcomeCounts, tied: TiedPairs, pairs: np.ndarray) -> np.ndarray:
    """``[pairs, K]``: a number for each outcome's next state, which tied pairs have in common."""
    next_states = tally.targets[pairs] - tied.offsets[pairs, None]
    return np.unique(next_states, return_inverse=True)[1].reshape(next_states.shape)


def _by_transition(counts: np.ndarray, transitions: np.ndarray, last: int) -> np.ndarray:
    return counts @ (transitions[:, None] == np.arange(last + 1))
