"""The true optimum with a rolling lookahead."""

import math

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._base.limits import TooLargeError
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.planning.exact.realisations import Realisations, realisations
from lookahead_gym.planning.planners import checked_mdp
from lookahead_gym.planning.results import Estimate

_MOST_ENTRIES = 2**24  # in one step's table of values
_MOST_WORK = 2**27
_STEP_WORK = 2**14


def optimal_rolling(mdp: TabularMDP, lookahead: int) -> Estimate:
    """The best of all policies that always see the next `lookahead` steps.

    This is NP-hard, and is solved by dynamic programming over every possible window. A problem
    that is not tiny is refused at once with a `ValueError`.
    """
    horizon = checked_mdp(mdp).horizon
    lookahead = checks.integer("lookahead", lookahead, 1)
    steps = _list_steps(mdp, lookahead)
    if steps is None:
        raise TooLargeError(
            f"the problem is too large for optimal_rolling, which lists every possible window of "
            f"{lookahead} steps; rolling_bounds brackets its value"
        )

    # values[i, j_h, ..., j_{h+ℓ-1}]: the value in the i-th state, given the visible realisations.
    values = np.zeros((len(steps[-1].targets), 1))
    for h in reversed(range(horizon)):
        if h + lookahead < horizon:  # the window's last step is hidden from the step before
            unseen = steps[h + lookahead].probs
            values = values.reshape(len(values), -1, len(unseen)) @ unseen
        values = steps[h].best_move(values)
    for step in reversed(steps[:lookahead]):
        values = values.reshape(len(values), -1, len(step.probs)) @ step.probs
    return Estimate(float(mdp.initial[mdp.initial > 0] @ values[:, 0]), 0.0, True)


def _list_steps(mdp: TabularMDP, lookahead: int) -> list[Realisations] | None:
    """Each step's realisations at the states that can be met there, if all that is small."""
    states = np.flatnonzero(mdp.initial)
    steps: list[Realisations] = []
    work = 0
    for h in range(mdp.horizon):
        step = realisations(mdp, h, states, _MOST_ENTRIES // 64)
        if step is None:
            return None
        steps.append(step)
        window = steps[-lookahead:]
        cells = max(each.rewards[0].size for each in window)
        entries = cells * math.prod(len(each.probs) for each in window)
        work += entries + _STEP_WORK
        if entries > _MOST_ENTRIES or work > _MOST_WORK:
            return None
        states = step.targets
    return steps
