"""Building a `TabularMDP` from a step function's outcomes."""

from typing import Any, NamedTuple

import numpy as np

from lookahead_gym.model.mdp import TabularMDP, built
from lookahead_gym.model.outcomes import check_size, substitutes
from lookahead_gym.systems.dynamics.compiled import FORBIDDEN
from lookahead_gym.systems.dynamics.step_function import Dynamics


class TabulatedDynamics(NamedTuple):
    """Next states and rewards ``[inputs, S, A]``, and the allowed actions ``[S, A]``."""

    targets: np.ndarray
    rewards: np.ndarray
    allowed: np.ndarray


def check_listed(dynamics: Dynamics) -> None:
    if not dynamics.is_listed:
        raise ValueError(
            "a model or an environment needs listed states and actions, not an Interval; list "
            "them, or use fit and bench.backtest, which take one"
        )


def tabulated(dynamics: Dynamics, inputs: Any, steps: Any = 0) -> TabulatedDynamics:
    """Tabulate the outcomes. An action that is not allowed gets its state's first allowed one's."""
    check_listed(dynamics)
    check_size(len(inputs), len(dynamics.states), len(dynamics.actions))
    steps = np.zeros(len(inputs), np.int64) + steps
    outcomes = dynamics.outcomes(inputs, steps)
    allowed = dynamics.allowed(outcomes, inputs, steps)
    if dynamics.is_timed and ((outcomes.rewards != FORBIDDEN) != allowed).any():
        raise ValueError(
            "step returns None at some steps only, and a model's allowed actions cannot change "
            "with time; give the action a cost in place of None, or use fit and bench.backtest"
        )
    next_states, rewards = (each.transpose(0, 2, 1) for each in outcomes)
    if allowed.all():
        return TabulatedDynamics(next_states, rewards, allowed.T)
    played = slice(None), np.arange(len(dynamics.states))[:, None], substitutes(allowed.T)
    return TabulatedDynamics(next_states[played], rewards[played], allowed.T)


def model(
    dynamics: Dynamics,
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
        "initial": dynamics.states.numbers[dynamics.initial] * levels,
        "groups": "step",
        "allowed": allowed.repeat(levels, axis=0),
        "discount": discount,
        "terminal_values": dynamics.ending(terminal_values).repeat(levels),
    }
    return built(arguments | dynamics.names(levels))
