"""Learning the part of an outcome that windows never show, from the steps that were played.

Those actions were chosen on what was shown, so they are unbiased samples only conditional on that.
"""

import numpy as np

from lookahead_gym._base.jit import allocating_kernel
from lookahead_gym.agents._model.counts import OutcomeCounts
from lookahead_gym.model.mdp import TabularMDP, changed, tables_of


def completed(
    shown: TabularMDP, played: OutcomeCounts, sees_rewards: bool, guesses: np.ndarray, bonus: float
) -> TabularMDP:
    """Complete the model of what is `shown`, by splitting each outcome as the played steps did.

    Each outcome also gets `bonus` imaginary steps, or one if it has no real ones. They lead to the
    state, or pay the reward, that `guesses` ``[period]`` holds.
    """
    outcomes = tables_of(shown).outcomes
    found = _split(
        outcomes.reshape(len(outcomes), -1, outcomes.shape[3]), played, sees_rewards, guesses, bonus
    )
    probs, next_states, rewards = (each.reshape(*shown.probs.shape[:-1], -1) for each in found)
    return changed(shown, probs=probs, next_states=next_states, rewards=rewards)


@allocating_kernel
def _split(
    outcomes: np.ndarray,
    played: OutcomeCounts,
    sees_rewards: bool,
    guesses: np.ndarray,
    bonus: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    steps, pairs, count = outcomes.shape
    shape = steps, pairs, count + (played.targets.shape[1] if sees_rewards else 0)
    probs = np.zeros(shape)
    next_states = np.zeros(shape, np.int32)
    rewards = np.zeros(shape)
    owners = np.empty(played.targets.shape[1], np.int64)
    for t, pair in np.ndindex((steps, pairs)):
        own = outcomes[t, pair]
        slot = 0
        is_timed = steps > 1 and played.counts[t, pair].any()
        counts = played.counts[t if is_timed else -1, pair]
        for j in range(len(owners)):
            least = np.inf
            for k in range(count):
                if sees_rewards:
                    miss = abs(own[k]["reward"] - played.rewards[pair, j])
                else:
                    miss = 0.0 if own[k]["next_state"] == played.targets[pair, j] else 1.0
                if own[k]["probability"] > 0 and miss < least:
                    owners[j] = k if sees_rewards or not miss else -1
                    least = miss
        for k in range(count):
            weights = np.where(owners == k, counts, 0)
            made_up = bonus if weights.any() else 1.0
            total = weights.sum() + made_up
            probability = own[k]["probability"]
            if not sees_rewards:
                probs[t, pair, k] = probability
                next_states[t, pair, k] = own[k]["next_state"]
                paid = (weights * played.rewards[pair]).sum()
                rewards[t, pair, k] = (paid + made_up * guesses[t]) / total
                continue
            probs[t, pair, slot] = probability * made_up / total
            next_states[t, pair, slot] = guesses[t]
            rewards[t, pair, slot] = own[k]["reward"]
            slot = slot + 1
            for m in np.flatnonzero(weights):
                probs[t, pair, slot] = probability * weights[m] / total
                next_states[t, pair, slot] = played.targets[pair, m]
                rewards[t, pair, slot] = own[k]["reward"]
                slot = slot + 1
    return probs, next_states, rewards
