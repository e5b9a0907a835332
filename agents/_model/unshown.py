"""Where windows show only rewards or only transitions, the rest is learnt from the moves played.

Those are chosen on what was shown, so they are fair samples only given that.
"""

import numpy as np

from lookahead_gym._base.jit import allocating_kernel
from lookahead_gym.agents._model.counts import Tally
from lookahead_gym.model.mdp import TabularMDP, changed, tables_of


def completed(
    shown: TabularMDP, played: Tally, sees_rewards: bool, guesses: np.ndarray, hope: float
) -> TabularMDP:
    """Each outcome of the model of what is `shown`, split as the moves that it went with were.

    They are joined by `hope` made-up moves, or by one if there are none, which lead to the state or
    pay the reward that `guesses` ``[period]`` has.
    """
    outcomes = tables_of(shown).outcomes
    found = _split(
        outcomes.reshape(len(outcomes), -1, outcomes.shape[3]), played, sees_rewards, guesses, hope
    )
    probs, next_states, rewards = (each.reshape(*shown.probs.shape[:-1], -1) for each in found)
    return changed(shown, probs=probs, next_states=next_states, rewards=rewards)


@allocating_kernel
def _split(
    outcomes: np.ndarray, played: Tally, sees_rewards: bool, guesses: np.ndarray, hope: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    steps, cells, count = outcomes.shape
    shape = steps, cells, count + played.targets.shape[1] * sees_rewards
    probs, targets, rewards = np.zeros(shape), np.zeros(shape, np.int32), np.zeros(shape)
    owners = np.empty(played.targets.shape[1], np.int64)
    for t, cell in np.ndindex((steps, cells)):
        own, slot = outcomes[t, cell], 0
        is_timed = steps > 1 and played.counts[t, cell].any()
        counts = played.counts[t if is_timed else -1, cell]
        for j in range(len(owners)):
            least = np.inf
            for k in range(count):
                miss = abs(own[k]["reward"] - played.rewards[cell, j])
                miss = (
                    miss
                    if sees_rewards
                    else 1.0 * (own[k]["next_state"] != played.targets[cell, j])
                )
                if own[k]["probability"] > 0 and miss < least:
                    owners[j], least = k if sees_rewards or not miss else -1, miss
        for k in range(count):
            weights = counts * (owners == k)
            made_up = hope if weights.any() else 1.0
            total, chance = weights.sum() + made_up, own[k]["probability"]
            if not sees_rewards:
                probs[t, cell, k], targets[t, cell, k] = chance, own[k]["next_state"]
                rewards[t, cell, k] = (
                    (weights * played.rewards[cell]).sum() + made_up * guesses[t]
                ) / total
                continue
            probs[t, cell, slot], targets[t, cell, slot] = chance * made_up / total, guesses[t]
            rewards[t, cell, slot], slot = own[k]["reward"], slot + 1
            for m in np.flatnonzero(weights):
                probs[t, cell, slot], targets[t, cell, slot] = (
                    chance * weights[m] / total,
                    played.targets[cell, m],
                )
                rewards[t, cell, slot], slot = own[k]["reward"], slot + 1
    return probs, targets, rewards
