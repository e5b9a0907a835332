import gymnasium as gym

from lookahead_gym.agents._tabular.practical import PracticalLearner


class ALUCBPlus(PracticalLearner):
    """AL-UCB with a practical bonus, which uses everything that a window shows.

    One window is a sample for every shorter length and for every state inside it. This is unbiased,
    because whether a state is reachable depends only on earlier steps. Once a request has cost
    something, it also considers acting without lookahead. The paper's theorem does not cover it.

    Args:
        env: An environment with ``protocol="batched"``, a finite horizon and whole windows.
        variance_scale: The weight of the bonus's variance term, which falls as 1/√n.
        range_scale: The weight of the bonus's range term, which falls as 1/n.
        seed: The seed of the episodes that `learn` plays.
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
