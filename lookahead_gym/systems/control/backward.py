"""A controller's backward pass over its scenarios.

Later decisions will know something about the scenario that they are in, but not everything. So the
inputs are modelled as a Markov chain that stays in its scenario with probability `stay`, and
otherwise draws a new one. At 0 this is dynamic programming with independent steps. At 1 each
scenario is solved with perfect foresight.
"""

from typing import Any

import numpy as np

from lookahead_gym._base.jit import allocating_kernel, kernel, vector_kernel
from lookahead_gym.systems.dynamics.step_function import StepOutcomes


@kernel
def _value_at(values: np.ndarray, place: Any) -> float:
    """The value at an index, interpolated if that is fractional.

    `values` has a spare last entry, so that the top of an interval needs no special case.
    """
    if isinstance(place, float):
        below = np.uint32(place)
        return values[below] + (place - below) * (values[below + np.uint32(1)] - values[below])
    return values[np.uint32(place)]


def backward(
    outcomes: StepOutcomes,
    which: np.ndarray,
    weights: np.ndarray,
    ending: np.ndarray,
    discount: float,
    stay: float,
    sees: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """`backward_by_kind`, with all the scenarios of one kind."""
    kinds = np.zeros(which.shape, np.int64)
    return backward_by_kind(outcomes, which, kinds, weights, ending, discount, stay, sees)


@allocating_kernel
def backward_by_kind(
    outcomes: StepOutcomes,
    which: np.ndarray,
    kinds: np.ndarray,
    weights: np.ndarray,
    ending: np.ndarray,
    discount: float,
    stay: float,
    sees: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the mean values ``[L + 1, S + 1]``, and each scenario's values after the first step.

    Step t of scenario n has the outcomes ``outcomes[which[t, n]]``. If a step `sees` its input, the
    draw comes before the action is chosen. Otherwise it sees only the draw's kind, ``kinds[t, n]``.
    Those count from 0, and tell which actions are allowed.
    """
    steps, count = which.shape
    _, n_actions, n_states = outcomes.rewards.shape
    means = np.zeros((steps + 1, n_states + 1))
    values = np.zeros((count, n_states + 1))
    for s in range(n_states):
        means[steps, s] = ending[s]
        values[:, s] = ending[s]
    after_first = values
    best = np.empty(n_states)
    q = np.empty((1 if sees or stay == 0 else count, n_actions * n_states))
    mean_q = np.empty(n_actions * n_states)
    shares = np.zeros(len(outcomes.rewards))
    kind_means = np.empty((kinds.max() + 1, n_states))
    for t in range(steps - 1, -1, -1):
        if t == 0:
            after_first = values.copy()
        for n in range(count):
            shares[which[t, n]] += weights[n]
        kind_means[:] = 0
        for kind in range(kinds[t].max() + 1):
            members: Any = np.flatnonzero(kinds[t] == kind)
            mass = weights[members].sum() if len(members) < count else 1.0
            mean_q[:] = 0
            for n in members:
                row = which[t, n]
                own = q[n % len(q)]
                share = shares[row] if stay == 0 else weights[n]  # at 0, equal inputs are one case
                shares[row] = 0
                if share == 0:
                    continue
                places, rewards = outcomes.places[row].ravel(), outcomes.rewards[row].ravel()
                _q_values(places, rewards, values[n], discount, own)
                if sees:
                    _best(own, own, 1.0, best)
                    for s in range(n_states):
                        means[t, s] += share * best[s]
                        values[n, s] = best[s]
                else:
                    share /= mass
                    for i in range(len(own)):
                        mean_q[i] += share * own[i]
            if sees:
                continue
            for n in members if stay else members[:1]:
                _best(q[n % len(q)], mean_q, stay, best)
                share = weights[n] if stay else mass
                for s in range(n_states):
                    means[t, s] += share * best[s]
                    kind_means[kind, s] += share / mass * best[s]
                    values[n, s] = best[s]
        for n in range(count):
            if sees or stay == 0:
                for s in range(n_states):
                    values[n, s] = stay * values[n, s] + (1 - stay) * means[t, s]
            elif len(kind_means) > 1:
                # A new draw of the same kind has been counted, but not one of another kind.
                for s in range(n_states):
                    values[n, s] += (1 - stay) * (means[t, s] - kind_means[kinds[t, n], s])
    return means, after_first


@vector_kernel
def _q_values(
    places: np.ndarray, rewards: np.ndarray, next_values: np.ndarray, discount: float, q: np.ndarray
) -> None:
    for i in range(len(q)):
        q[i] = rewards[i] + discount * _value_at(next_values, places[i])


@vector_kernel
def _best(own: np.ndarray, mean: np.ndarray, share: float, best: np.ndarray) -> None:
    """Over the actions, of `share` times `own` and the rest of `mean`, both flat ``[A, S]``."""
    best[:] = -1e300
    for first in range(0, len(own), len(best)):
        mine = own[first:]
        usual = mean[first:]
        for s in range(len(best)):
            best[s] = max(best[s], share * mine[s] + (1 - share) * usual[s])


@allocating_kernel
def best_action(
    outcomes: StepOutcomes,
    rows: np.ndarray,
    s: int,
    weights: np.ndarray,
    next_values: np.ndarray,
    discount: float,
    sizes: np.ndarray,
) -> tuple[int, float]:
    """The best action from state s and its value, when scenario n has the outcomes ``rows[n]``.

    A tie goes to the smallest action, so that a step function that clips actions has nothing to
    clip.
    """
    q = np.zeros(outcomes.rewards.shape[1])
    for n, row in enumerate(rows):
        for a in range(len(q)):
            after = _value_at(next_values[n], outcomes.places[row, a, s])
            q[a] += weights[n] * (outcomes.rewards[row, a, s] + discount * after)
    best = chosen = int(q.argmax())
    for a in range(len(q)):
        if q[a] >= q[best] - 1e-13 * abs(q[best]) and (sizes[a], a) < (sizes[chosen], chosen):
            chosen = a
    return chosen, q[best]
