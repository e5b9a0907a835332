import math

import gymnasium as gym

from agents._optimistic import Bonus, OptimisticLearner
from lookahead_gym import _checks


class ALUCB(OptimisticLearner):
    """Adaptive Lookahead UCB. With its defaults, the paper's Algorithm 2 to the letter.

    It replans after every episode. Under ``feedback="full"`` each request is a sample for every
    length, as in the paper's paragraph on tightness. It takes lookahead to be free.

    Args:
        delta: the chance with which the regret bound may fail.
        bonus_scale: multiplies the bonus. The theorem needs 1; far less learns far sooner.
    """

    def __init__(
        self, env: gym.Env, delta: float = 0.1, bonus_scale: float = 1.0, *, seed: int | None = None
    ) -> None:
        super().__init__(env, seed)
        self._delta = _checks.number("delta", delta, 0, 1)
        if self._delta in (0, 1):
            raise ValueError(f"delta must lie strictly between 0 and 1, not {delta}")
        self._scale = _checks.number("bonus_scale", bonus_scale, 0, 1e100)
        self._arguments = {"delta": self._delta, "bonus_scale": self._scale}
        self._replan()

    def _bonus(self) -> Bonus:
        """The Bernstein bonus sqrt(8 Var L / n) + 11 H L / n, L = ln(18 S H ℓ k³ (k+1) / δ)."""
        S, H, lookahead = self._layout.n_states, self._layout.horizon, self._layout.lookahead
        k = self.episodes + 1
        L = math.log(18 * S * H * lookahead * k**3 * (k + 1) / self._delta)
        return Bonus(variance_factor=8 * L * self._scale**2, constant=11 * H * L * self._scale)
