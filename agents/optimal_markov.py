import gymnasium as gym

from lookahead_gym import planning
from lookahead_gym.agents._planned import PlannedAgent, plan_for


class OptimalMarkov(PlannedAgent):
    """The best policy of the known model that never looks ahead."""

    def __init__(self, env: gym.Env, *, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._play(env, plan_for(env, planning.markov))
