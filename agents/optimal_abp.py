import gymnasium as gym

from lookahead_gym import planning
from lookahead_gym.agents._planned import PlannedAgent, cost_of, plan_for
from lookahead_gym.planning.plan_cache import reference_samples


class OptimalABP(PlannedAgent):
    """The optimal adaptive batching policy of the known model, allowing for `lookahead_cost`.

    Args:
        env: An environment with ``protocol="batched"``. Its model is read.
        samples: The planner's number of sample paths, if the model is too large to plan exactly. By
            default it is the regret meter's: from 4,096 to 262,144, depending on the model's size.
        seed: The seed of the episodes that `learn` plays.

    Attributes:
        plan: The `planning.Plan` that it plays.
    """

    def __init__(
        self, env: gym.Env, *, samples: int | None = None, seed: int | None = None
    ) -> None:
        super().__init__(env, seed)
        self.saved_arguments = {"samples": samples}
        lookahead = self._layout.lookahead
        if samples is None:
            samples = reference_samples(env.unwrapped.mdp, lookahead)  # type: ignore[attr-defined]
        options = {"samples": samples, **self._layout.sight}
        self._play(
            env, plan_for(env, planning.adaptive_batching, lookahead, cost_of(env), **options)
        )
