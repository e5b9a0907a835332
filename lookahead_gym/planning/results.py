"""What the planners return."""

from dataclasses import dataclass, field

import numpy as np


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
