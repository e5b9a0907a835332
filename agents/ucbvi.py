import gymnasium as gym
import numpy as np

from lookahead_gym.agents._tabular.practical import PracticalLearner


class UCBVI(PracticalLearner):
    """Optimistic value iteration without lookahead, with the bonus of `ALUCBPlus`.

    Args:
        env: An environment with ``protocol="batched"`` and a finite horizon.
        variance_scale: The weight of the bonus's variance term, which falls as 1/√n.
        range_scale: The weight of the bonus's range term, which falls as 1/n.
        seed: The seed of the episodes that `learn` plays.
    """

    needs_whole_windows = False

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
        """``[H, S, A]``: the optimistic Q of each action, with rewards mapped onto [0, 1]."""
        return self._tables.q[..., self._layout.lookahead :].copy()
