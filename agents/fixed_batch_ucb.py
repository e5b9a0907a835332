from collections.abc import Sequence

import gymnasium as gym
import numpy as np

from lookahead_gym.agents.al_ucb import ALUCB
from lookahead_gym.planning.planners import batch_schedule


class FixedBatchUCB(ALUCB):
    """AL-UCB restricted to batch lengths that are fixed in advance.

    Args:
        env: An environment with ``protocol="batched"``, a finite horizon and whole windows.
        batch: The length of every batch in steps, or a sequence of lengths to use in turn. By
            default it is the environment's lookahead.
        delta: The probability with which the regret bound may fail.
        bonus_scale: A factor on the exploration bonus.
        seed: The seed of the episodes that `learn` plays.
    """

    def __init__(
        self,
        env: gym.Env,
        batch: int | Sequence[int] | None = None,
        delta: float = 0.1,
        bonus_scale: float = 1.0,
        *,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, delta, bonus_scale, seed=seed)
        lookahead = self._layout.lookahead
        lengths = batch_schedule(
            lookahead if batch is None else batch, self._layout.horizon, lookahead
        )
        self.saved_arguments["batch"] = lengths
        to_batch_end = np.concatenate([np.arange(length, 0, -1) for length in lengths])
        self._samples.wanted = np.arange(1, lookahead + 1) == to_batch_end[:, None]
        self._tables.q[...] = np.nan
        self._replan()
