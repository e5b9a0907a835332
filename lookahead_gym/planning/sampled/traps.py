"""Sets of states that only rare transitions leave, under an average reward.

Samples that draw none of those transitions make a chain whose average reward depends on where it
starts, and which has no fixed point. So those transitions are always counted exactly.
"""

from typing import NamedTuple

import numpy as np

from lookahead_gym.model.mdp import TabularMDP, changed, objective_of, tables_of
from lookahead_gym.model.tables import field
from lookahead_gym.planning.chains import TRANSIENT, closed_classes
from lookahead_gym.planning.exact.one_step_plan import one_step_plan
from lookahead_gym.planning.fixed_point import StartDependentError


class Traps(NamedTuple):
    """Where a chain falls apart without its rare transitions.

    Attributes:
        regions: ``[P, S]``, its closed classes then, and `TRANSIENT` for the rest.
        exits: ``[P, S, A, K]``, marks the outcomes that leave one.
    """

    regions: np.ndarray
    exits: np.ndarray


def find_traps(mdp: TabularMDP, least: float) -> Traps | None:
    """None unless the outcomes that are less likely than `least` hold the chain together."""
    if not objective_of(mdp).is_average:
        return None
    outcomes = tables_of(mdp).outcomes
    probs = outcomes["probability"]
    common = np.where(probs >= np.minimum(least, probs.max(axis=3, keepdims=True)), probs, 0)
    without = _with(mdp, common / common.sum(axis=3, keepdims=True), 0.0)
    regions = closed_classes(without)
    following = np.roll(regions, -1, axis=0)
    steps = np.arange(len(regions))[:, None, None, None]
    own = regions[..., None, None]
    exits = (probs > 0) & (own != TRANSIENT) & (following[steps, outcomes["next_state"]] != own)
    if not exits.any():
        return None
    if regions.max() > 0:
        return Traps(regions, exits)
    try:
        one_step_plan(without, 0.0, midpoints=True)
    except StartDependentError:
        return Traps(regions, exits)
    return None


def most_gained(mdp: TabularMDP, bonuses: np.ndarray) -> float:
    """The most that rewards that are higher by `bonuses` ``[P, S]`` add to the average reward."""
    probs = tables_of(mdp).outcomes["probability"]
    try:
        raised, plain = (
            one_step_plan(each, 0.0, midpoints=True).value
            for each in (_with(mdp, probs, bonuses[..., None, None]), mdp)
        )
    except StartDependentError:  # which the bonuses may have brought about
        return float(bonuses.max())
    return max(raised - plain, 0.0)


def _with(mdp: TabularMDP, probs: np.ndarray, bonus: np.ndarray | float) -> TabularMDP:
    outcomes = tables_of(mdp).outcomes
    return changed(
        mdp,
        probs=probs,
        next_states=field(outcomes, "next_state"),
        rewards=field(outcomes, "reward") + bonus,
        reward_widths=field(outcomes, "width"),
    )
