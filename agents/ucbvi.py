import gymnasium as gym
import numpy as np

from lookahead_gym.agents._tabular.practical import PracticalLearner


class UCBVI(PracticalLearner):
    """Optimistic value iteration that never looks ahead, with the bonus of `ALUCBPlus`."""

    def __init__(
        self,
        env: gym.Env,
        variance_scale: float = 0.25,
        range_scale: float = 0.01,
        *,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, variance_scale, range_scale, seed)
        wanted = self._samples.wanted
        wanted[:] = np.arange(wanted.shape[1]) >= self._layout.lookahead
        self._replan()

    @property
    def q_values(self) -> np.ndarray:
        """``[H, S, A]``: the optimistic Q of each move, with rewards mapped onto [0, 1]."""
        return self._tables.q[..., self._layout.lookahead :].copy()
