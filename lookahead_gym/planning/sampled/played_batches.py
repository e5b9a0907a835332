"""Playing batches on a sample path, from inside a kernel."""

import math
from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import kernel
from lookahead_gym.model.mdp import TabularMDP, objective_of, tables_of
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
from lookahead_gym.planning.chains import PolicyChain
from lookahead_gym.planning.results import Plan

_WALK_STEPS = 200  # of one simulated episode, with an infinite horizon
_WALKS = 16, 128  # the fewest and the most episodes, played to learn where batches start
_WALKED_PAIRS = 5e7  # state-action pairs revealed in all those episodes, with an infinite horizon


class WindowSampler(NamedTuple):
    """A model's outcomes, and one thread's scratch space for revealing them."""

    outcomes: np.ndarray
    seen: np.ndarray
    window: Window
    frontier: Frontier
    discount: float


def new_sampler(mdp: TabularMDP, depth: int) -> WindowSampler:
    window = empty_window(window_shape(mdp.n_states, mdp.n_actions, depth))
    return WindowSampler(
        outcomes=tables_of(mdp).outcomes,
        seen=np.zeros(mdp.n_states, np.uint8),
        window=window,
        frontier=empty_frontier(mdp.n_states),
        discount=objective_of(mdp).discount,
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
    """Play a batch's best path on the sample path `key`, and return the state where it ends.

    ``value[B]`` is set to Q*(s, B; I, `values`) for each B from 1 to `length`.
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
    """Estimate how often the plan is between batches at each step and state, ``[H, S]``.

    Each visit is weighted as it counts towards the plan's value. Unless the policy `sees_all`,
    half the simulated episodes are played without lookahead.
    """
    objective = objective_of(mdp)
    steps_left = mdp.horizon - np.arange(mdp.period)[:, None]
    # A batch that ends the episode leads to no further start, and is not played.
    longest = max(1, int(np.where(plan.batch_lengths < steps_left, plan.batch_lengths, 0).max()))
    sampler = new_sampler(mdp, longest)
    weights: np.ndarray = np.ones(mdp.period)
    walks = _WALKS[1]
    initial = mdp.initial
    if not objective.is_finite:
        weights = mdp.discount ** np.arange(mdp.period * math.ceil(_WALK_STEPS / mdp.period))
        weights /= weights.sum() / objective.value_scale
        affordable = _WALKED_PAIRS / (sampler.window.rewards[0].size * len(weights))
        walks = int(np.clip(affordable, *_WALKS))
        long_run = PolicyChain(mdp, plan.blind_actions).long_run_if_slow(initial, _WALK_STEPS)
        if long_run is not None:
            initial = long_run
    starts = np.zeros(plan.batch_lengths.shape, np.float32)
    tables = plan.values, plan.batch_lengths, plan.blind_actions
    scratch = np.empty(longest + 1)
    _walk(sampler, cumulative(initial), stream, walks, *tables, weights, sees_all, scratch, starts)
    if objective.is_finite:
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
