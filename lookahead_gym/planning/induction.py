"""The paper's Bellman equations for batching policies, whoever supplies the expectations."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.planning.exact.blind import BlindBackup
from lookahead_gym.planning.results import Plan

# (h, values[H+1, S] filled from h+1 on, best blind values[S]) -> E_I[Q*(s, B; I, V)] as [S, n]
Expectation = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Choices:
    """What a policy between batches may do at each step."""

    lengths: list[range]  # the batch lengths on offer at step h
    cost: float = 0.0
    blind: bool = False

    @property
    def width(self) -> int:
        return max(map(len, self.lengths))

    @property
    def longest(self) -> int:
        return max(offered[-1] for offered in self.lengths if offered)


def check_plan_size(*shape: int) -> None:
    limits.PLAN.check(math.prod(shape), "the plan", "use fewer states, steps or lookahead")


def backward_induction(
    mdp: TabularMDP, choices: Choices, expectation: Expectation, steps: Iterable[int] | None = None
) -> Plan:
    """V*_h(s) = max over B of E_I[Q*(s, B; I, V*_{h+B})] − cost·B, for h = H−1 down to 0."""
    horizon, n_states = mdp.horizon, mdp.n_states
    values = np.zeros((horizon + 1, n_states))
    batch_lengths = np.zeros((horizon, n_states), np.int32)
    blind_actions = np.empty((horizon, n_states), np.int32)
    q_values = np.full((horizon, n_states, choices.width), np.nan)
    backup = BlindBackup(mdp)
    for h in reversed(range(horizon)) if steps is None else steps:
        backup(h, values[h + 1], values[h], blind_actions[h])
        if not choices.lengths[h]:
            continue
        lengths = np.array(choices.lengths[h])
        blind = values[h].copy()
        q = q_values[h, :, : len(lengths)]
        q[:] = expectation(h, values, blind) - choices.cost * lengths
        # Of the lengths that tie up to rounding, the shortest: it commits the least.
        best = q.max(axis=1)
        good_enough = best - 1e-14 * np.abs(best)
        column = (q >= good_enough[:, None]).argmax(axis=1)
        looks = blind < good_enough if choices.blind else True
        values[h] = np.where(looks, q[np.arange(n_states), column], blind)
        batch_lengths[h] = np.where(looks, lengths[column], 0)
    if (stand_ins := tables_of(mdp).stand_ins) is not None:
        blind_actions[:] = stand_ins[np.arange(n_states), blind_actions]
    value = float(np.sum(mdp.initial * values[0]))
    return Plan(value, 0.0, True, values, batch_lengths, blind_actions, q_values)


def markov_plan(mdp: TabularMDP) -> Plan:
    """Backward induction with no batch on offer."""
    return backward_induction(mdp, Choices([range(0)] * mdp.horizon), lambda *_: np.empty(0))
