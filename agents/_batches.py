"""Playing a batching plan, with whole or partial windows."""

import numpy as np

from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.layout import Layout, is_batch
from lookahead_gym.planning import Plan
from lookahead_gym.planning.rolling.hedging import HedgedPlanner
from lookahead_gym.toolkit import BatchPolicy
from lookahead_gym.toolkit.policy import batch_actions


class HedgedBatchPolicy:
    """Requests batches as the plan says, and lets `hedged` choose the actions inside them."""

    def __init__(self, layout: Layout, plan: Plan, hedged: HedgedPlanner) -> None:
        self._layout = layout
        self._plan = plan
        self._hedged = hedged

    def act(self, obs: Observation) -> np.ndarray:
        h, s, remaining, windows = self._layout.of_copies(obs)
        inside = self._hedged.actions(windows, remaining, h)
        plan = self._plan
        actions = batch_actions(
            self._layout, plan.batch_lengths, plan.blind_actions, h, s, remaining, inside
        )
        return actions if is_batch(obs) else actions[0]


def batching_policy(
    layout: Layout, plan: Plan, hedged: HedgedPlanner | None
) -> BatchPolicy | HedgedBatchPolicy:
    """The policy that plays `plan`. Windows that are partial or can be wrong need `hedged`."""
    if hedged:
        return HedgedBatchPolicy(layout, plan, hedged)
    # Shared plans are read-only, and Numba would compile its kernels again for such arrays.
    return BatchPolicy(layout, plan.values.copy(), plan.batch_lengths, plan.blind_actions)
