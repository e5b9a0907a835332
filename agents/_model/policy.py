"""Playing a learnt model, with the planners' own machinery."""

import functools

import numpy as np

from lookahead_gym.model.layout import Layout, Observation, is_batch
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.planning import Plan
from lookahead_gym.planning.rolling.hedging import Hedge, hedged_moves, new_hedge
from lookahead_gym.planning.rolling.rollout import improved_moves
from lookahead_gym.planning.rolling.tail_scenarios import Tails
from lookahead_gym.toolkit import BatchPolicy


class ModelPolicy:
    """Acts as `OptimalABP`, as `Rollout` if the window rolls, or as `HedgedMPC` if it errs."""

    def __init__(
        self, layout: Layout, mdp: TabularMDP, plan: Plan, errors: np.ndarray, tail_samples: int
    ) -> None:
        self._layout, self.mdp, self.plan, self.errors = layout, mdp, plan, errors
        self._tail_samples = tail_samples
        self._batches = None
        if layout.protocol == "batched":
            self._batches = BatchPolicy(layout, plan.values, plan.batch_lengths, plan.blind_actions)
        self._hedges = bool(errors[-1])

    def act(self, obs: Observation) -> np.ndarray:
        """For one observation or a batch."""
        layout = self._layout
        if self._batches and not self._hedges:
            return self._batches.act(obs)
        if many := is_batch(obs):
            h, s, left = layout.positions(obs)
            windows = layout.window(obs, h.shape)
        else:
            h, s, left = np.array(layout.position(obs), np.int32)[:, None]
            windows = layout.window(obs).alone()
        moves = (
            hedged_moves(self._hedge, windows, left, h)
            if self._hedges
            else improved_moves(self._tails, windows, left, h)
        )
        actions = layout.allowed_move(s, moves)
        if self._batches:
            planned = self._batches.act(obs).reshape(-1, 2)
            planned[left > 0, 0] = actions[left > 0]
            actions = planned
        return actions if many else actions[0]

    @functools.cached_property
    def _hedge(self) -> Hedge:
        return new_hedge(self.mdp, self.errors.tolist(), self.plan.values)

    @functools.cached_property
    def _tails(self) -> Tails:
        return Tails(
            self.mdp, self.plan, self._layout.lookahead, self._tail_samples, 0, most_listed=0
        )
