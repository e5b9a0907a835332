"""Sampled plans and their standard errors.

The samples come in independent replicates of stratified blocks, whose spread gives the error.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym._base.jit import kernel
from lookahead_gym._base.progress import tracked
from lookahead_gym._base.threads import share
from lookahead_gym.model.mdp import TabularMDP, objective_of, tables_of
from lookahead_gym.model.sample_path import mix, step_key
from lookahead_gym.planning.fixed_point import StartDependentError
from lookahead_gym.planning.induction import (
    BatchChoices,
    backward_induction,
    exact_tolerance,
    markov_plan,
)
from lookahead_gym.planning.results import Plan
from lookahead_gym.planning.sampled.played_batches import batch_starts
from lookahead_gym.planning.sampled.rare_outcomes import FEW, RareOutcomes
from lookahead_gym.planning.sampled.strata import stratify
from lookahead_gym.planning.sampled.sweep import (
    SweepInputs,
    Workspace,
    aligned,
    sweep_step,
    workspace,
)
from lookahead_gym.planning.sampled.traps import find_traps
from lookahead_gym.planning.signals import NextStateDistributions

_REPLICATES = 16
_BIAS = 1.5  # times its growth on half the samples: 2.4 for exact ties, and less for near ones
_LANES = 32, 256  # the fewest and the most samples in a block
_PASS_BYTES = 2**29  # samples whose running values exceed this are swept in several passes
_WORK_PER_THREAD = 1_000_000  # lane operations
_USUAL_SWEEPS = 30  # of an infinite-horizon plan
_ADVICE = "use a shorter lookahead or batch, or fewer samples or states"


class _Design(NamedTuple):
    passes: int
    blocks: int  # in a pass
    replicates: int  # in a pass
    slots: int
    lanes: int

    @property
    def samples(self) -> int:
        return self.passes * self.blocks * self.lanes


def sampled_plan(
    mdp: TabularMDP,
    choices: BatchChoices,
    samples: int,
    seed: int,
    progress: bool,
    with_error: bool = True,
    values_only: bool = False,
) -> Plan:
    """Backward induction on sample means, in float32 unless its rounding would show.

    Without `with_error` it is quicker and rougher, for a learner that plans often. It then checks
    for neither rounding nor rare outcomes. With `values_only` the values are the same as with an
    error, but `stderr` is NaN, which saves compiling its kernels.
    """
    # An infinite horizon is iterated to a tolerance, which float32 could not reach.
    dtypes = (np.float32, np.float64) if objective_of(mdp).is_finite else (np.float64,)
    for dtype in dtypes:
        design = _design(mdp, choices, samples, np.dtype(dtype).itemsize, with_error)
        # A policy that sees only part cannot be credited with a rare outcome in one step's view.
        error = 0.0 if choices.signals else None
        rare = RareOutcomes(mdp, design.samples, choices.longest, error) if with_error else None
        with limits.within_memory("the sampled plan", _ADVICE):
            removed = None if choices.signals else rare
            sweep = _Sweep(
                mdp=mdp,
                choices=choices,
                design=design,
                dtype=dtype,
                rare=removed,
                with_error=with_error,
            )
        try:
            plan, rounding = _passes(
                mdp, choices, sweep, seed, progress, with_error and not values_only
            )
        except StartDependentError:
            if not with_error or find_traps(mdp, FEW / design.samples) is None:
                raise
            markov_plan(mdp)  # which raises if the model is at fault, and not its samples
            raise StartDependentError(
                f"some states are left only by transitions too rare for {design.samples:,} "
                'samples; use more samples, or method="exact"'
            ) from None
        if rare is None:
            return plan
        scale = max(abs(plan.value), np.median(np.abs(plan.values[0])))
        if dtype is np.float64:  # values may be 0 because rewards cancel
            sizes = np.abs(mdp.rewards[(mdp.rewards != 0) & (mdp.probs > 0)])
            scale = max(scale, 1e-3 * np.quantile(sizes, 0.1) if sizes.size else 0.0)
            # Shaped rewards may cancel too, down to the tolerance of the plan that shaped them.
            scale = max(scale, exact_tolerance(mdp))
        if rounding <= 1e-4 * scale:
            if values_only:
                return dataclasses.replace(plan, stderr=math.nan)
            spread = math.hypot(plan.stderr, rounding, rare.at_stake if choices.signals else 0)
            is_free = not choices.cost and not choices.signals
            stderr = rare.stderr(spread, design.samples, plan.value if is_free else None)
            return dataclasses.replace(plan, stderr=stderr)
    raise ValueError(
        f"the rewards span {mdp.reward_range[0]:g} to {mdp.reward_range[1]:g}, too wide to plan by "
        'sampling; forbid an action with allowed=, not with a huge penalty, or use method="exact"'
    )


def _design(
    mdp: TabularMDP, choices: BatchChoices, samples: int, itemsize: int, with_error: bool
) -> _Design:
    """Divide the samples into equal replicates of whole blocks.

    One replicate is enough unless a standard error is wanted.
    """
    wanted = _REPLICATES if with_error else 1
    slots = max(1, choices.width - 1)  # the longest length is never extended
    lanes = int(np.clip(2 ** (max(samples // wanted, 1).bit_length() - 1), *_LANES))
    rows = choices.signals.matrix.shape[0] if choices.signals else mdp.n_states
    block_bytes = 2 * rows * slots * lanes * itemsize
    blocks = max(math.ceil(samples / lanes), wanted // 2, 1)
    passes = math.ceil(blocks / max(1, _PASS_BYTES // block_bytes))
    if not objective_of(mdp).is_finite:  # which sweeps the same samples again and again
        limits.SWEEP.check(blocks * block_bytes, "the sampled plan", _ADVICE)
        steps = objective_of(mdp).swept_steps(_USUAL_SWEEPS, choices.longest)
        work = steps * tables_of(mdp).outcomes[0].size * choices.width * blocks * lanes
        limits.SAMPLING.check(work, "the sampled plan", _ADVICE)
        passes = 1
    blocks = math.ceil(blocks / passes)
    each = max(1, blocks // wanted)
    replicates = math.ceil(blocks / each)
    limits.SWEEP.check(
        block_bytes + mdp.period * mdp.n_states * replicates * 4,
        "the sampled plan",
        "use fewer states or steps, or a shorter lookahead",
    )
    return _Design(
        passes=passes, blocks=replicates * each, replicates=replicates, slots=slots, lanes=lanes
    )


def _passes(
    mdp: TabularMDP,
    choices: BatchChoices,
    sweep: "_Sweep",
    seed: int,
    progress: bool,
    with_error: bool,
) -> tuple[Plan, float]:
    """The plan, and how far rounding may have moved its value."""
    passes = sweep.design.passes
    sweep.progress = progress
    keys = np.random.SeedSequence(seed, spawn_key=(1,)).generate_state(passes, np.uint64) >> 1
    countdown: Iterable[int] = (h for _ in range(passes) for h in reversed(range(mdp.period)))
    steps = iter(
        tracked(
            countdown, "Sampling", mdp.period * passes, progress and objective_of(mdp).is_finite
        )
    )
    q_total = np.zeros(())
    replicates = []
    bias = 0.0
    for key in keys:
        sweep.key = int(key)
        plan = backward_induction(mdp, choices, sweep, itertools.islice(steps, mdp.period))
        q_total = q_total + plan.q_values
        errors, own_bias = sweep.errors(plan) if with_error else (np.zeros(2), 0.0)
        replicates.append(plan.value + errors)
        bias += own_bias / passes**1.5
    next(steps, None)  # lets the progress bar close
    if passes > 1:
        q_mean = q_total / passes
        costless = dataclasses.replace(choices, cost=0.0)
        plan = backward_induction(
            mdp, costless, lambda h, *_: q_mean[h, :, : len(choices.lengths[h])]
        )
    spread = np.std(replicates, ddof=1) / math.sqrt(np.size(replicates))
    stderr = math.hypot(spread, bias)
    if not objective_of(mdp).is_finite:  # the iteration stops short of the fixed point
        stderr = math.hypot(stderr, sweep.tolerance / 2)
    return dataclasses.replace(plan, exact=False, stderr=stderr), sweep.rounding / passes


class _Sweep:
    """An `Expectation` that carries running values from one step to the one before."""

    key = 0
    progress = False

    def __init__(
        self,
        mdp: TabularMDP,
        choices: BatchChoices,
        design: _Design,
        dtype: Any,
        rare: RareOutcomes | None,
        with_error: bool,
    ) -> None:
        self._mdp = mdp
        self._choices = choices
        self.design = design
        self._tables = tables_of(mdp)
        self._signals = choices.signals
        rows = self._signals.matrix.shape[0] if self._signals else mdp.n_states
        shape = design.blocks, rows, design.slots, design.lanes
        self._old = aligned(shape, dtype)
        self._new = aligned(shape, dtype)
        self._old[:] = self._new[:] = 0
        self._base = np.zeros(rows)
        self._unit = max(map(abs, mdp.reward_range)) or 1.0
        self.tolerance = min(self._unit, 1) * (1e-4 if with_error else 3e-3)
        self._strata = stratify(
            (self._signals or self._tables).outcomes, design.lanes, choices.longest
        )
        self._rare = rare
        self._workspaces: dict[int, Workspace] = {}
        # For the best length, each replicate's deviation from the overall mean. The last column is
        # the bias of taking that best.
        self._spread = np.empty((mdp.period, mdp.n_states, design.replicates + 1), np.float32)
        self._epsilon = float(np.finfo(dtype).eps) if self._tables.objective.is_finite else 0.0
        self.rounding = 0.0

    def __call__(self, h: int, values: np.ndarray, markov_values: np.ndarray) -> np.ndarray:
        period = self._tables.period
        discount = self._tables.objective.discount
        signals = self._signals
        lengths = self._choices.lengths[h % period]
        table = (signals or self._tables).at(h)
        design = self.design
        old = self._old
        new = self._new
        base = markov_values
        next_values = discount * (signals.extended(values[h + 1]) if signals else values[h + 1])
        if h == len(values) - 2:
            self._base = next_values.copy()
        if self._rare:  # every sample gains what the rare outcomes are worth
            table, value = self._rare.without_rare_outcomes(h % period, next_values)
            base = markov_values - value
        fresh = int(lengths[0] == 1)
        key = step_key(self.key, h)
        step = SweepInputs(
            h=h,
            table=table,
            allowed=self._tables.allowed,
            key=key,
            fresh=fresh,
            later=next_values,
            old_base=self._base,
            base=base,
            unit=self._unit,
            strata=self._strata,
        )
        sums = np.zeros((design.replicates, len(table), len(lengths)))

        def run(first: int, stop: int) -> None:
            if first not in self._workspaces:
                self._workspaces[first] = workspace(self._choices.width, design.lanes, new.dtype)
            sweep_step(first, stop, step, old, new, sums, self._workspaces[first])

        # Threads split the states, and each state's sums keep one order: any count agrees.
        samples = design.blocks * design.lanes
        share(run, len(table), table.size * len(lengths) * samples // _WORK_PER_THREAD)
        q = np.empty(sums.shape[1:])
        scale = self._unit * design.replicates / samples
        costs = self._choices.cost * np.array(lengths, float)
        if self._choices.only:
            costs[np.array(lengths) != self._choices.only[h % period]] = np.inf
        spread = self._spread[h % period]
        largest = _settle(sums, scale, markov_values, costs, self._choices.may_skip, q, spread)
        self.rounding += self._epsilon * largest
        if signals:
            _mix(signals.distributions, new)
        if discount < 1:
            new *= discount
        self._old = new
        self._new = old
        self._base = discount * (signals.extended(markov_values) if signals else markov_values)
        return q

    def errors(self, plan: Plan) -> tuple[np.ndarray, float]:
        """Each replicate's error in the value, and the value's bias.

        To first order, each is a sum over steps and states, weighted by the probability that the
        policy is between batches there.
        """
        starts = batch_starts(
            self._mdp, plan, mix(self.key, self._mdp.period + 1), not self._signals
        )
        visited = np.nonzero(starts)
        *errors, bias = (starts[visited][:, None] * self._spread[visited]).sum(0, dtype=np.float64)
        return np.array(errors), float(bias)


@kernel
def _mix(distributions: NextStateDistributions, running: np.ndarray) -> None:
    """Give each extra state of `Signals` the mean of its distribution's running values."""
    first = running.shape[1] - (len(distributions.edges) - 1)
    for block in range(len(running)):
        for m in range(len(distributions.edges) - 1):
            for slot in range(running.shape[2]):
                mean = running[block, first + m, slot]
                mean.fill(0)
                for i in range(distributions.edges[m], distributions.edges[m + 1]):
                    own = running[block, distributions.states[i], slot]
                    probability = running.dtype.type(distributions.probs[i])
                    for n in range(len(mean)):
                        mean[n] += probability * own[n]


