"""The counts as a `TabularMDP`."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import allocating_kernel
from lookahead_gym.agents._model.counts import Tally
from lookahead_gym.agents._model.twins import Twins, shared_counts
from lookahead_gym.model.layout import Layout
from lookahead_gym.model.mdp import TabularMDP

_FINEST = 1 / 32  # of a cell's chance; neighbouring outcomes with less are planned as one


class Structure(NamedTuple):
    eras: np.ndarray  # [H, cells]
    groups: np.ndarray  # [cells]
    places: np.ndarray  # [cells, K] of the outcomes known when it was found
    twins: Twins


class Hope(NamedTuple):
    """After n samples a cell pays bonus·x^0.4/n + sd·√(ln x / n)/2 more, with x = episodes/n or 1.

    x brings back what a few unlucky samples have buried. sd is the largest standard deviation
    among the rewards of the state's cells.
    """

    unseen: float  # what a cell never seen pays, as it stays put
    bonus: float = 0.0
    episodes: int = 0
    by_step: float = 0.0  # the bonus for a cell never seen at this very step


def estimate(
    layout: Layout, tally: Tally, structure: Structure, hope: Hope, discount: float
) -> TabularMDP:
    S, A = layout.n_states, layout.n_actions
    # An outcome that is newer than the structure goes where its next state and reward put it.
    order = np.lexsort((tally.rewards, tally.targets))
    old = structure.places.shape[1]
    places = np.take_along_axis(
        np.pad(structure.places, ((0, 0), (0, order.shape[1] - old)), constant_values=np.nan),
        order,
        1,
    )
    known = np.maximum.accumulate(np.where(np.isnan(places), 0, np.arange(order.shape[1])), axis=1)
    order = np.take_along_axis(
        order, np.nan_to_num(np.take_along_axis(places, known, 1)).argsort(kind="stable"), 1
    )

    shares = tally.counts[-1] / tally.counts[-1].sum(axis=1, keepdims=True).clip(1)
    deviations = tally.rewards - (shares * tally.rewards).sum(axis=1, keepdims=True)
    spreads = np.sqrt((shares * deviations**2).sum(axis=1)).reshape(S, A).max(axis=1).repeat(A)
    repeats = layout.endless and layout.period > 1  # a model's tables tell its period
    timed = bool(hope.by_step or structure.eras.any() or repeats)
    eras = structure.eras if timed else structure.eras[:1]
    tables = _tables(tally, shared_counts(tally, structure.twins), eras, order, spreads, hope)
    probs, next_states, rewards = (
        each.reshape(-1, S, A, each.shape[2])[slice(None) if timed else 0] for each in tables
    )
    starts = tally.starts if tally.starts.any() else np.ones(S)
    groups = structure.groups.reshape(S, A)
    return TabularMDP(
        probs,
        next_states,
        rewards,
        layout.horizon,
        starts / starts.sum(),
        groups,
        allowed=layout.allowed,
        discount=discount,
    )


@allocating_kernel
def _tables(
    tally: Tally,
    shared: np.ndarray,
    eras: np.ndarray,
    order: np.ndarray,
    spreads: np.ndarray,
    hope: Hope,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Probabilities, next states and rewards ``[len(eras), cells, K]``."""
    shape = len(eras), len(order), order.shape[1]
    probs, targets, rewards = np.zeros(shape), np.zeros(shape, np.int32), np.zeros(shape)
    pooled, width = np.zeros((len(eras), order.shape[1])), 1
    for cell in range(len(order)):
        is_timed = eras[:, cell].any()
        pooled[:] = 0
        for h in range(len(eras) if is_timed else 1):
            pooled[eras[h, cell]] += shared[h if is_timed else -1, cell]
        for h in range(len(eras)):
            counts, slot = pooled[eras[h, cell]], -1
            n = counts.sum()
            if n == 0:
                probs[h, cell, 0], rewards[h, cell, 0] = 1, hope.unseen
                targets[h, cell, 0] = cell // (len(order) // len(tally.starts))
                continue
            neglect = max(hope.episodes / n, 1)
            bonus = hope.bonus * neglect**0.4 / n + spreads[cell] * np.sqrt(np.log(neglect) / n) / 2
            if hope.by_step and not tally.counts[h, cell].any():
                bonus += hope.by_step
            for k in order[cell]:
                if counts[k]:
                    chance, target = counts[k] / n, tally.targets[cell, k]
                    joins = (
                        slot >= 0
                        and targets[h, cell, slot] == target
                        and probs[h, cell, slot] + chance <= _FINEST
                    )
                    slot += not joins
                    probs[h, cell, slot] += chance
                    targets[h, cell, slot] = target
                    rewards[h, cell, slot] += (
                        (tally.rewards[cell, k] + bonus - rewards[h, cell, slot])
                        * chance
                        / probs[h, cell, slot]
                    )
            width = max(width, slot + 1)
    return probs[..., :width].copy(), targets[..., :width].copy(), rewards[..., :width].copy()
