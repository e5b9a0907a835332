import gymnasium as gym
import numpy as np

from lookahead_gym.agents._planned import RollingAgent
from lookahead_gym.envs.config import config_of
from lookahead_gym.model.window import Window
from lookahead_gym.planning.rolling.optimum import RollingOptimum


class OptimalRolling(RollingAgent):
    """The optimal policy with a rolling window, where `planning.optimal_rolling` can find it.

    Args:
        env: An environment with ``protocol="rolling"`` and exact windows. Its model is read.
        seed: The seed of the episodes that `learn` plays.

    Attributes:
        value: The policy's exact value.
    """

    needs_whole_windows = True
    may_refuse = True

    def __init__(self, env: gym.Env, *, seed: int | None = None) -> None:
        super().__init__(env, seed)
        problem = config_of(env).problem
        if problem.recordings or not self._layout.exact:
            raise ValueError(
                "OptimalRolling needs the model's own windows, so neither replay nor "
                "forecast_error; "
                "use Rollout or HedgedMPC"
            )
        self._optimum = RollingOptimum(problem.mdp, self._layout.lookahead, keeps=True)
        self.value = self._optimum.value

    def _actions(self, windows: Window, depths: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return self._optimum.actions(windows, depths, steps)
