from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym import planning
from lookahead_gym.agents._planned import RollingAgent, plan_for
from lookahead_gym.model.window import Window
from lookahead_gym.planning.planners import SAMPLES
from lookahead_gym.planning.rolling.hedging import HedgedPlanner
from lookahead_gym.planning.signals import signals_of


class HedgedMPC(RollingAgent):
    """MPC for imperfect windows, which trusts each step as far as `forecast_error` allows.

    It is optimal at a lookahead of 1. With no error it equals `MPC`, and at an error of 1 it equals
    `OptimalMarkov`. Under `reveals` and `hidden` it infers what it can about the rest of the
    window.

    Args:
        env: An environment with ``protocol="rolling"``. Its model and forecast error are read.
        samples: The planner's number of sample paths, if the model is too large to plan exactly.
        seed: The seed of the episodes that `learn` plays.
    """

    def __init__(self, env: gym.Env, *, samples: int = SAMPLES, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self.saved_arguments = {"samples": samples}
        inner: Any = env.unwrapped
        layout = self._layout
        options = {"samples": samples, **self._layout.sight}
        plan = plan_for(env, planning.adaptive_batching, layout.lookahead, 0.0, **options)
        signals = signals_of(inner.mdp, layout.reveals, layout.hidden)
        self._hedged = HedgedPlanner(inner.mdp, inner.forecast_error, plan, signals)

    def _actions(self, windows: Window, depths: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return self._hedged.actions(windows, depths, steps)
