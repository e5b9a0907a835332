"""Sampled plans and their standard errors."""

import dataclasses
import itertools
import math
from concurrent.futures import Executor, ThreadPoolExecutor

import numba
import numpy as np

from lookahead_gym import _limits
from lookahead_gym._jit import kernel
from lookahead_gym._progress import tracked
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.outcomes import cumulative
from lookahead_gym.model.world import first_state, mix, realise, step_key
from lookahead_gym.planning.induction import Choices, backward_induction, markov_plan
from lookahead_gym.planning.results import Plan
from lookahead_gym.planning.scout import Scout, new_scout, play_batch
from lookahead_gym.planning.sweep import LANES, STRANDS, aligned, sweep_step, workspace

_PASS_BYTES = 2**29  # samples whose running values exceed this are swept in several passes
_WORTH_A_THREAD = 2_000_000  # lane operations
_WALKS = 256  # episodes played to learn where batches start


def sampled_plan(
    mdp: TabularMDP, choices: Choices, samples: int, seed: int, progress: bool
) -> Plan:
    """Backward induction on sample means. `samples` is rounded up to whole blocks."""
    slots = max(1, choices.width - 1)  # the longest length is never extended
    block_bytes = 2 * mdp.n_states * slots * LANES * 4
    _limits.SWEEP.check(
        block_bytes + mdp.horizon * mdp.n_states * STRANDS * 4,
        "the sampled plan",
        "use fewer states or steps, or a shorter lookahead",
    )
    blocks = math.ceil(samples / LANES)
    passes = math.ceil(blocks / max(1, _PASS_BYTES // block_bytes))
    blocks = math.ceil(blocks / passes)
    keys = np.random.SeedSequence(seed, spawn_key=(1,)).generate_state(passes, np.uint64) >> 1
    countdown = (h for _ in range(passes) for h in reversed(range(mdp.horizon)))
    steps = iter(tracked(countdown, "Sampling", mdp.horizon * passes, progress))

    q_total, variance = np.zeros(()), 0.0
    with ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS) as threads:
        sweep = _Sweep(mdp, choices, (blocks, mdp.n_states, slots, LANES), threads)
        for key in keys:
            sweep.key = int(key)
            plan = backward_induction(mdp, choices, sweep, itertools.islice(steps, mdp.horizon))
            q_total = q_total + plan.q_values
            variance += sweep.variance(plan)
    next(steps, None)  # lets the progress bar close
    if passes > 1:
        q_mean, costless = q_total / passes, dataclasses.replace(choices, cost=0.0)
        plan = backward_induction(
            mdp, costless, lambda h, *_: q_mean[h, :, : len(choices.lengths[h])]
        )
    # Events rarer than one in all the samples leave no trace in their spread, so the error is
    # never put below one sample's share of what looking ahead has gained.
    unseen = abs(plan.value - markov_plan(mdp).value) / (passes * blocks * LANES)
    return dataclasses.replace(plan, exact=False, stderr=max(math.sqrt(variance) / passes, unseen))


class _Sweep:
    """An `Expectation` that carries running values from one step to the one before."""

    key = 0

    def __init__(
        self, mdp: TabularMDP, choices: Choices, shape: tuple[int, ...], threads: Executor
    ) -> None:
        self._mdp, self._choices, self._threads = mdp, choices, threads
        self._old, self._new = aligned(shape), aligned(shape)
        self._base = np.zeros(mdp.n_states)
        self._unit = max(map(abs, mdp.reward_range)) or 1.0
        # How far each strand's mean lies from the mean of all, for the best length.
        self._spread = np.empty((mdp.horizon, mdp.n_states, STRANDS), np.float32)

    def __call__(self, h: int, values: np.ndarray, blind: np.ndarray) -> np.ndarray:
        lengths, table = self._choices.lengths[h], self._mdp._table(h)
        sums = np.zeros((len(table), len(lengths), STRANDS))
        if h == self._mdp.horizon - 1:
            self._base = values[h + 1].copy()

        def run(first: int, stop: int) -> None:
            fresh, key = int(lengths[0] == 1), step_key(self.key, h)
            bases = values[h + 1], self._base, blind
            arrays: list[np.ndarray] = [self._old, self._new, sums, *workspace(len(lengths))]
            sweep_step(table, key, first, stop, fresh, *bases, self._unit, *arrays)

        # Threads split the states, and each state's sums keep one order: any count agrees.
        work = table.size * len(lengths) * len(self._old) * LANES
        parts = min(numba.config.NUMBA_NUM_THREADS, work // _WORTH_A_THREAD)
        if parts > 1:
            edges = [len(table) * part // parts for part in range(parts + 1)]
            list(self._threads.map(run, edges[:-1], edges[1:]))
        else:
            run(0, len(table))
        self._old, self._new, self._base = self._new, self._old, blind

        sums /= len(self._old) * LANES // STRANDS
        means = sums.mean(axis=2)
        q = blind[:, None] + self._unit * means
        best = np.arange(len(q)), (q - self._choices.cost * np.array(lengths)).argmax(axis=1)
        self._spread[h] = sums[best] - means[best][:, None]
        return q

    def variance(self, plan: Plan) -> float:
        """To first order, the value's error is the sum over steps and states of each sample
        mean's error times the chance that the policy starts a batch there."""
        mdp = self._mdp
        starts = np.zeros((mdp.horizon, mdp.n_states), np.float32)
        left = mdp.horizon - np.arange(mdp.horizon)[:, None]
        # A batch that ends the episode leads to no further start, and is not played.
        longest = np.where(plan.batch_lengths < left, plan.batch_lengths, 0).max()
        scout, worth = new_scout(mdp, max(1, int(longest))), np.empty(longest + 1)
        tables = plan.values, plan.batch_lengths, plan.blind_actions
        stream = mix(self.key, mdp.horizon + 1)
        _count_batch_starts(scout, cumulative(mdp.initial), stream, *tables, worth, starts)
        starts[0] = _WALKS * mdp.initial * (plan.batch_lengths[0] > 0)
        visited = np.nonzero(starts)
        errors = (starts[visited][:, None] * self._spread[visited]).sum(axis=0, dtype=np.float64)
        return float(errors.var(ddof=1)) / STRANDS * (self._unit / _WALKS) ** 2


@kernel
def _count_batch_starts(
    scout: Scout,
    initial: np.ndarray,
    stream: int,
    values: np.ndarray,
    batch_lengths: np.ndarray,
    blind_actions: np.ndarray,
    worth: np.ndarray,
    starts: np.ndarray,
) -> None:
    horizon = len(batch_lengths)
    for walk in range(_WALKS):
        key = mix(stream, walk)
        h, s = 0, first_state(initial, key)
        while h < horizon:
            length = batch_lengths[h, s]
            if length == 0:
                s = realise(scout.outcomes, h, step_key(key, h), s, blind_actions[h, s])[0]
            else:
                starts[h, s] += 1
                if h + length < horizon:
                    s = play_batch(scout, key, h, s, length, values, worth)
            h += max(length, 1)
