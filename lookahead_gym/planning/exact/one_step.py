"""The exact value of seeing one step, for all states at once."""

from contextlib import suppress

import numpy as np

from lookahead_gym._base.jit import allocating_kernel, kernel
from lookahead_gym._base.limits import TooLargeError
from lookahead_gym.planning.exact.continuous_rewards import expected_best_action


def one_step(
    table: np.ndarray, next_values: np.ndarray, error: float = 0.0, midpoints: bool = False
) -> np.ndarray:
    """E[max over a of r + V(s′)] ``[S]``, where the step is forecast with this `error`.

    With `midpoints`, continuous rewards are replaced by their means, which is much quicker.
    """
    if error:
        table = as_forecast(table, next_values, error)
        next_values = np.zeros(len(next_values))
    values = mean_and_least(table, next_values)[0]
    if midpoints:
        return values
    for s in np.flatnonzero(table["width"].any(axis=(1, 2))):
        with suppress(TooLargeError):  # then its rewards keep their midpoints
            values[s] = expected_best_action(table[s], next_values)
    return values


def as_forecast(table: np.ndarray, next_values: np.ndarray, error: float) -> np.ndarray:
    """A table whose rewards are the value of each outcome when it is forecast with an error e.

    That value is (1 − e)·(r + V(s′)) + e·E[r + V(s′)].
    """
    shown = table["reward"] + next_values[table["next_state"]]
    markov_values = (table["probability"] * (shown + table["width"] / 2)).sum(axis=2, keepdims=True)
    table = table.copy()
    table["reward"] = (1 - error) * shown + error * markov_values
    table["width"] *= 1 - error
    table.flags.writeable = False
    return table


@allocating_kernel
def mean_and_least(table: np.ndarray, next_values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the minimum of the best action's value, with continuous rewards at midpoints.

    Noise groups are independent, so the distribution function of the best is the product of theirs.
    """
    n_states, n_actions, n_outcomes = table.shape
    expected = np.zeros(n_states)
    below = np.empty(n_actions)
    least = np.full(n_states, -np.inf)
    values = np.empty(n_actions * n_outcomes)
    probs = np.empty(n_actions * n_outcomes)
    owners = np.empty(len(values), np.int64)
    taken = np.empty(n_actions, np.int64)
    for s in range(n_states):
        count = 0
        groups = 0
        taken[:] = 0
        for a in range(n_actions):
            if taken[a] == 0:
                stop = _list_pieces(table[s], a, next_values, taken, values, probs, count)
                worst = np.inf
                for i in range(count, stop):
                    owners[i] = groups
                    worst = min(worst, values[i])
                least[s] = max(least[s], worst)
                count = stop
                groups = groups + 1
        if groups > 1:
            _sort(values, probs, owners, count)
        below[:groups] = 0
        for i in range(count):
            probability = probs[i]  # that this piece is drawn, and that no other group beats it
            for group in range(groups):
                probability *= 1.0 if group == owners[i] else below[group]
            expected[s] += probability * values[i]
            below[owners[i]] += probs[i]
    return expected, least


@kernel
def _list_pieces(
    pairs: np.ndarray,
    first: int,
    next_values: np.ndarray,
    taken: np.ndarray,
    values: np.ndarray,
    probs: np.ndarray,
    count: int,
) -> int:
    """Cut the draw of action `first`'s noise group wherever an outcome changes.

    Each piece's best value is listed from the index `count` on, and the new count is returned. For
    each action in the group, ``taken[a]`` ends as 1 more than its last outcome.
    """
    low = 0.0
    while low < 1:
        high = 1.0
        best = -np.inf
        for a in range(first, len(pairs)):
            if pairs[a, 0]["group"] == pairs[first, 0]["group"]:
                k = max(taken[a] - 1, 0)
                while pairs[a, k]["cumulative"] <= low:
                    k += 1
                outcome = pairs[a, k]
                taken[a] = k + 1
                high = min(high, outcome["cumulative"])
                best = max(
                    best,
                    outcome["reward"] + outcome["width"] / 2 + next_values[outcome["next_state"]],
                )
        values[count] = best
        probs[count] = high - low
        count = count + 1
        low = high
    return count


@kernel
def _sort(values: np.ndarray, probs: np.ndarray, owners: np.ndarray, count: int) -> None:
    """Insertion sort of three arrays by `values`."""
    for i in range(1, count):
        value = values[i]
        probability = probs[i]
        owner = owners[i]
        while i > 0 and values[i - 1] > value:
            values[i] = values[i - 1]
            probs[i] = probs[i - 1]
            owners[i] = owners[i - 1]
            i -= 1
        values[i] = value
        probs[i] = probability
        owners[i] = owner
