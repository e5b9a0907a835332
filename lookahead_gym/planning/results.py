"""What the planners return."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Estimate:
    """A policy's value, computed exactly or from samples.

    Args:
        value: The expected return. With an infinite horizon it is the discounted sum or, at a
            discount of 1, the average reward per step.
        stderr: The standard error of `value`, which is 0 if it is exact.
        exact: Whether it was computed without sampling.
    """

    value: float
    stderr: float
    exact: bool


@dataclass(frozen=True, eq=False)
class Plan(Estimate):
    """An optimal policy and its values.

    With an infinite horizon, the tables have one row for each step of the period. For an average
    reward they hold relative values.

    Args:
        value: The expected return. With an infinite horizon it is the discounted sum or, at a
            discount of 1, the average reward per step.
        stderr: The standard error of `value`, which is 0 if it is exact.
        exact: Whether it was computed without sampling.
        values: ``[H+1, S]``, the value of being between batches at step h in state s.
        batch_lengths: ``[H, S]``, the number of steps to request there. At 0 the policy acts
            without lookahead.
        blind_actions: ``[H, S]``, the best action without lookahead.
        q_values: ``[H, S, n]``. From `adaptive_batching`, column B − 1 is the paper's Q*_h(s, B)
            less the cost of the request, and NaN where B > H − h. `fixed_batching` gives one
            column, for its one choice, and `markov` none.
    """

    values: np.ndarray = field(repr=False)
    batch_lengths: np.ndarray = field(repr=False)
    blind_actions: np.ndarray = field(repr=False)
    q_values: np.ndarray = field(repr=False)


@dataclass(frozen=True, eq=False)
class Bounds:
    """A lower and an upper bound on the optimal value with a rolling window.

    Args:
        lower: The value of a policy that sees only its window.
        upper: A value that no such policy can beat.
        gap: Their difference. It is estimated on common random numbers, so its standard error is
            far smaller than either bound's.
    """

    lower: Estimate
    upper: Estimate
    gap: Estimate