@kernel
def _settle(
    sums: np.ndarray,
    scale: float,
    base: np.ndarray,
    costs: np.ndarray,
    may_skip: bool,
    q: np.ndarray,
    spread: np.ndarray,
) -> float:
    """Fill `q` and `spread` from the replicates' sums, and return the largest mean above `base`.

    The best of several means is biased upwards where they nearly tie. Half the samples make that
    bias larger, which tells its size.
    """
    replicates = len(sums)
    largest = 0.0
    half = max(replicates // 2, 1)
    for s in range(len(q)):
        best = -1
        best_mean = 0.0
        whole = first = second = 0.0 if may_skip else -np.inf
        for i in range(q.shape[1]):
            early = late = 0.0
            for r in range(replicates):
                if r < half:
                    early += sums[r, s, i]
                else:
                    late += sums[r, s, i]
            mean = (early + late) * scale / replicates
            q[s, i] = base[s] + mean
            largest = max(largest, abs(mean))
            first = max(first, early * scale / half - costs[i])
            second = max(second, late * scale / max(replicates - half, 1) - costs[i])
            if mean - costs[i] > whole:
                best = i
                best_mean = mean
                whole = mean - costs[i]
        for r in range(replicates):
            spread[s, r] = sums[r, s, best] * scale - best_mean if best >= 0 else 0.0
        halves = (first * half + second * (replicates - half)) / replicates
        spread[s, replicates] = _BIAS * (halves - whole)
    return largest
