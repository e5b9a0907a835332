"""The planners for batching policies."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.planning.exact.frontiers import BUDGETS, ExactExpectation
from lookahead_gym.planning.induction import (
    Choices,
    backward_induction,
    check_plan_size,
    markov_plan,
)
from lookahead_gym.planning.results import Estimate, Plan
from lookahead_gym.planning.sampled.replicates import sampled_plan

SAMPLES = 4096
Result = TypeVar("Result", bound=Estimate)


def markov(mdp: TabularMDP) -> Plan:
    """The best policy that never looks ahead. Always exact."""
    check_plan_size(checked_mdp(mdp).horizon, mdp.n_states)
    return markov_plan(mdp)


def fixed_batching(
    mdp: TabularMDP,
    batch: int | Sequence[int],
    cost: float = 0.0,
    *,
    method: str = "auto",
    samples: int = SAMPLES,
    seed: int = 0,
    progress: bool = False,
) -> Plan:
    """The best policy whose batches have a set length, or the lengths of a sequence in turn.

    The last batch is cut at the horizon. At a step inside a batch, the plan's tables are those
    for requesting the rest of that batch. The other arguments are those of `adaptive_batching`.
    """
    check_plan_size(checked_mdp(mdp).horizon, mdp.n_states)
    choices = Choices(_fixed_lengths(batch, mdp.horizon), _checked_cost(cost))
    return _solve(mdp, choices, backward_induction, method, samples, seed, progress)


def adaptive_batching(
    mdp: TabularMDP,
    lookahead: int,
    cost: float = 0.0,
    *,
    method: str = "auto",
    samples: int = SAMPLES,
    seed: int = 0,
    progress: bool = False,
) -> Plan:
    """The paper's optimal adaptive batching policy.

    Args:
        lookahead: the longest batch.
        cost: the price of each step requested. When it is positive, the policy may move blind.
        method: ``"exact"``, ``"sample"``, or ``"auto"``: exact if that is quick, else sampled.
        samples: sampled worlds, rounded up to whole stratified blocks, and to at least 256.
        seed: of those samples. The result does not depend on the number of threads.
        progress: show a bar while sampling.
    """
    choices = adaptive_choices(mdp, lookahead, cost)
    return _solve(mdp, choices, backward_induction, method, samples, seed, progress)


def adaptive_choices(mdp: TabularMDP, lookahead: int, cost: float) -> Choices:
    horizon, cost = checked_mdp(mdp).horizon, _checked_cost(cost)
    longest = min(checks.integer("lookahead", lookahead, 1), horizon)
    check_plan_size(horizon, mdp.n_states, longest)
    lengths = [range(1, min(longest, horizon - h) + 1) for h in range(horizon)]
    return Choices(lengths, cost, blind=cost > 0)


def clairvoyant(
    mdp: TabularMDP,
    *,
    method: str = "auto",
    samples: int = SAMPLES,
    seed: int = 0,
    progress: bool = False,
) -> Estimate:
    """The value of seeing the whole episode at once, which no lookahead can beat."""
    check_plan_size(checked_mdp(mdp).horizon, mdp.n_states)
    choices = Choices(_fixed_lengths(mdp.horizon, mdp.horizon))
    result = _solve(mdp, choices, _one_batch, method, samples, seed, progress)
    return Estimate(result.value, result.stderr, result.exact)


def checked_mdp(mdp: Any) -> TabularMDP:
    if not isinstance(mdp, TabularMDP):
        raise TypeError(
            f"a planner takes a TabularMDP, such as env.unwrapped.mdp, not {type(mdp).__name__}"
        )
    return mdp


def batch_schedule(batch: Any, horizon: int, lookahead: float = math.inf) -> tuple[int, ...]:
    """The lengths that an episode's batches have, given one length or a sequence of them."""
    name = "batch" if lookahead == math.inf else f"with lookahead={lookahead}, batch"
    lengths = [checks.integer(name, each, 1, lookahead) for each in np.ravel(batch).tolist()]
    schedule, left = [], horizon
    for length in itertools.cycle(lengths) if np.ndim(batch) == 0 else lengths:
        schedule.append(min(length, left))
        left -= schedule[-1]
        if left == 0:
            return tuple(schedule)
    raise ValueError(f"the batches cover {horizon - left} steps, but the horizon is {horizon}")


def _solve(
    mdp: TabularMDP,
    choices: Choices,
    exactly: Callable[[TabularMDP, Choices, ExactExpectation], Result],
    method: str,
    samples: int,
    seed: int,
    progress: bool,
) -> Result | Plan:
    checks.choice("method", method, (*BUDGETS, "sample"))
    samples = checks.integer("samples", samples, 1, limits.MOST_SAMPLES)
    seed = checks.integer("seed", seed)
    if method != "sample":
        try:
            return exactly(mdp, choices, ExactExpectation(mdp, choices.lengths, BUDGETS[method]))
        except limits.TooLargeError:
            if method == "exact":
                raise
    return sampled_plan(mdp, choices, samples, seed, progress)


def _one_batch(mdp: TabularMDP, _: Choices, expectation: ExactExpectation) -> Estimate:
    nothing = np.zeros(mdp.n_states)
    firsts = np.flatnonzero(mdp.initial).tolist()
    value = sum(mdp.initial[s] * expectation.q(0, s, mdp.horizon, nothing) for s in firsts)
    return Estimate(float(value), 0.0, True)


def _fixed_lengths(batch: Any, horizon: int) -> list[range]:
    """For each step, the one length on offer: the steps to the end of its batch."""
    schedule = batch_schedule(batch, horizon)
    return [range(left, left + 1) for length in schedule for left in range(length, 0, -1)]


def _checked_cost(cost: float) -> float:
    return checks.number("cost", cost, 0, limits.MOST_REWARD)
