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
    """MPC that knows the environment's `forecast_error`, and trusts each step only that far.

    It is optimal at ℓ = 1, is `MPC` with no error, and is `OptimalMarkov` at an error of 1.
    Under `reveals` and `hidden` it infers what it can of the rest. `samples` is passed to the
    planner.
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

    def _moves(self, windows: Window, depths: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return self._hedged.moves(windows, depths, steps)
