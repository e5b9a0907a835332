import gymnasium as gym

from lookahead_gym.agents._tabular.practical import PracticalLearner


class ALUCBPlus(PracticalLearner):
    """AL-UCB that uses all that a lookahead shows, with a practical bonus.

    One window is a sample for every shorter length and for every state inside it: whether a state
    is reachable depends only on earlier steps, which are independent of the later ones. Once a
    request has cost something, it weighs blind moves too. The paper's theorem does not cover it.
    """

    _looks = True

    def __init__(
        self,
        env: gym.Env,
        variance_scale: float = 0.25,
        range_scale: float = 0.1,
        *,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, variance_scale, range_scale, seed)
        self._replan()

    def _charged(self, cost: float) -> None:
        self._cost = max(cost, 0.0)
        self._samples.wanted[:, self._layout.lookahead :] = cost > 0
