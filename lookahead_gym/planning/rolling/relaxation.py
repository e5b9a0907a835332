"""The kernels of the information relaxation. The docstring of `bounds.py` explains the method."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import allocating_kernel, kernel
from lookahead_gym.model.sample_path import drawn, mix, realise, step_key, table_of
from lookahead_gym.planning.sampled.strata import DRAW_RANGE, Strata, place


class Relaxation(NamedTuple):
    outcomes: np.ndarray
    tails: np.ndarray  # [H+1, S, scenarios]: the value of the window's end in each
    lanes: np.ndarray  # [ℓ]: row b knows a scenario's number modulo lanes[b]
    strata: Strata  # for the fresh draws
    weights: np.ndarray  # [H], of each step's rewards
    counted: int  # the first steps, whose rewards alone count; 0 for all


class RealisedSteps(NamedTuple):
    """Steps realised at every state, ``[ℓ, S, A]``. Step h lies at h modulo ℓ."""

    targets: np.ndarray
    rewards: np.ndarray


@allocating_kernel
def both_bounds(model: Relaxation, key: int) -> np.ndarray:
    """The greedy policy's return and the best return in hindsight, on one sample path.

    The result is ``[2, 2, S]``: with and without penalties, then greedy and best, then the first
    state.
    """
    horizon = len(model.tails) - 1
    depth = len(model.lanes)
    n_states = model.tails.shape[1]
    rows = _empty_rows(model)
    work = _workspace(model)
    actions = np.zeros(n_states, np.int64)
    unused = np.zeros(n_states, np.int64)
    returns = np.zeros((2, 2, n_states))
    uncounted = np.zeros((2, 2, n_states))
    returns += model.tails[horizon, :, 0]
    for h in range(horizon - 1, -1, -1):
        next_states = rows.targets[h % depth]
        rewards = rows.rewards[h % depth]
        for s in range(n_states):
            for a in range(next_states.shape[1]):
                next_states[s, a], reward = realise(model.outcomes, h, step_key(key, h), s, a)
                rewards[s, a] = model.weights[h] * reward
        _window_value(model, h, rows, work, actions)
        penalty = work[0, :, 0].copy()
        last = h + depth - 1
        inner_key = mix(key, horizon + 1 + h)
        if h == 0 and not model.counted:  # where the whole window is new
            penalty -= mean_window_value(model, 0, inner_key)
        elif last < horizon:
            fresh = RealisedSteps(rows.targets.copy(), rows.rewards.copy())
            count = model.strata.lanes
            for m in range(count):
                _draw_row(model, last, inner_key, model.strata, m, fresh)
                _window_value(model, h, fresh, work, unused)
                for s in range(n_states):
                    penalty[s] -= work[0, s, 0] / count
        else:
            penalty[:] = 0
        next_values = returns
        returns = np.full(returns.shape, -np.inf)
        for row in range(2):
            for s in range(n_states):
                for a in range(next_states.shape[1]):
                    reward = rewards[s, a] - (0.0 if row else penalty[s])
                    returns[row, 1, s] = max(
                        returns[row, 1, s], reward + next_values[row, 1, next_states[s, a]]
                    )
                    if a == actions[s]:
                        returns[row, 0, s] = reward + next_values[row, 0, next_states[s, a]]
        if h and h == model.counted:
            uncounted = returns
    return returns - uncounted


@allocating_kernel
def mean_window_value(model: Relaxation, h: int, key: int) -> np.ndarray:
    """W_h ``[S]``, averaged over one stratified block of whole windows."""
    rows = _empty_rows(model)
    work = _workspace(model)
    count = model.strata.lanes
    mean = np.zeros(work.shape[1])
    unused = np.zeros(work.shape[1], np.int64)
    for m in range(count):
        for t in range(h, min(h + len(model.lanes), len(model.tails) - 1)):
            _draw_row(model, t, mix(key, t), model.strata, m, rows)
        _window_value(model, h, rows, work, unused)
        for s in range(len(mean)):
            mean[s] += work[0, s, 0] / count
    return mean


@allocating_kernel
def extend_tails(
    model: Relaxation, h: int, key: int, strata: Strata, next_values: np.ndarray
) -> np.ndarray:
    """Extend the tail scenarios backwards by step h.

    The result has the best paths' values, for each of that step's draws and each later scenario.
    """
    _, n_states, n_actions, _ = model.outcomes.shape
    variants = strata.lanes
    shape = (1, n_states, n_actions)
    row = RealisedSteps(np.empty(shape, np.int32), np.empty(shape))
    paths = np.full((n_states, next_values.shape[1] * variants), -np.inf)
    for m in range(variants):
        _draw_row(model, h, key, strata, m, row)
        for s in range(n_states):
            for a in range(n_actions):
                for n in range(next_values.shape[1]):
                    total = row.rewards[0, s, a] + next_values[row.targets[0, s, a], n]
                    paths[s, n * variants + m] = max(paths[s, n * variants + m], total)
    return paths


@allocating_kernel
def _empty_rows(model: Relaxation) -> RealisedSteps:
    shape = len(model.lanes), model.outcomes.shape[1], model.outcomes.shape[2]
    return RealisedSteps(np.zeros(shape, np.int32), np.zeros(shape))


@allocating_kernel
def _workspace(model: Relaxation) -> np.ndarray:
    return np.empty((3, model.tails.shape[1], model.tails.shape[2]))


@kernel
def _draw_row(
    model: Relaxation, h: int, key: int, strata: Strata, m: int, rows: RealisedSteps
) -> None:
    """Realise step h by lane m of the stratified draws."""
    outcomes = model.outcomes
    weight = model.weights[h]
    t = table_of(outcomes, h)
    slot = h % len(rows.targets)
    group = -1
    u = 0.0
    for s in range(outcomes.shape[1]):
        for a in range(outcomes.shape[2]):
            first = outcomes[t, s, a, 0]
            if first["cumulative"] == 1 and first["width"] == 0:
                rows.targets[slot, s, a] = first["next_state"]
                rows.rewards[slot, s, a] = weight * first["reward"]
                continue
            if first["group"] != group:
                group = first["group"]
                column, mask = place(strata, mix(key, group), h, s, a)
                u = ((column[m] ^ mask) + 0.5) / DRAW_RANGE
            rows.targets[slot, s, a], reward = drawn(outcomes, t, s, a, u)
            rows.rewards[slot, s, a] = weight * reward


@kernel
def _window_value(
    model: Relaxation, h: int, rows: RealisedSteps, work: np.ndarray, actions: np.ndarray
) -> None:
    """Write W_h into ``work[0, :, 0]``, and the greedy actions into `actions`."""
    depth = min(len(model.lanes), len(model.tails) - 1 - h)
    next_values = model.tails[h + depth]
    best = work[2, 0]
    sees_the_end = h + depth == len(model.tails) - 1
    for b in range(depth - 1, -1, -1):
        slot = (h + b) % len(model.lanes)
        here = work[b & 1]
        next_states = rows.targets[slot]
        rewards = rows.rewards[slot]
        known, kept = (1, 1) if sees_the_end else (model.lanes[b], model.lanes[max(b - 1, 0)])
        for s in range(len(here)):
            if known == 1:
                action = 0
                most = -np.inf
                for a in range(next_states.shape[1]):
                    total = rewards[s, a] + next_values[next_states[s, a], 0]
                    action = a if total > most else action
                    most = max(most, total)
                actions[s] = action
                here[s, 0] = most
                continue
            reward = rewards[s, 0]
            source = next_values[next_states[s, 0]]
            for n in range(known):
                best[n] = reward + source[n]
            for a in range(1, next_states.shape[1]):
                reward = rewards[s, a]
                source = next_values[next_states[s, a]]
                for n in range(known):
                    best[n] = max(best[n], reward + source[n]) + 0.0  # a plain vector store
            half = known // 2
            while half >= kept:  # the mean over what the row before does not know
                high = best[half:]
                for n in range(half):
                    best[n] += high[n]
                half //= 2
            for n in range(kept):
                here[s, n] = best[n] * (kept / known)
        next_values = here
