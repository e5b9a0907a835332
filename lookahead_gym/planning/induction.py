"""The paper's Bellman equations for batching policies, whoever supplies the expectations."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.planning.exact.markov_backup import MarkovBackup
from lookahead_gym.planning.fixed_point import fixed_point
from lookahead_gym.planning.results import Plan
from lookahead_gym.planning.signals import Signals

_TOLERANCE = 5e-8

# (h, values[H+1, S] filled from h+1 on, best blind values[S]) -> E_I[Q*(s, B; I, V)] as [S, n].
# With no end, the steps and the values run on into the next periods, as far as a batch can reach.
Expectation = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class BatchChoices:
    """What a policy between batches may do at each step."""

    lengths: list[range]  # the batch lengths on offer at step h
    cost: float = 0.0
    blind: bool = False
    only: tuple[int, ...] = ()  # in a period, the one of those that may be taken at each step
    signals: Signals | None = None  # where a window shows only part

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
    if tables_of(mdp).endless:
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
            q, lengths, markov_values if choices.blind else None, 0.0
        )
    value = float(np.sum(mdp.initial * values[0]))
    return Plan(value, 0.0, True, values, batch_lengths, _allowed(mdp, blind_actions), q_values)


def _infinite_horizon_plan(
    mdp: TabularMDP, choices: BatchChoices, expectation: Expectation
) -> Plan:
    """The same pass over one period, from the next period's values, until they settle.

    With no discount, a batch that crosses k > 1 ends of periods counts for a k-th of its change, so
    that every choice is measured by what it gains a period.
    """
    period = mdp.period
    n_states = mdp.n_states
    discount = mdp.discount
    reach = choices.longest if choices.width else 1
    blind_actions = np.empty((period, n_states), np.int32)
    backup = MarkovBackup(mdp)
    markov_values = np.empty((period, n_states))
    q_values = np.empty((period, n_states, choices.width))
    lengths = np.arange(1, choices.width + 1)
    laps = (np.arange(period)[:, None] + lengths) // period

    def sweep(old: np.ndarray) -> np.ndarray:
        values = old[np.arange(period + reach) % period]
        for h in reversed(range(period, period + reach - 1)):
            expectation(h, values, values[h])
        for h in reversed(range(period)):
            backup(h, discount * values[h + 1], markov_values[h], blind_actions[h])
            values[h] = markov_values[h]
            if choices.width:
                q = q_values[h] = expectation(h, values, markov_values[h]) - choices.cost * lengths
                if discount == 1:
                    q = old[h, :, None] + (q - old[h, :, None]) / laps[h].clip(1)
                best = q[:, choices.only[h] - 1] if choices.only else q.max(axis=1)
                values[h] = np.maximum(best, markov_values[h]) if choices.blind else best
        return values[:period]

    tolerance = getattr(expectation, "tolerance", None) or exact_tolerance(mdp)
    start = np.zeros((period, n_states))
    if period == 1:
        start[0] = _policy_iteration_guess(backup, n_states, discount, tolerance)
    slack = tolerance * period ** (discount == 1)
    progress = getattr(expectation, "progress", False)
    values, rise = fixed_point(sweep, start, discount, slack, progress)
    # From here on each move is charged the gain, so that values at any steps can be compared.
    gain = rise / period
    steps = np.arange(period)[:, None]
    shift = gain * steps - (mdp.initial @ values[0] if discount == 1 else 0.0)
    values = values + shift
    markov_values = markov_values + shift - rise
    q_values += (shift[..., None] - rise * laps.clip(1)[:, None]) if choices.width else 0
    batch_lengths = np.zeros((period, n_states), np.int32)
    if choices.only:
        batch_lengths[:] = np.array(choices.only)[:, None]
        q_values = np.take_along_axis(q_values, batch_lengths[..., None] - 1, 2)
    elif choices.width:
        for h in range(period):
            rival = markov_values[h] if choices.blind else None
            batch_lengths[h] = _choose(q_values[h], lengths, rival, 4 * tolerance)[1]
    value = gain if discount == 1 else float(mdp.initial @ values[0])
    return Plan(value, 0.0, True, values, batch_lengths, _allowed(mdp, blind_actions), q_values)


def _policy_iteration_guess(
    backup: MarkovBackup, n_states: int, discount: float, tolerance: float
) -> np.ndarray:
    """A first guess by modified policy iteration, whose sweeps try one action in place of all."""
    values = np.zeros(n_states)
    best = np.empty(n_states)
    actions = np.empty(n_states, np.int32)
    for moves in (4, 8, 12, 16, 24, 32, 32, 32, 32, 32):
        backup(0, discount * values, best, actions)
        change = best - values
        if np.ptp(change) <= tolerance * (1 - discount or 1):
            break
        values = backup.follow(actions, best, discount, moves)
    return best - best[0] if discount == 1 else best + change.mean() * discount / (1 - discount)


def exact_tolerance(mdp: TabularMDP) -> float:
    """Of an endless problem's value. The first state's rewards tell whether all are tiny."""
    size = np.abs(tables_of(mdp).outcomes[0, 0]["reward"]).max()
    return _TOLERANCE * min(1.0, size if size >= 1 else max(map(abs, mdp.reward_range)) or 1.0)


def _choose(
    q: np.ndarray, lengths: np.ndarray, markov_values: np.ndarray | None, slack: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each state's value and length. Of those that tie, the shortest: it commits the least."""
    best = q.max(axis=1)
    good_enough = best - 1e-14 * np.abs(best) - slack
    column = (q >= good_enough[:, None]).argmax(axis=1)
    chosen = q[np.arange(len(q)), column]
    if markov_values is None:
        return chosen, lengths[column]
    return np.where(markov_values < good_enough, chosen, markov_values), np.where(
        markov_values < good_enough, lengths[column], 0
    )


def _allowed(mdp: TabularMDP, actions: np.ndarray) -> np.ndarray:
    substitutes = tables_of(mdp).substitutes
    return (
        actions
        if substitutes is None
        else substitutes[np.arange(mdp.n_states), actions].astype(np.int32)
    )


def markov_plan(mdp: TabularMDP) -> Plan:
    """Backward induction with no batch on offer."""
    return backward_induction(mdp, BatchChoices([range(0)] * mdp.period), lambda *_: np.empty(0))
