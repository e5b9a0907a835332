"""Agents that play a plan of the known model."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from lookahead_gym.agents._batches import PlannedBatches
from lookahead_gym.agents.base import Agent
from lookahead_gym.model.layout import Observation
from lookahead_gym.model.window import Window
from lookahead_gym.planning import Plan
from lookahead_gym.planning.plan_cache import shared_plan
from lookahead_gym.planning.rolling.hedging import HedgedPlanner
from lookahead_gym.planning.signals import signals_of


def plan_for(env: Any, planner: Callable[..., Plan], *args: Any, **kwargs: Any) -> Plan:
    """The plan of `env`'s model. Sampled plans use the planner's seed and not the agent's, so
    that all agents and the regret meter hold the same values."""
    return shared_plan(planner, env.unwrapped.mdp, *args, **kwargs)


def cost_of(env: Any) -> float:
    return env.unwrapped.lookahead_cost


class PlannedAgent(Agent):
    """A batching agent whose `plan` attribute is the `planning.Plan` that it plays."""

    knows_model = True

    def _play(self, env: Any, plan: Plan) -> None:
        self.plan = plan
        layout = self._layout
        hedged = None
        if layout.partial:
            signals = signals_of(env.unwrapped.mdp, layout.reveals, layout.hidden)
            hedged = HedgedPlanner(env.unwrapped.mdp, [0.0] * layout.lookahead, plan, signals)
        self._policy = PlannedBatches(layout, plan, hedged)

    def act(self, obs: Observation) -> np.ndarray:
        return self._policy.act(obs)

    def _predict_many(self, obs: Observation) -> np.ndarray:
        return self._policy.act(obs) if self._is_ours else super()._predict_many(obs)


class RollingAgent(Agent):
    """An agent with a rolling window that chooses the moves of any number of copies at once."""

    protocol = "rolling"
    knows_model = True

    def act(self, obs: Observation) -> int:
        h, s, visible = self._layout.position(obs)
        windows = self._layout.window(obs).alone()
        action = self._moves(windows, np.array([visible], np.int32), np.array([h], np.int32))
        return self._layout.allowed_move(s, action.item())

    @abstractmethod
    def _moves(self, windows: Window, depths: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """0 where the depth is 0."""

    def _predict_many(self, obs: Observation) -> np.ndarray:
        if not self._is_ours:
            return super()._predict_many(obs)
        h, s, visible = self._layout.positions(obs)
        return self._layout.allowed_move(
            s, self._moves(self._layout.window(obs, h.shape), visible, h)
        )
