import gymnasium as gym

from lookahead_gym import planning
from lookahead_gym.agents._planned import PlannedAgent, plan_for


class OptimalMarkov(PlannedAgent):
    """The optimal policy of the known model without lookahead.

    Args:
        env: An environment with ``protocol="batched"``. Its model is read.
        seed: The seed of the episodes that `learn` plays.

    Attributes:
        plan: The `planning.Plan` that it plays.
    """

    def __init__(self, env: gym.Env, *, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._play(env, plan_for(env, planning.markov))
