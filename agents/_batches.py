"""Playing a batching plan, whatever its windows show."""

import dataclasses

import numpy as np

from lookahead_gym.model.layout import Layout, Observation, is_batch
from lookahead_gym.planning import Plan
from lookahead_gym.planning.rolling.hedging import HedgedPlanner
from lookahead_gym.toolkit import BatchPolicy


class PlannedBatches:
    """A `BatchPolicy`. Given `hedged`, that chooses the moves inside a batch."""

    def __init__(self, layout: Layout, plan: Plan, hedged: HedgedPlanner | None) -> None:
        self._layout = layout
        self._hedged = hedged
        tables = map(np.array, (plan.values, plan.batch_lengths, plan.blind_actions))
        whole = dataclasses.replace(layout, reveals="both", hidden=0.0)
        vars(whole)["shape"] = layout.shape
        self._policy = BatchPolicy(whole, *tables)

    def act(self, obs: Observation) -> np.ndarray:
        if self._hedged is None:
            return self._policy.act(obs)
        h, s, remaining, windows = self._layout.of_copies(obs)
        actions = self._policy.act({**obs, "remaining": 0 * obs["remaining"]}).reshape(-1, 2)
        moves = self._layout.allowed_move(s, self._hedged.moves(windows, remaining, h))
        actions[remaining > 0] = np.column_stack([moves, 0 * moves])[remaining > 0]
        return actions if is_batch(obs) else actions[0]
