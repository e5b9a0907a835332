"""The bonus and replanning schedule that `ALUCBPlus` and `UCBVI` share."""

import gymnasium as gym

from agents._optimistic import OptimisticLearner
from lookahead_gym import _checks


class PracticalLearner(OptimisticLearner):
    """The bonus is variance_scale·sqrt(Var/n) + range_scale·(H − h − mean)/n.

    The second term is what an outcome not yet seen could add. Measured from the mean and not from
    0, it stays small where one rare penalty stretches the range of the rewards.

    Replanning waits until the episodes have grown by 2%, so all replans together cost some fifty
    times the last one, even if no two frontiers are equal.
    """

    _replan_growth = 0.02

    def __init__(
        self, env: gym.Env, variance_scale: float, range_scale: float, seed: int | None
    ) -> None:
        super().__init__(env, seed, blind_moves=True)
        self._variance_scale = _checks.number("variance_scale", variance_scale, 0, 1e100)
        self._range_scale = _checks.number("range_scale", range_scale, 0, 1e100)
        self._arguments = {"variance_scale": self._variance_scale, "range_scale": self._range_scale}

    def _bonus(self) -> tuple[float, float, float]:
        return self._variance_scale**2, 0.0, self._range_scale
