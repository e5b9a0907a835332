"""Playing a learnt model, with the planners' own machinery."""

import dataclasses
import functools

import numpy as np

from lookahead_gym.agents._batches import batching_policy
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.layout import Layout, is_batch
from lookahead_gym.model.mdp import TabularMDP, objective_of
from lookahead_gym.planning import Plan
from lookahead_gym.planning.rolling.hedging import HedgedPlanner
from lookahead_gym.planning.rolling.rollout import improved_actions
from lookahead_gym.planning.rolling.tail_scenarios import TailScenarios
from lookahead_gym.planning.signals import signals_of


class ModelPolicy:
    """Plays a model's plan as the agents that know the model do.

    Under the batched protocol it acts as `OptimalABP`. With a rolling window it acts as `Rollout`,
    or as `HedgedMPC` if the window is partial or can be wrong.
    """

    def __init__(
        self, layout: Layout, mdp: TabularMDP, plan: Plan, errors: np.ndarray, tail_samples: int
    ) -> None:
        self._layout = layout
        self.mdp = mdp
        self.plan = plan
        self.errors = errors
        self._tail_samples = tail_samples
        self._hedged = None
        self._batches = None
        if errors[-1] or layout.partial:
            signals = signals_of(mdp, layout.reveals, layout.hidden)
            self._hedged = HedgedPlanner(mdp, errors.tolist(), plan, signals)
        if layout.protocol == "batched":
            layout = dataclasses.replace(layout, discount=objective_of(mdp).discount)
            self._batches = batching_policy(layout, plan, self._hedged)

    def act(self, obs: Observation) -> np.ndarray:
        """For one observation or a batch."""
        if self._batches:
            return self._batches.act(obs)
        h, s, remaining, windows = self._layout.of_copies(obs)
        if self._hedged:
            chosen = self._hedged.actions(windows, remaining, h)
        else:
            chosen = improved_actions(self._tails, windows, remaining, h)
        actions = self._layout.allowed_move(s, chosen)
        return actions if is_batch(obs) else actions[0]

    @functools.cached_property
    def _tails(self) -> TailScenarios:
        return TailScenarios(
            mdp=self.mdp,
            plan=self.plan,
            lookahead=self._layout.lookahead,
            samples=self._tail_samples,
            seed=0,
            most_listed=0,
        )
