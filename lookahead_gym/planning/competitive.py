"""The competitive ratio: how much lookahead on the rewards could be worth at most."""

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.planning.planners import checked_mdp, markov


def competitive_ratio(mdp: TabularMDP, lookahead: int) -> float:
    """Compare the value without lookahead to the most that seeing rewards ahead could give.

    That maximum is over all non-negative rewards that have the model's means and are independent of
    the transitions (Merlis, Baudry and Perchet, NeurIPS 2024). Rewards that are ever rarer and
    larger approach it.

    Args:
        mdp: A model with a finite horizon and non-negative mean rewards.
        lookahead: The number of steps of rewards that are seen.

    Returns:
        The ratio, from 0 to 1. It is 1 if nothing can be earned.
    """
    from scipy.sparse import csr_array

    tables = tables_of(checked_mdp(mdp))
    lookahead = checks.integer("lookahead", lookahead, 1)
    tables.objective.require_finite("competitive_ratio", "use mdp.with_horizon")
    outcomes = tables.outcomes
    (S, A) = mdp.allowed.shape
    limits.PLAN.check(S * S * A, "the competitive ratio", "use fewer states")
    means = (outcomes["probability"] * (outcomes["reward"] + outcomes["width"] / 2)).sum(axis=3)
    if means.min() < 0:
        raise ValueError(
            f"competitive_ratio needs mean rewards of at least 0, and one is {means.min():g}"
        )
    pairs = np.arange(S * A).repeat(outcomes.shape[3])
    transitions = [
        csr_array((each["probability"].ravel(), (pairs, each["next_state"].ravel())), (S * A, S))
        for each in outcomes
    ]

    def best(h: int, next_values: np.ndarray) -> np.ndarray:
        return (transitions[h % len(transitions)] @ next_values).reshape(S, A, -1).max(axis=1)

    # A prize at step h is seen at step `first`, and is then pursued with the greatest probability
    # of reaching it.
    rewards = np.zeros((mdp.horizon, S))
    for h in range(mdp.horizon):
        first = max(h - lookahead + 1, 0)
        prizes = (means[h % len(means)] * mdp.allowed).sum(axis=1)
        probs = np.eye(S)[:, prizes > 0]
        for t in reversed(range(first, h) if probs.size else ()):
            probs = best(t, probs)
        rewards[first] += probs @ prizes[prizes > 0]
    values = np.zeros(S)
    for h in reversed(range(mdp.horizon)):
        values = rewards[h] + best(h, values)[:, 0]
    most = float(mdp.initial @ values)
    return markov(mdp).value / most if most else 1.0
