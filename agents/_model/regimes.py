"""Whether time matters: for each state-action pair, the regimes of steps at which it behaves
alike."""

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
    horizon = len(tally.counts) - 1
    regimes = np.zeros((horizon, len(tally.targets)), np.int32)
    for pair in range(len(tally.targets)):
        used = np.count_nonzero(tally.counts[-1, pair])
        if used < 2:
            continue
        counts = tally.counts[:-1, pair, :used].copy()
        rewards = tally.rewards[pair, :used].copy()
        pending = [np.arange(horizon)]
        while pending:
            steps = pending.pop()
            first, stop, evidence = _best_split(counts, rewards, steps)
            if evidence > enough:
                pending.append(steps[first:stop].copy())
                pending.append(np.concatenate((steps[:first], steps[stop:])))
            else:
                for h in steps:
                    regimes[h, pair] = steps[0]
    return regimes


@allocating_kernel
def _best_split(
    counts: np.ndarray, rewards: np.ndarray, steps: np.ndarray
) -> tuple[int, int, float]:
    """Among the prefixes of `steps` and its single steps, find the part most unlike the rest."""
    whole = np.zeros(len(rewards), np.int32)
    early = np.zeros(len(rewards), np.int32)
    for h in steps:
        whole += counts[h]
    best = 0, 0, -np.inf
    if np.count_nonzero(whole) < 2:
        return best
    for i in range(len(steps)):
        if counts[steps[i]].any():
            early += counts[steps[i]]
            for first, part in ((0, early), (i, counts[steps[i]])):
                evidence = _evidence(part, whole, rewards)
                best = (first, i + 1, evidence) if evidence > best[2] else best
    return best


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
