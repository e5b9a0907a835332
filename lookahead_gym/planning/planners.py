"""The planners for batching policies."""

import collections
import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.model.exogenous.mdp import ExogenousMDP
from lookahead_gym.model.mdp import TabularMDP, objective_of, tables_of
from lookahead_gym.model.sample_path import checked_visibility
from lookahead_gym.planning.exact.frontiers import BUDGETS, ExactExpectation
from lookahead_gym.planning.exact.partial_windows import SignalExpectation
from lookahead_gym.planning.induction import (
    BatchChoices,
    backward_induction,
    check_plan_size,
    markov_plan,
)
from lookahead_gym.planning.results import Estimate, Plan
from lookahead_gym.planning.sampled.replicates import sampled_plan
from lookahead_gym.planning.signals import signals_of

SAMPLES = 4096
Result = TypeVar("Result", bound=Estimate)
# The latest problems that "auto" gave up solving exactly. Finding that out can take a second, and
# a study asks again for its ladder, its regret meter and each agent.
_too_large: collections.deque[tuple[object, ...]] = collections.deque(maxlen=256)


def markov(mdp: TabularMDP) -> Plan:
    """Plan the optimal policy without lookahead, by ordinary dynamic programming.

    Args:
        mdp: The model, such as ``env.unwrapped.mdp``.

    Returns:
        The exact plan. Its batch lengths are all 0, and ``blind_actions`` is its policy.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym import planning
        >>> round(planning.markov(gym.make("Lookahead/RiverSwim-v0").unwrapped.mdp).value, 4)
        3.3973
    """
    check_plan_size(checked_mdp(mdp).period, mdp.n_states)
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
    reveals: str = "both",
    hidden: float = 0.0,
) -> Plan:
    """Plan the best policy whose batch lengths are fixed in advance.

    The last batch is cut at the horizon. At a step inside a batch, the plan's tables are those for
    requesting the rest of that batch.

    Args:
        mdp: The model, such as ``env.unwrapped.mdp``.
        batch: The length of every batch in steps, or a sequence of lengths to use in turn. With an
            infinite horizon, batches start at step 0, and a sequence must add up to a divisor of
            the period.
        cost: The price of each step requested, in units of reward.
        method: ``"exact"``, ``"sample"``, or ``"auto"`` to be exact if that is quick.
        samples: The number of sample paths, if it samples. It is rounded up to at least 256.
        seed: The seed of those samples. The result does not depend on the number of threads.
        progress: Whether to show a progress bar while sampling.
        reveals: What a window shows: ``"both"``, ``"rewards"`` or ``"transitions"``.
        hidden: The probability that a noise group shows nothing at a step.

    Returns:
        The plan, with its value and standard error.
    """
    check_plan_size(checked_mdp(mdp).period, mdp.n_states)
    signals = signals_of(mdp, *checked_visibility(reveals, hidden))
    if objective_of(mdp).is_finite:
        choices = BatchChoices(
            fixed_lengths(batch, mdp.horizon), _checked_cost(cost), signals=signals
        )
    else:
        only = _lengths_in_a_period(batch, mdp.period)
        check_plan_size(mdp.period, mdp.n_states, max(only))
        offered = [range(1, max(only) + 1)] * mdp.period
        choices = BatchChoices(offered, _checked_cost(cost), only=only, signals=signals)
    return solve(mdp, choices, backward_induction, method, samples, seed, progress)


def adaptive_batching(
    mdp: TabularMDP,
    lookahead: int,
    cost: float = 0.0,
    *,
    method: str = "auto",
    samples: int = SAMPLES,
    seed: int = 0,
    progress: bool = False,
    reveals: str = "both",
    hidden: float = 0.0,
) -> Plan:
    """Plan the paper's optimal adaptive batching policy.

    Between batches, the policy chooses from its step and state how many steps to look ahead. It
    then plays all of those steps before it looks again.

    Args:
        mdp: The model, such as ``env.unwrapped.mdp``.
        lookahead: The longest batch, in steps.
        cost: The price of each step requested, in units of reward. If it is positive, the policy
            may also act without lookahead.
        method: ``"exact"``, ``"sample"``, or ``"auto"`` to be exact if that is quick.
        samples: The number of sample paths, if it samples. It is rounded up to whole stratified
            blocks, and to at least 256.
        seed: The seed of those samples. The result does not depend on the number of threads.
        progress: Whether to show a progress bar while sampling.
        reveals: What a window shows: ``"both"``, ``"rewards"`` or ``"transitions"``.
        hidden: The probability that a noise group shows nothing at a step.

    Returns:
        The plan, with its value and standard error.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym import planning
        >>> mdp = gym.make("Lookahead/Tree-v0", lookahead=2).unwrapped.mdp
        >>> planning.adaptive_batching(mdp, 2).value == 1 - (3 / 4) ** 4
        True
    """
    choices = adaptive_choices(mdp, lookahead, cost, reveals, hidden)
    return solve(mdp, choices, backward_induction, method, samples, seed, progress)


