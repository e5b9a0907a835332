"""How optimistic to be with an infinite horizon, where a reward that repeats is worth any amount.

An unseen pair is paid once and then leads to the most familiar state, so that its value stays
within a bounded distance of the values that have been seen.
"""

import numpy as np

from lookahead_gym.agents._model.counts import OutcomeCounts
from lookahead_gym.agents._model.tables import Bonus
from lookahead_gym.model.layout import Layout

_OPTIMISTIC_STEPS = 20  # an unseen state is worth this many steps at the highest reward
_CAUTION = 1.0  # standard errors; or the final policy would chase a few lucky samples
_LEAST_ROOM = 0.002  # of the range of the rewards


def optimistic(layout: Layout, tally: OutcomeCounts, scale: float, segments: int) -> Bonus:
    """The bonus, in proportion to what a step could earn above what the usual states offer.

    The whole range of the rewards would be far too much where some action is ruinous.
    """
    counts = tally.counts[-1].sum(axis=1)
    means = (tally.counts[-1] * tally.rewards).sum(axis=1) / counts.clip(1)
    best = np.where(counts > 0, means, layout.low).reshape(layout.n_states, -1).max(axis=1)
    visits = _visits(layout, tally)
    usual = layout.low
    if visits.any():
        usual = float(np.quantile(best, 0.5, weights=visits, method="inverted_cdf"))
    room = max(layout.high - usual, _LEAST_ROOM * (layout.high - layout.low))
    return Bonus(
        unseen=layout.high + _OPTIMISTIC_STEPS * room,
        scale=scale * room,
        episodes=segments,
        home=int(visits.argmax()),
        most=room,
    )


def pessimistic(layout: Layout, tally: OutcomeCounts, values: np.ndarray) -> Bonus:
    """No bonus. An unseen state is no better than the worst seen, by these `values` ``[P, S]``."""
    visits = _visits(layout, tally)
    span = float(np.ptp(values[:, visits > 0])) if visits.any() else 0.0
    return Bonus(unseen=layout.low - span, home=int(visits.argmax()), caution=_CAUTION)


def _visits(layout: Layout, tally: OutcomeCounts) -> np.ndarray:
    return tally.counts[-1].reshape(layout.n_states, -1).sum(axis=1)
