"""What the planners return."""

from dataclasses import dataclass, field

import numpy as np

from lookahead_gym.model.mdp import TabularMDP, tables_of


@dataclass(frozen=True, eq=False)
class Estimate:
    """An expected return, with the standard error of the whole recursion (0 when exact)."""

    value: float
    stderr: float
    exact: bool


@dataclass(frozen=True, eq=False)
class Plan(Estimate):
    """An optimal policy and its values.

    Attributes:
        values: ``[H+1, S]``, the value of being between batches at step h in state s.
        batch_lengths: ``[H, S]``, the steps to request there; 0 means a blind move.
        blind_actions: ``[H, S]``, the best move to make without looking.
        q_values: ``[H, S, n]``. From `adaptive_batching`, column B−1 is the paper's Q*_h(s, B)
            less the request's cost, NaN where B > H − h. `fixed_batching` has one column, for
            its one choice, and `markov` none.

    With no end the tables are ``[P, S]``, and `value` is the discounted sum. With no discount it is
    the average reward a move, and the tables' values are what is earned over that.
    """

    values: np.ndarray = field(repr=False)
    batch_lengths: np.ndarray = field(repr=False)
    blind_actions: np.ndarray = field(repr=False)
    q_values: np.ndarray = field(repr=False)


@dataclass(frozen=True, eq=False)
class Bounds:
    """A policy's value, a value that no policy beats, and their difference in the same worlds."""

    lower: Estimate
    upper: Estimate
    gap: Estimate


def gain_of(mdp: TabularMDP, plan: Plan) -> float:
    """What a plan's values charge each move: its average reward, where it is measured by that."""
    return plan.value if tables_of(mdp).endless and mdp.discount == 1 else 0.0
