"""The swing: the most that one step's randomness can change the return of a good policy."""

import numpy as np

from lookahead_gym._base.jit import allocating_kernel

_MISSED = 0.05  # the largest probability that samples can overlook


@allocating_kernel
def step_swing(
    table: np.ndarray,
    mean: np.ndarray,
    least: np.ndarray,
    next_values: np.ndarray,
    slack: np.ndarray,
    may_act_unseen: bool,
    error: float,
) -> float:
    """One step's swing, given the `mean` and the `least` value of each state's best action.

    `slack` is the least value that is lost in reaching each state, which offsets any good luck
    there. It is advanced by one step in place. Bad luck counts only where a policy that overlooked
    it could be led there. If a policy `may_act_unseen`, so does that of every action which can
    look best on a forecast with this `error`.
    """
    swing = 0.0
    after = np.full(len(slack), -np.inf)
    for s in range(len(table)):
        for a in range(table.shape[1]):
            low = np.inf
            high = -np.inf
            expected = 0.0
            for k in range(table.shape[2]):
                outcome = table[s, a, k]
                if outcome["probability"] > 0:
                    next_state = outcome["next_state"]
                    value = outcome["reward"] + outcome["width"] / 2 + next_values[next_state]
                    low = min(low, value)
                    high = max(high, value)
                    expected += outcome["probability"] * value
                    after[next_state] = max(after[next_state], min(0.0, slack[s] + value - mean[s]))
            swing = max(swing, slack[s] + high - mean[s])
            margin = _MISSED * (high - low)
            is_within_reach = slack[s] + min(high - mean[s], 0.0) >= -margin
            can_look_best = (1 - error) * high + error * expected >= least[s] - 1e-9 * margin
            if may_act_unseen and is_within_reach and can_look_best:
                swing = max(swing, high - low)
        if slack[s] >= -_MISSED * (mean[s] - least[s]):
            swing = max(swing, mean[s] - least[s])
    for s in range(len(slack)):
        slack[s] = after[s]
    return swing


@allocating_kernel
def best_case_values(table: np.ndarray, next_values: np.ndarray) -> np.ndarray:
    """The most that each state can earn, if every draw is the best."""
    most = np.full(len(next_values), -np.inf)
    for s, a, k in np.ndindex(table.shape):
        outcome = table[s, a, k]
        if outcome["probability"] > 0:
            total = outcome["reward"] + outcome["width"] + next_values[outcome["next_state"]]
            most[s] = max(most[s], total)
    return most
