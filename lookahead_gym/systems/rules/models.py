"""A rule's tables as a `TabularMDP`."""

from typing import Any, NamedTuple

import numpy as np

from lookahead_gym.model.mdp import TabularMDP, built
from lookahead_gym.model.outcomes import check_size, stand_ins
from lookahead_gym.systems.rules.compiled import FORBIDDEN
from lookahead_gym.systems.rules.rule import Rule


class Tabulated(NamedTuple):
    """Next states and rewards ``[inputs, S, A]``, and the allowed actions ``[S, A]``."""

    targets: np.ndarray
    rewards: np.ndarray
    allowed: np.ndarray


def check_listed(rule: Rule) -> None:
    if not rule.is_listed:
        raise ValueError(
            "a model or an environment needs listed states and actions, not an Interval; list "
            "them, or use fit and bench.backtest, which take one"
        )


def tabulated(rule: Rule, inputs: Any, steps: Any = 0) -> Tabulated:
    """An action that is not allowed has the moves of its state's first allowed one."""
    check_listed(rule)
    check_size(len(inputs), len(rule.states), len(rule.actions))
    steps = np.zeros(len(inputs), np.int64) + steps
    moves = rule.moves(inputs, steps)
    allowed = rule.allowed(moves, inputs, steps)
    if rule.is_timed and ((moves.rewards != FORBIDDEN) != allowed).any():
        raise ValueError(
            "step returns None at some steps only, and a model's allowed actions cannot change "
            "with time; give the action a cost in place of None, or use fit and bench.backtest"
        )
    targets, rewards = (each.transpose(0, 2, 1) for each in moves)
    if allowed.all():
        return Tabulated(targets, rewards, allowed.T)
    cells = slice(None), np.arange(len(rule.states))[:, None], stand_ins(allowed.T)
    return Tabulated(targets[cells], rewards[cells], allowed.T)


def model(
    rule: Rule,
    tables: list[np.ndarray],
    allowed: np.ndarray,
    horizon: Any,
    levels: int,
    discount: float,
    terminal_values: Any,
) -> TabularMDP:
    """From probs, next states and rewards. State s·levels + i is state s at input level i."""
    arguments = dict(zip(("probs", "next_states", "rewards"), tables, strict=True)) | {
        "horizon": horizon,
        "initial": rule.states.numbers[rule.initial] * levels,
        "groups": "step",
        "allowed": allowed.repeat(levels, axis=0),
        "discount": discount,
        "terminal_values": rule.ending(terminal_values).repeat(levels),
    }
    return built(arguments | rule.names(levels))
