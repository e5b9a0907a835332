"""The bonus and replanning schedule that `ALUCBPlus` and `UCBVI` share."""

import gymnasium as gym

from agents._optimistic import Bonus, OptimisticLearner
from lookahead_gym import _checks

_GROWTH = 1.02
_WORK_A_MOVE = 500  # of replanning: a tenth or so of what the move itself costs


class PracticalLearner(OptimisticLearner):
    """The bonus is variance_scale·sqrt(w·Var/n) + range_scale·w·(H − h − mean)/n.

    The second term is what an outcome not yet seen could add. Measured from the mean and not from
    0, it stays small where one rare penalty stretches the range of the rewards. The weight
    w = 1 + ln(N/n) grows for an option sampled far less than its state's favourite (N times), so
    that a few unlucky first samples do not bury it for good.
    """

    def __init__(
        self, env: gym.Env, variance_scale: float, range_scale: float, seed: int | None
    ) -> None:
        super().__init__(env, seed, blind_moves=True)
        self._variance_scale = _checks.number("variance_scale", variance_scale, 0, 1e100)
        self._range_scale = _checks.number("range_scale", range_scale, 0, 1e100)
        self._arguments = {"variance_scale": self._variance_scale, "range_scale": self._range_scale}

    def _plan_is_due(self) -> bool:
        """When the episodes have grown by 2%, or sooner if the moves since have paid for it.

        Either way time is near linear in the episodes, even if no two frontiers are equal.
        """
        moves = (self.episodes - self._planned_at) * self._layout.horizon
        paid_for = moves * _WORK_A_MOVE >= self._samples.replanning_work
        return paid_for or self.episodes >= _GROWTH * self._planned_at

    def _bonus(self) -> Bonus:
        return Bonus(self._variance_scale**2, headroom=self._range_scale, neglect=1.0)
