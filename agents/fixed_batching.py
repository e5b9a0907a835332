from collections.abc import Sequence

import gymnasium as gym

from lookahead_gym import planning
from lookahead_gym.agents._planned import PlannedAgent, cost_of, plan_for
from lookahead_gym.planning.planners import SAMPLES, batch_schedule


class FixedBatching(PlannedAgent):
    """The best policy of the known model whose batch lengths are fixed in advance.

    Args:
        env: An environment with ``protocol="batched"``. Its model is read.
        batch: The length of every batch in steps, or a sequence of lengths to use in turn. By
            default it is the environment's lookahead.
        samples: The planner's number of sample paths, if the model is too large to plan exactly.
        seed: The seed of the episodes that `learn` plays.

    Attributes:
        plan: The `planning.Plan` that it plays.
    """

    def __init__(
        self,
        env: gym.Env,
        batch: int | Sequence[int] | None = None,
        *,
        samples: int = SAMPLES,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed)
        lookahead = self._layout.lookahead
        lengths = batch_schedule(
            lookahead if batch is None else batch, self._layout.horizon, lookahead
        )
        self.saved_arguments = {"batch": lengths, "samples": samples}
        options = {"samples": samples, **self._layout.sight}
        self._play(env, plan_for(env, planning.fixed_batching, lengths, cost_of(env), **options))