def adaptive_choices(
    mdp: TabularMDP, lookahead: int, cost: float, reveals: str = "both", hidden: float = 0.0
) -> BatchChoices:
    horizon = checked_mdp(mdp).horizon
    cost = _checked_cost(cost)
    longest = min(checks.integer("lookahead", lookahead, 1), horizon)
    check_plan_size(mdp.period, mdp.n_states, longest)
    lengths = [range(1, min(longest, horizon - h) + 1) for h in range(mdp.period)]
    signals = signals_of(mdp, *checked_visibility(reveals, hidden))
    return BatchChoices(lengths, cost, may_skip=cost > 0, signals=signals)


def checked_mdp(mdp: object) -> TabularMDP:
    if isinstance(mdp, ExogenousMDP):
        raise TypeError(
            f"a planner takes a TabularMDP, and {type(mdp).__name__} is an ExogenousMDP, which has "
            "no table; play it with BeamSearch, SamplingMPC or Heuristic"
        )
    if not isinstance(mdp, TabularMDP):
        raise TypeError(
            f"a planner takes a TabularMDP, such as env.unwrapped.mdp, not {type(mdp).__name__}. "
            "An AddLookahead environment has none: use TreeSearch, or make a table with System.mdp"
        )
    return mdp


def warn_if_sized_for_less(mdp: TabularMDP, depth: float) -> None:
    """Warn that looking `depth` steps ahead may want states or actions that the model lacks."""
    sized_for = tables_of(mdp).sized_for
    if sized_for is not None and depth > sized_for:
        warnings.warn(
            f"this model's states and actions were sized for lookahead={sized_for} at most, so a "
            f"policy that sees further may be valued too low; make the environment with "
            f"lookahead={sized_for + 1} or more",
            stacklevel=4,
        )


def batch_schedule(batch: Any, horizon: Any, lookahead: float = math.inf) -> tuple[int, ...]:
    """The lengths that an episode's batches have, given one length or a sequence of them."""
    name = "batch" if lookahead == math.inf else f"with lookahead={lookahead}, batch"
    lengths = [checks.integer(name, each, 1, lookahead) for each in np.ravel(batch).tolist()]
    if horizon == math.inf:
        return tuple(lengths)
    schedule = []
    left = horizon
    for length in itertools.cycle(lengths) if np.ndim(batch) == 0 else lengths:
        schedule.append(min(length, left))
        left -= schedule[-1]
        if left == 0:
            return tuple(schedule)
    raise ValueError(f"the batches cover {horizon - left} steps, but the horizon is {horizon}")


def solve(
    mdp: TabularMDP,
    choices: BatchChoices,
    exactly: Callable[[TabularMDP, BatchChoices, Any], Result],
    method: str,
    samples: int,
    seed: int,
    progress: bool,
    values_only: bool = False,
) -> Result | Plan:
    """Solve `exactly` if the method allows and the problem is small enough, or else sample."""
    checks.choice("method", method, (*BUDGETS, "sample"))
    samples = checks.integer("samples", samples, 1, limits.MOST_SAMPLES)
    seed = checks.integer("seed", seed)
    warn_if_sized_for_less(mdp, choices.longest)
    attempt = _attempt(mdp, choices, exactly) if method == "auto" else None
    if method != "sample" and attempt not in _too_large:
        try:
            if choices.signals:
                listing = SignalExpectation(mdp, choices.signals, choices.lengths, BUDGETS[method])
                return exactly(mdp, choices, listing)
            return exactly(mdp, choices, ExactExpectation(mdp, choices.lengths, BUDGETS[method]))
        except limits.TooLargeError:
            if method == "exact":
                raise
            if attempt is not None:
                _too_large.append(attempt)
    return sampled_plan(mdp, choices, samples, seed, progress, values_only=values_only)


def _attempt(mdp: TabularMDP, choices: BatchChoices, solver: object) -> tuple[object, ...] | None:
    """All that decides whether an exact solution fits its budget, or None for partial windows."""
    return None if choices.signals else (mdp.fingerprint, solver, choices)


def adaptive_values(mdp: TabularMDP, lookahead: int, samples: int) -> Plan:
    """`adaptive_batching` with its defaults, but with no standard error."""
    choices = adaptive_choices(mdp, lookahead, 0.0)
    return solve(mdp, choices, backward_induction, "auto", samples, 0, False, values_only=True)


def fixed_lengths(batch: Any, horizon: int) -> list[range]:
    """For each step, the one length on offer: the steps to the end of its batch."""
    schedule = batch_schedule(batch, horizon)
    return [range(left, left + 1) for length in schedule for left in range(length, 0, -1)]


def _lengths_in_a_period(batch: Any, period: int) -> tuple[int, ...]:
    """At a step where no batch ever starts, the length is that to the next where one does."""
    lengths = batch_schedule(batch, math.inf)
    if len(lengths) == 1:
        apart = math.gcd(lengths[0], period)
        return tuple(-h % apart or lengths[0] for h in range(period))
    if not lengths or period % sum(lengths):
        raise ValueError(
            f"the batches add up to {sum(lengths)} steps, which must divide the period, {period}"
        )
    return tuple(each.start for each in fixed_lengths(lengths * (period // sum(lengths)), period))


def _checked_cost(cost: float) -> float:
    return checks.number("cost", cost, 0, limits.MOST_REWARD)
