"""Finding each state-action pair's regimes: the sets of steps at which it behaves alike."""

import math

import numpy as np

from lookahead_gym._base.jit import allocating_kernel, kernel
from lookahead_gym.agents._model.counts import OutcomeCounts

_WIDESPREAD = 0.2  # a share of the random pairs' samples
_MANY = 8  # outcomes, past which the order of their rewards is evidence worth having


def find_regimes(tally: OutcomeCounts) -> np.ndarray:
    """The regime of each step and state-action pair, ``[H, pairs]``, named by its first step.

    A split needs evidence that no pair is likely to show by chance. Once many pairs have shown
    that, it is enough for a split to be more likely than not.
    """
    is_random = (tally.counts[-1] > 0).sum(axis=1) > 1
    samples = np.where(is_random, tally.counts[-1].sum(axis=1), 0)
    regimes = _split_all(
        tally, math.log(max(int(np.count_nonzero(samples)), 1) * (len(tally.counts) - 1)) + 3
    )
    if samples @ regimes.any(axis=0) > _WIDESPREAD * samples.sum():
        return _split_all(tally, 0.0)
    return regimes


@allocating_kernel
def _split_all(tally: OutcomeCounts, enough: float) -> np.ndarray:
    """Split each pair's steps in two, and then each part, until no split has `enough` evidence."""
    horizon = len(tally.counts) - 1
    regimes = np.zeros((horizon, len(tally.targets)), np.int32)
    steps = np.zeros(horizon, np.int32)
    sums = np.zeros((3, tally.targets.shape[1]), np.int32)
    for pair in range(len(tally.targets)):
        used = _count_nonzero(tally.counts[-1, pair])
        regime = 0  # the earlier ones are final
        while used > 1 and regime < horizon:
            count = 0
            for h in range(regime, horizon if regimes[regime, pair] == regime else 0):
                if regimes[h, pair] == regime:
                    steps[count] = h
                    count += 1
            first, stop, evidence = _best_split(tally, pair, used, steps[:count], sums)
            if evidence <= enough:
                regime += 1
                continue
            if first == 0:  # the part that has the first step keeps its name
                first, stop = stop, count
            for i in range(first, stop):
                regimes[steps[i], pair] = steps[first]
    return regimes


@kernel
def _best_split(
    tally: OutcomeCounts, pair: int, used: int, steps: np.ndarray, sums: np.ndarray
) -> tuple[int, int, float]:
    """Among the prefixes of `steps` and its single steps, find the part most unlike the rest."""
    rewards = tally.rewards[pair]
    whole, early, single = sums[0][:used], sums[1][:used], sums[2][:used]
    for k in range(used):
        whole[k] = early[k] = 0
        for i in range(len(steps)):
            whole[k] += tally.counts[steps[i], pair, k]
    best = 0, 0, -np.inf
    if _count_nonzero(whole) < 2:
        return best
    for i in range(len(steps)):
        for k in range(used):
            single[k] = tally.counts[steps[i], pair, k]
            early[k] += single[k]
        if _count_nonzero(single):
            for first, part in ((0, early), (i, single)):
                evidence = _evidence(part, whole, rewards)
                if evidence > best[2]:
                    best = first, i + 1, evidence
    return best


@kernel
def _count_nonzero(counts: np.ndarray) -> int:
    found = 0
    for k in range(len(counts)):
        found += counts[k] > 0
    return found


@kernel
def _evidence(part: np.ndarray, whole: np.ndarray, rewards: np.ndarray) -> float:
    """The log Bayes factor for `part` and the rest having distributions of their own."""
    inside = total = kinds = 0
    paid_inside = step_rewards = squares = 0.0
    for k in range(len(whole)):
        inside = inside + part[k]
        total = total + whole[k]
        if whole[k] > 0:
            kinds += 1
        reward = rewards[k] - rewards[0]
        paid_inside = paid_inside + part[k] * reward
        step_rewards = step_rewards + whole[k] * reward
        squares = squares + whole[k] * reward**2
    outside = total - inside
    if not outside:
        return -np.inf
    prior = min(0.5, 4 / kinds)  # of each outcome, in a Dirichlet
    mass = prior * kinds
    evidence = (
        math.lgamma(mass)
        + math.lgamma(total + mass)
        - math.lgamma(inside + mass)
        - math.lgamma(outside + mass)
    )
    for k in range(len(whole)):
        if 0 < part[k] < whole[k]:
            evidence += math.lgamma(part[k] + prior) + math.lgamma(whole[k] - part[k] + prior)
            evidence -= math.lgamma(whole[k] + prior) + math.lgamma(prior)
    variance = squares / total - (step_rewards / total) ** 2
    if kinds > _MANY and min(inside, outside) >= 10 and variance > 0:
        score = (
            (paid_inside - inside * step_rewards / total) ** 2
            * total
            / (inside * outside * variance)
        )
        evidence = max(evidence, (score - math.log(total)) / 2)
    return evidence
