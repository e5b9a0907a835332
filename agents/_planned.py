"""Agents that play a plan of the known model."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, cast

import gymnasium as gym
import numpy as np

from lookahead_gym.agents._batches import batching_policy
from lookahead_gym.agents.base import TabularAgent
from lookahead_gym.envs.config import EnvAttributes
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.window import Window
from lookahead_gym.planning import Plan
from lookahead_gym.planning.plan_cache import shared_plan
from lookahead_gym.planning.rolling.hedging import HedgedPlanner
from lookahead_gym.planning.signals import signals_of


def plan_for(env: gym.Env, planner: Callable[..., Plan], *args: Any, **kwargs: Any) -> Plan:
    """The cached plan of the environment's model.

    A sampled plan uses the planner's seed and not the agent's, so that all agents and the regret
    meter hold the same values.
    """
    return shared_plan(planner, mdp_of(env), *args, **kwargs)


def cost_of(env: gym.Env) -> float:
    return cast(EnvAttributes, env.unwrapped).lookahead_cost


def mdp_of(env: gym.Env) -> TabularMDP:
    return cast(EnvAttributes, env.unwrapped).mdp


class PlannedAgent(TabularAgent):
    """A batching agent whose `plan` attribute is the `planning.Plan` that it plays."""

    knows_model = True
    plays_copies_at_once = True

    def _play(self, env: gym.Env, plan: Plan) -> None:
        self.plan = plan
        layout = self._layout
        hedged = None
        if layout.partial:
            signals = signals_of(mdp_of(env), layout.reveals, layout.hidden)
            hedged = HedgedPlanner(mdp_of(env), [0.0] * layout.lookahead, plan, signals)
        self._policy = batching_policy(layout, plan, hedged)

    def act(self, obs: Observation) -> np.ndarray:
        """Choose a request or an action.

        Args:
            obs: The environment's current observation.

        Returns:
            The pair (action, steps to request).
        """
        return self._policy.act(obs)

    def _predict_many(self, obs: Observation) -> np.ndarray:
        return self._policy.act(obs)


class RollingAgent(TabularAgent):
    """An agent with a rolling window that chooses the actions of any number of copies at once."""

    protocol = "rolling"
    knows_model = True
    plays_copies_at_once = True

    def act(self, obs: Observation) -> int:
        h, s, visible = self._layout.position(obs)
        windows = self._layout.window(obs).alone()
        action = self._actions(windows, np.array([visible], np.int32), np.array([h], np.int32))
        return self._layout.allowed_move(s, action.item())

    @abstractmethod
    def _actions(self, windows: Window, depths: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Each copy's action, which is 0 where its depth is 0."""

    def _predict_many(self, obs: Observation) -> np.ndarray:
        h, s, visible = self._layout.positions(obs)
        return self._layout.allowed_move(
            s, self._actions(self._layout.window(obs, h.shape), visible, h)
        )
