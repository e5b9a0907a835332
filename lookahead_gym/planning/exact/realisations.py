"""Every way that one step can turn out, listed in full. For tiny problems."""

import math
from typing import NamedTuple

import numpy as np

from lookahead_gym.model.mdp import TabularMDP, tables_of


class Realisations(NamedTuple):
    """With chance ``probs[j]``, action a in the i-th of the given states pays
    ``rewards[j, i, a]`` and leads to ``targets[slots[j, i, a]]``."""

    probs: np.ndarray
    rewards: np.ndarray
    slots: np.ndarray
    targets: np.ndarray

    def best_move(self, later: np.ndarray) -> np.ndarray:
        """From values ``[target, m]``, the best move's ``[state, (j, m)]`` once j is seen."""
        best = (self.rewards[..., None] + later[self.slots]).max(axis=2)
        return best.swapaxes(0, 1).reshape(best.shape[1], -1)


def realisations(mdp: TabularMDP, h: int, states: np.ndarray, most: int) -> Realisations | None:
    """Step h's joint outcomes at `states`, or None if they are continuous or over `most`."""
    cells = tables_of(mdp).at(h)[states]
    if cells["width"].any():
        return None
    sums, labels = cells["cumulative"], cells["group"][..., 0]
    random = ((sums > 0) & (sums < 1)).any(axis=-1)
    groups = np.unique(labels[random])
    if 2 ** min(len(groups), 64) > most:
        return None
    # Between two of a group's cuts, none of its cells changes outcome.
    cuts = [np.unique(np.append(sums[labels == group], 0)) for group in groups]
    count = math.prod(len(each) - 1 for each in cuts)
    if count > most or count * cells.size > 16 * most + cells.size:
        return None

    probs, draws = np.ones(count), np.zeros((count, *labels.shape))
    rest = np.arange(count)
    for group, each in zip(groups, cuts, strict=True):
        rest, piece = np.divmod(rest, len(each) - 1)
        probs *= np.diff(each)[piece]
        draws[:, labels == group] = each[piece, None]
    taken = (*np.indices(labels.shape), (sums <= draws[..., None]).sum(axis=-1))
    targets, slots = np.unique(cells["next_state"][taken], return_inverse=True)
    return Realisations(probs, cells["reward"][taken], slots.reshape(draws.shape), targets)
