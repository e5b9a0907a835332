"""Looking ahead in a sampled world, from inside a kernel."""

import math
from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import kernel
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.model.outcomes import cumulative
from lookahead_gym.model.sample_path import first_state, mix, realise, reveal, step_key
from lookahead_gym.model.window import (
    Frontier,
    Window,
    best_member,
    empty_frontier,
    empty_window,
    extend_frontier,
    start_frontier,
    window_shape,
)
from lookahead_gym.planning.results import Plan

_MOVES = 200  # in a walk through an endless problem
_WALKS = 16, 128  # the fewest and the most episodes, played to learn where batches start
_WALKED_CELLS = 5e7  # in all of those through an endless problem


class WindowSampler(NamedTuple):
    """A model's outcomes, and one thread's room to reveal them in."""

    outcomes: np.ndarray
    seen: np.ndarray
    window: Window
    frontier: Frontier
    discount: float


def new_sampler(mdp: TabularMDP, depth: int) -> WindowSampler:
    window = empty_window(window_shape(mdp.n_states, mdp.n_actions, depth))
    return WindowSampler(
        tables_of(mdp).outcomes,
        np.zeros(mdp.n_states, np.uint8),
        window,
        empty_frontier(mdp.n_states),
        tables_of(mdp).fade,
    )


@kernel
def play_batch(
    sampler: WindowSampler,
    key: int,
    h: int,
    s: int,
    length: int,
    values: np.ndarray,
    value: np.ndarray,
) -> int:
    """Where the best path of a batch ends in world `key`.

    ``value[B]`` gets Q*(s, B; I, `values`) for each B from 1 to `length`.
    """
    reveal(sampler.outcomes, key, h, s, length, sampler.seen, sampler.window, None, 0)
    members, gains, _ = sampler.frontier
    size = start_frontier(sampler.frontier, s, 0.0)
    weight = 1.0
    for B in range(1, length + 1):
        size = extend_frontier(sampler.window, B - 1, sampler.frontier, size, weight)
        weight *= sampler.discount
        s, value[B] = best_member(members, gains, 0, size, values, (h + B) % len(values), weight)
    return s


def batch_starts(mdp: TabularMDP, plan: Plan, stream: int, sees_all: bool) -> np.ndarray:
    """``[H, S]``: roughly, how often the plan starts a batch or a blind move there, as that counts
    towards its value. Unless it `sees_all`, half the walks move as if they saw nothing."""
    starts = np.zeros(plan.batch_lengths.shape, np.float32)
    weights: np.ndarray = np.ones(mdp.period)
    if endless := tables_of(mdp).endless:
        weights = mdp.discount ** np.arange(mdp.period * math.ceil(_MOVES / mdp.period))
        weights /= weights.sum() * (1 - mdp.discount or 1)
    left = mdp.horizon - np.arange(mdp.period)[:, None]
    # A batch that ends the episode leads to no further start, and is not played.
    longest = max(1, int(np.where(plan.batch_lengths < left, plan.batch_lengths, 0).max()))
    tables = plan.values, plan.batch_lengths, plan.blind_actions
    sampler = new_sampler(mdp, longest)
    value = np.empty(longest + 1)
    affordable = _WALKED_CELLS / (sampler.window.rewards[0].size * len(weights))
    walks = int(np.clip(affordable, *_WALKS)) if endless else _WALKS[1]
    _walk(
        sampler, cumulative(mdp.initial), stream, walks, *tables, weights, sees_all, value, starts
    )
    if not endless:
        starts[0] = mdp.initial
    return starts


@kernel
def _walk(
    sampler: WindowSampler,
    initial: np.ndarray,
    stream: int,
    walks: int,
    values: np.ndarray,
    batch_lengths: np.ndarray,
    blind_actions: np.ndarray,
    weights: np.ndarray,
    sees_all: bool,
    value: np.ndarray,
    starts: np.ndarray,
) -> None:
    period = len(batch_lengths)
    for walk in range(walks):
        key = mix(stream, walk)
        h, s = 0, first_state(initial, key)
        while h < len(weights):
            length = batch_lengths[h % period, s]
            starts[h % period, s] += weights[h] / walks
            if length == 0 or (walk & 1 and not sees_all):
                for t in range(h, min(h + max(length, 1), len(weights))):
                    s = realise(
                        sampler.outcomes, t, step_key(key, t), s, blind_actions[t % period, s]
                    )[0]
            elif h + length < len(weights):
                s = play_batch(sampler, key, h, s, length, values, value)
            h += max(length, 1)
