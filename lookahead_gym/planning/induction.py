"""The paper's Bellman equations for batching policies, given a way to compute expectations."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym.model.mdp import TabularMDP, objective_of, tables_of
from lookahead_gym.planning.fixed_point import fixed_point
from lookahead_gym.planning.markov_backup import MarkovBackup
from lookahead_gym.planning.results import Plan
from lookahead_gym.planning.signals import Signals

_TOLERANCE = 5e-8

# Called as expectation(h, values, markov_values), it returns E_I[Q*(s, B; I, V)] as [S, lengths].
# `values` is filled from step h + 1 on, and `markov_values` [S] are those without lookahead at h.
# With an infinite horizon, h and `values` extend into later periods, as far as a batch reaches.
Expectation = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class BatchChoices:
    """What a policy may do between batches.

    Attributes:
        lengths: For each step, the batch lengths whose values are computed.
        cost: The price of each step requested.
        may_skip: Whether the policy may act without lookahead.
        only: For fixed batching with an infinite horizon, the one length allowed at each step.
        signals: What a partial window shows, or None if windows are whole.
    """

    lengths: list[range]
    cost: float = 0.0
    may_skip: bool = False
    only: tuple[int, ...] = ()
    signals: Signals | None = None

    @property
    def width(self) -> int:
        return max(map(len, self.lengths))

    @property
    def longest(self) -> int:
        return max(offered[-1] for offered in self.lengths if offered)


def check_plan_size(*shape: int) -> None:
    limits.PLAN.check(math.prod(shape), "the plan", "use fewer states, steps or lookahead")


def backward_induction(
    mdp: TabularMDP,
    choices: BatchChoices,
    expectation: Expectation,
    steps: Iterable[int] | None = None,
) -> Plan:
    """V*_h(s) = max over B of E_I[Q*(s, B; I, V*_{h+B})] − cost·B, for h = H−1 down to 0."""
    if not objective_of(mdp).is_finite:
        return _infinite_horizon_plan(mdp, choices, expectation)
    horizon = mdp.horizon
    n_states = mdp.n_states
    values = np.zeros((horizon + 1, n_states))
    batch_lengths = np.zeros((horizon, n_states), np.int32)
    blind_actions = np.empty((horizon, n_states), np.int32)
    q_values = np.full((horizon, n_states, choices.width), np.nan)
    backup = MarkovBackup(mdp)
    for h in reversed(range(horizon)) if steps is None else steps:
        backup(h, values[h + 1], values[h], blind_actions[h])
        if not choices.lengths[h]:
            continue
        lengths = np.array(choices.lengths[h])
        markov_values = values[h].copy()
        q = q_values[h, :, : len(lengths)]
        q[:] = expectation(h, values, markov_values) - choices.cost * lengths
        values[h], batch_lengths[h] = _choose(
            q, lengths, markov_values if choices.may_skip else None, 0.0
        )
    value = float(np.sum(mdp.initial * values[0]))
    return Plan(
        value=value,
        stderr=0.0,
        exact=True,
        values=values,
        batch_lengths=batch_lengths,
        blind_actions=_allowed(mdp, blind_actions),
        q_values=q_values,
    )


def _infinite_horizon_plan(
    mdp: TabularMDP, choices: BatchChoices, expectation: Expectation
) -> Plan:
    """Repeat the backward pass over one period until the values converge.

    For an average reward, a batch that crosses k > 1 period ends counts for 1/k of its change in
    value, so that every choice is measured by its gain per period.
    """
    objective = objective_of(mdp)
    period = objective.period
    n_states = mdp.n_states
    reach = choices.longest if choices.width else 1
    backup = MarkovBackup(mdp)
    markov_actions = np.empty((period, n_states), np.int32)
    markov_values = np.empty((period, n_states))
    q_values = np.empty((period, n_states, choices.width))
    lengths = np.arange(1, choices.width + 1)
    periods_crossed = ((np.arange(period)[:, None] + lengths) // period).clip(1)

    def sweep(old: np.ndarray) -> np.ndarray:
        values = old[np.arange(period + reach) % period]
        for h in reversed(range(period, period + reach - 1)):
            expectation(h, values, values[h])  # a sampled one carries running values back
        for h in reversed(range(period)):
            backup(h, objective.discount * values[h + 1], markov_values[h], markov_actions[h])
            values[h] = markov_values[h]
            if not choices.width:
                continue
            q = q_values[h] = expectation(h, values, markov_values[h]) - choices.cost * lengths
            if objective.is_average:
                q = old[h, :, None] + (q - old[h, :, None]) / periods_crossed[h]
            best = q[:, choices.only[h] - 1] if choices.only else q.max(axis=1)
            values[h] = np.maximum(best, markov_values[h]) if choices.may_skip else best
        return values[:period]

    tolerance = getattr(expectation, "tolerance", None) or exact_tolerance(mdp)
    progress = getattr(expectation, "progress", False)
    start = np.zeros((period, n_states))
    if period == 1:
        start[0] = _policy_iteration_guess(backup, n_states, objective.discount, tolerance)
    values, period_gain = fixed_point(
        mdp, sweep, start, objective.period_tolerance(tolerance), progress
    )

    if objective.is_average:
        # Subtract the gain from every step, so that values at different steps can be compared.
        value = period_gain / period
        shift = value * np.arange(period)[:, None] - mdp.initial @ values[0]
        values = values + shift
        markov_values = markov_values + shift - period_gain
        q_values += shift[..., None] - period_gain * periods_crossed[:, None]
    else:
        value = float(mdp.initial @ values[0])

    batch_lengths = np.zeros((period, n_states), np.int32)
    if choices.only:
        batch_lengths[:] = np.array(choices.only)[:, None]
        q_values = np.take_along_axis(q_values, batch_lengths[..., None] - 1, 2)
    elif choices.width:
        for h in range(period):
            if_skipped = markov_values[h] if choices.may_skip else None
            _, batch_lengths[h] = _choose(q_values[h], lengths, if_skipped, 4 * tolerance)
    return Plan(
        value=value,
        stderr=0.0,
        exact=True,
        values=values,
        batch_lengths=batch_lengths,
        blind_actions=_allowed(mdp, markov_actions),
        q_values=q_values,
    )


def _policy_iteration_guess(
    backup: MarkovBackup, n_states: int, discount: float, tolerance: float
) -> np.ndarray:
    """A first guess by modified policy iteration, whose inner sweeps back up only one action."""
    values = np.zeros(n_states)
    best = np.empty(n_states)
    actions = np.empty(n_states, np.int32)
    for inner_sweeps in (4, 8, 12, 16, 24, 32, 32, 32, 32, 32):
        backup(0, discount * values, best, actions)
        change = best - values
        if np.ptp(change) <= (tolerance if discount == 1 else tolerance * (1 - discount)):
            break
        values = backup.follow(actions, best, discount, inner_sweeps)
    return best - best[0] if discount == 1 else best + change.mean() * discount / (1 - discount)


def exact_tolerance(mdp: TabularMDP) -> float:
    """The error allowed in an infinite-horizon value. It is smaller if all rewards are tiny."""
    # The first state usually shows that they are not, which saves a pass over the whole table.
    if np.abs(tables_of(mdp).outcomes[0, 0]["reward"]).max() >= 1:
        return _TOLERANCE
    largest = max(map(abs, mdp.reward_range))
    return _TOLERANCE * largest if 0 < largest < 1 else _TOLERANCE


def _choose(
    q: np.ndarray, lengths: np.ndarray, markov_values: np.ndarray | None, slack: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each state's value and batch length. A tie goes to the shortest, which commits least."""
    best = q.max(axis=1)
    good_enough = best - 1e-14 * np.abs(best) - slack
    column = (q >= good_enough[:, None]).argmax(axis=1)
    chosen = q[np.arange(len(q)), column]
    if markov_values is None:
        return chosen, lengths[column]
    looks = markov_values < good_enough
    return np.where(looks, chosen, markov_values), np.where(looks, lengths[column], 0)


def _allowed(mdp: TabularMDP, actions: np.ndarray) -> np.ndarray:
    substitutes = tables_of(mdp).substitutes
    if substitutes is None:
        return actions
    return substitutes[np.arange(mdp.n_states), actions].astype(np.int32)


def markov_plan(mdp: TabularMDP) -> Plan:
    """The optimal plan when no lookahead is on offer."""
    return backward_induction(mdp, BatchChoices([range(0)] * mdp.period), lambda *_: np.empty(0))
