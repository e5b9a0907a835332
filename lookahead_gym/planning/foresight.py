"""The value of perfect foresight."""

import functools
import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from lookahead_gym._base.limits import TooLargeError
from lookahead_gym.model.mdp import TabularMDP, changed, objective_of, tables_of
from lookahead_gym.model.tables import field
from lookahead_gym.planning.chains import PolicyChain
from lookahead_gym.planning.exact.frontiers import ExactExpectation
from lookahead_gym.planning.exact.one_step_plan import one_step_plan
from lookahead_gym.planning.induction import BatchChoices, check_plan_size
from lookahead_gym.planning.planners import (
    SAMPLES,
    checked_mdp,
    fixed_lengths,
    solve,
    warn_if_sized_for_less,
)
from lookahead_gym.planning.results import Estimate, Plan

_SETTLING = 48  # steps, after which most chains have forgotten their start
_LONGEST = 12_000  # steps; a longer effective horizon is extrapolated

FiniteSolver = Callable[[TabularMDP], Estimate]


def clairvoyant(
    mdp: TabularMDP,
    *,
    method: str = "auto",
    samples: int = SAMPLES,
    seed: int = 0,
    progress: bool = False,
) -> Estimate:
    """Compute the value of perfect foresight of the whole episode, which no lookahead can beat.

    With an infinite horizon it is estimated from long episodes, and the standard error allows for
    their being cut short.

    Args:
        mdp: The model, such as ``env.unwrapped.mdp``.
        method: ``"exact"``, ``"sample"``, or ``"auto"`` to be exact if that is quick.
        samples: The number of sample paths, if it samples.
        seed: The seed of those samples.
        progress: Whether to show a progress bar while sampling.

    Returns:
        The value and its standard error.
    """
    solve_finite = functools.partial(_finite_horizon, samples=samples, seed=seed, progress=progress)
    if objective_of(checked_mdp(mdp)).is_finite:
        return solve_finite(mdp, method=method)

    if method == "exact":
        raise ValueError(
            'with an infinite horizon, the clairvoyant value is never exact; use method="sample"'
        )
    solve_finite = functools.partial(solve_finite, method="sample" if method == "auto" else method)
    warn_if_sized_for_less(mdp, math.inf)
    try:
        return _infinite_horizon(changed(mdp, sized_for=None), solve_finite)
    except TooLargeError as error:
        if mdp.discount == 1:
            raise
        raise TooLargeError(
            f"the clairvoyant value at discount={mdp.discount} needs a table for each step, and "
            "the problem is too large for that; use a smaller discount, or discount=1"
        ) from error


def _finite_horizon(
    mdp: TabularMDP, *, method: str, samples: int, seed: int, progress: bool
) -> Estimate:
    check_plan_size(mdp.horizon, mdp.n_states)
    choices = BatchChoices(fixed_lengths(mdp.horizon, mdp.horizon))
    result = solve(mdp, choices, _one_batch, method, samples, seed, progress)
    return Estimate(result.value, result.stderr, result.exact)


def _one_batch(mdp: TabularMDP, _: BatchChoices, expectation: ExactExpectation) -> Estimate:
    nothing = np.zeros(mdp.n_states)
    firsts = np.flatnonzero(mdp.initial).tolist()
    value = sum(mdp.initial[s] * expectation.q(0, s, mdp.horizon, nothing) for s in firsts)
    return Estimate(float(value), 0.0, True)


def _infinite_horizon(mdp: TabularMDP, solve_finite: FiniteSolver) -> Estimate:
    """The exact value of one step of lookahead, plus an estimate of what foresight adds to it."""
    objective = objective_of(mdp)
    base = one_step_plan(mdp)
    shaped = _shaped(mdp, base)
    if objective.effective_horizon <= _LONGEST:
        with suppress(TooLargeError):
            added = solve_finite(shaped.with_horizon(objective.effective_horizon))
            cut_off = mdp.discount**objective.effective_horizon * np.ptp(mdp.reward_range)
            stderr = math.hypot(added.stderr, cut_off * objective.value_scale / 2)
            return Estimate(base.value + added.value, stderr, False)
    added = _extrapolated(shaped, solve_finite)
    long_run = PolicyChain(mdp, base.blind_actions).long_run_if_slow(mdp.initial, 2 * _SETTLING)
    if long_run is None:
        return Estimate(base.value + added.value, added.stderr, False)
    # That distribution belongs to another policy, so the difference that it makes is uncertain.
    settled = _extrapolated(changed(shaped, initial=long_run), solve_finite)
    stderr = math.hypot(settled.stderr, (settled.value - added.value) / 2)
    return Estimate(base.value + settled.value, stderr, False)


def _shaped(mdp: TabularMDP, base: Plan) -> TabularMDP:
    """The model with the rewards r − g + γ·V(s′) − V(s), for the gain g and values V of `base`.

    Every policy's value falls by that of `base`. A short episode then counts the lasting effect of
    a transition in full, and no longer gains from knowing that it will end.
    """
    records = tables_of(mdp).outcomes.copy()
    next_values = mdp.discount * np.roll(base.values, -1, axis=0)
    for h, table in enumerate(records):
        table["reward"] += next_values[h][table["next_state"]] - base.values[h, :, None, None]
    return changed(mdp, rewards=field(records, "reward") - objective_of(mdp).gain(base.value))


def _extrapolated(mdp: TabularMDP, solve_finite: FiniteSolver) -> Estimate:
    """Solve three lengths of episode, and continue for ever at the last stretch's reward per step.

    The change from the stretch before counts as error.
    """
    objective = objective_of(mdp)
    steps = objective.whole_periods(_SETTLING)
    short, middle, long = (solve_finite(mdp.with_horizon(n * steps)) for n in (1, 2, 4))
    weights = mdp.discount ** np.arange(4 * steps)
    early_rate = (middle.value - short.value) / weights[steps : 2 * steps].sum()
    late_weight = weights[2 * steps :].sum()
    rate = (long.value - middle.value) / late_weight
    rate_stderr = math.hypot(long.stderr / late_weight, middle.stderr / late_weight)
    rate_stderr = math.hypot(rate_stderr, rate - early_rate)
    if objective.is_average:
        return Estimate(float(rate), rate_stderr, False)
    rest = objective.value_scale - weights.sum()
    return Estimate(float(long.value + rest * rate), float(long.stderr + rest * rate_stderr), False)
