"""Estimating a `TabularMDP` from the counts, with an optional exploration bonus."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import allocating_kernel, kernel
from lookahead_gym.agents._model.counts import OutcomeCounts
from lookahead_gym.agents._model.tied_pairs import TiedPairs, no_tied_pairs, shared_counts
from lookahead_gym.model.layout import Layout
from lookahead_gym.model.mdp import TabularMDP

_FINEST = 1 / 32  # of a pair's probability; neighbouring outcomes with less are planned as one


class Structure(NamedTuple):
    regimes: np.ndarray  # [H, pairs]
    groups: np.ndarray  # [pairs]
    places: np.ndarray  # [pairs, K] of the outcomes known when it was found
    tied: TiedPairs


def no_structure(layout: Layout) -> Structure:
    """What is assumed before anything has been seen."""
    pairs = layout.n_states * layout.n_actions
    regimes = np.zeros((layout.period, pairs), int)
    return Structure(regimes, np.arange(pairs), np.full((pairs, 1), np.nan), no_tied_pairs(pairs))


class Bonus(NamedTuple):
    """The exploration bonus, and what stands in for a pair that has never been seen.

    After n samples a pair pays scale·x^0.4/n + sd·√(ln x / n)/2 more, where x = max(episodes/n, 1).
    The factor x revives a pair that a few unlucky samples have made look bad. sd is the largest
    standard deviation among the rewards of the state's actions.
    """

    unseen: float  # the reward of a pair never seen
    scale: float = 0.0
    episodes: int = 0
    by_step: float = 0.0  # the bonus for a pair never seen at this very step
    home: int = -1  # the state that an unseen pair leads to, or −1 if it stays in its own
    most: float = np.inf  # the largest bonus
    caution: float = 0.0  # the standard errors that are taken off each reward


def estimate(
    layout: Layout, tally: OutcomeCounts, structure: Structure, bonus: Bonus, discount: float
) -> TabularMDP:
    S = layout.n_states
    A = layout.n_actions
    order = _outcome_order(tally, structure.places)
    shares = tally.counts[-1] / tally.counts[-1].sum(axis=1, keepdims=True).clip(1)
    deviations = tally.rewards - (shares * tally.rewards).sum(axis=1, keepdims=True)
    spreads = np.sqrt((shares * deviations**2).sum(axis=1)).reshape(S, A).max(axis=1).repeat(A)
    repeats = layout.period > 1 and not layout.objective.is_finite  # the tables set the period
    timed = bool(bonus.by_step or structure.regimes.any() or repeats)
    regimes = structure.regimes if timed else structure.regimes[:1]
    shared = shared_counts(tally, structure.tied)
    *tables, width = _tables(tally, shared, regimes, order, spreads, bonus)
    probs, next_states, rewards = (
        each[..., :width].reshape(-1, S, A, width)[slice(None) if timed else 0] for each in tables
    )
    starts = tally.starts if tally.starts.any() else np.ones(S)
    groups = structure.groups.reshape(S, A)
    return TabularMDP(
        probs=probs,
        next_states=next_states,
        rewards=rewards,
        horizon=layout.horizon,
        initial=starts / starts.sum(),
        groups=groups,
        allowed=layout.allowed,
        discount=discount,
    )


def _outcome_order(tally: OutcomeCounts, places: np.ndarray) -> np.ndarray:
    """Each pair's outcomes in their order along its draw, ``[pairs, K]``.

    An outcome that is newer than `places` follows its neighbour by next state and reward.
    """
    n_outcomes = tally.targets.shape[1]
    places = np.pad(places, ((0, 0), (0, n_outcomes - places.shape[1])), constant_values=np.nan)
    order = np.lexsort((tally.rewards, tally.targets))
    same_state = np.diff(np.take_along_axis(tally.targets, order, 1)) == 0
    if np.nansum(np.diff(np.take_along_axis(places, order, 1))[same_state]) < 0:
        order = np.lexsort((-tally.rewards, tally.targets))  # rewards fall along the draw

    places = np.take_along_axis(places, order, 1)
    last_known = np.maximum.accumulate(np.where(np.isnan(places), 0, np.arange(n_outcomes)), axis=1)
    places = np.nan_to_num(np.take_along_axis(places, last_known, 1))
    return np.take_along_axis(order, places.argsort(kind="stable"), 1)


@allocating_kernel
def _tables(
    tally: OutcomeCounts,
    shared: np.ndarray,
    regimes: np.ndarray,
    order: np.ndarray,
    spreads: np.ndarray,
    bonus: Bonus,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Probabilities, next states and rewards ``[len(regimes), pairs, K]``, and the K in use."""
    shape = len(regimes), len(order), order.shape[1]
    probs = np.zeros(shape)
    next_states = np.zeros(shape, np.int32)
    rewards = np.zeros(shape)
    pooled = np.zeros((len(regimes), order.shape[1]))
    width = 1
    for pair in range(len(order)):
        _pool(shared, regimes, pair, pooled)
        for h in range(len(regimes)):
            counts = pooled[regimes[h, pair]]
            slot = -1
            n = _sum(counts)
            if n == 0:
                probs[h, pair, 0] = 1
                rewards[h, pair, 0] = bonus.unseen
                own_state = pair // (len(order) // len(tally.starts))
                next_states[h, pair, 0] = own_state if bonus.home < 0 else bonus.home
                continue
            neglect = max(bonus.episodes / n, 1)
            extra = (
                bonus.scale * neglect**0.4 / n + spreads[pair] * np.sqrt(np.log(neglect) / n) / 2
            )
            extra = min(extra, bonus.most) - bonus.caution * spreads[pair] / np.sqrt(n)
            if bonus.by_step and _sum(tally.counts[h, pair]) == 0:
                extra += bonus.by_step
            for k in order[pair]:
                if counts[k]:
                    probability = counts[k] / n
                    next_state = tally.targets[pair, k]
                    joins = (
                        slot >= 0
                        and next_states[h, pair, slot] == next_state
                        and probs[h, pair, slot] + probability <= _FINEST
                    )
                    if not joins:
                        slot += 1
                    probs[h, pair, slot] += probability
                    next_states[h, pair, slot] = next_state
                    rewards[h, pair, slot] += (
                        (tally.rewards[pair, k] + extra - rewards[h, pair, slot])
                        * probability
                        / probs[h, pair, slot]
                    )
            width = max(width, slot + 1)
    return probs, next_states, rewards, width


@kernel
def _pool(shared: np.ndarray, regimes: np.ndarray, pair: int, pooled: np.ndarray) -> None:
    """Fill `pooled` with a pair's counts in each of its regimes."""
    is_timed = False
    for h in range(len(regimes)):
        is_timed |= regimes[h, pair] > 0
        for k in range(pooled.shape[1]):
            pooled[h, k] = 0
    for h in range(len(regimes) if is_timed else 1):
        for k in range(pooled.shape[1]):
            pooled[regimes[h, pair], k] += shared[h if is_timed else -1, pair, k]


@kernel
def _sum(counts: np.ndarray) -> float:
    total = 0.0
    for k in range(len(counts)):
        total += counts[k]
    return total
