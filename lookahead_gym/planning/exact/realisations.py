"""Enumerating the joint outcomes of one step."""

import math
from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import allocating_kernel
from lookahead_gym.model.sample_path import outcome_at

_MOST_PAIRS = 2**27  # state-action pairs, summed over the joint outcomes


class Draws(NamedTuple):
    """With probability ``probs[j]``, the pair (s, a) has the draw ``draws[j, columns[s, a]]``."""

    probs: np.ndarray
    draws: np.ndarray
    columns: np.ndarray


class Realisations(NamedTuple):
    """The joint outcomes of one step, for some states.

    With probability ``probs[j]``, action a in the i-th of those states pays ``rewards[j, i, a]``
    and leads to ``targets[slots[j, i, a]]``.
    """

    probs: np.ndarray
    rewards: np.ndarray
    slots: np.ndarray
    targets: np.ndarray

    def best_action_values(self, next_values: np.ndarray) -> np.ndarray:
        """Back up values ``[target, m]``, with the best action chosen after outcome j is seen.

        The result is ``[state, (j, m)]``.
        """
        best = (self.rewards[..., None] + next_values[self.slots]).max(axis=2)
        return best.swapaxes(0, 1).reshape(best.shape[1], -1)


def joint_draws(table: np.ndarray, states: np.ndarray, most: int) -> Draws | None:
    """The distinct joint draws of a step at `states`.

    It is None if rewards are continuous, or if there are more than `most`.
    """
    labels = table["group"][..., 0]
    columns = np.zeros(table.shape[:2], np.int32)
    is_random, is_new, is_continuous = _survey(table, states)
    groups = np.unique(labels[is_new])
    if is_continuous or 2 ** min(len(groups), 64) > most:
        return None
    # Between two of a group's cuts, none of its pairs changes outcome.
    sums = table["cumulative"][is_new]
    owners = labels[is_new]
    cuts = [np.unique(np.append(sums[owners == group], 0)) for group in groups]
    count = math.prod(len(each) - 1 for each in cuts)
    if count > most or count * len(states) * table.shape[1] > _MOST_PAIRS:
        return None
    probs = np.ones(count)
    draws = np.zeros((count, len(groups) + 1))
    rest = np.arange(count)
    for column, each in enumerate(cuts, 1):
        rest, piece = np.divmod(rest, len(each) - 1)
        probs *= np.diff(each)[piece]
        draws[:, column] = each[piece]
    columns[is_random] = 1 + groups.searchsorted(labels[is_random])
    return Draws(probs, draws, columns)


def realisations(table: np.ndarray, states: np.ndarray, most: int) -> Realisations | None:
    """A step's joint outcomes at `states`, or None if they are continuous or over `most`."""
    pairs = len(states) * table[0].size
    found = joint_draws(table, states, min(most, 16 * most // pairs + 1))
    if found is None:
        return None
    rewards, next_states = _drawn(table[None], states, found)
    targets, slots = np.unique(next_states, return_inverse=True)
    return Realisations(found.probs, rewards, slots.reshape(rewards.shape), targets)


@allocating_kernel
def _survey(table: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Find the random pairs, those of them with new cuts, and whether a reward is continuous.

    A pair's cuts are new if its group or its probabilities differ from those of the last such pair.
    """
    is_random = np.zeros(table.shape[:2], np.bool_)
    is_new = np.zeros(table.shape[:2], np.bool_)
    last = table[0, 0]
    has_last = False
    is_continuous = False
    for s in states:
        for a in range(table.shape[1]):
            pair = table[s, a]
            varies = False
            is_same = has_last and pair[0]["group"] == last[0]["group"]
            for k in range(len(pair)):
                varies |= 0 < pair[k]["cumulative"] < 1
                is_same &= pair[k]["cumulative"] == last[k]["cumulative"]
                is_continuous |= pair[k]["width"] > 0
            is_random[s, a] = varies
            is_new[s, a] = varies and not is_same
            if is_new[s, a]:
                last = pair
                has_last = True
    return is_random, is_new, is_continuous


@allocating_kernel
def _drawn(outcomes: np.ndarray, states: np.ndarray, found: Draws) -> tuple[np.ndarray, np.ndarray]:
    shape = len(found.probs), len(states), outcomes.shape[2]
    rewards = np.empty(shape)
    next_states = np.empty(shape, np.int32)
    for j, i, a in np.ndindex(shape):
        s = states[i]
        draw = found.draws[j, found.columns[s, a]]
        outcome = outcomes[0, s, a, outcome_at(outcomes, 0, s, a, draw)]
        rewards[j, i, a] = outcome["reward"]
        next_states[j, i, a] = outcome["next_state"]
    return rewards, next_states
