import gymnasium as gym
import numpy as np

from lookahead_gym import planning
from lookahead_gym._base import checks, limits
from lookahead_gym.agents._planned import RollingAgent, plan_for
from lookahead_gym.model.window import Window
from lookahead_gym.planning.planners import SAMPLES
from lookahead_gym.planning.rolling.rollout import improved_actions
from lookahead_gym.planning.rolling.tail_scenarios import TailScenarios


class Rollout(RollingAgent):
    """One step of policy improvement on the optimal adaptive batching policy.

    It considers each way to take b ≥ 1 visible steps, and then to start a batch that covers the
    rest of the window and t more steps. It plays the first action of the best. A batch is at most ℓ
    steps long, so b ≥ t. Delaying a batch never helps, so only b = max(t, 1) needs to be tried.

    Args:
        env: An environment with ``protocol="rolling"``. Its model is read.
        tail_samples: The number of scenarios for the unseen steps, if there are too many to
            enumerate.
        samples: The planner's number of sample paths, if the model is too large to plan exactly.
        seed: The seed of the scenarios, and of the episodes that `learn` plays.
    """

    needs_whole_windows = True

    def __init__(
        self,
        env: gym.Env,
        *,
        tail_samples: int = 256,
        samples: int = SAMPLES,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed)
        lookahead, width, n_actions = self._layout.shape
        tail_samples = checks.integer("tail_samples", tail_samples, 1)
        ends = min(self._layout.n_states, width * n_actions)
        limits.PLAN.check(
            ends * (lookahead + 1) * tail_samples, "the tail", "use fewer tail_samples"
        )
        self.saved_arguments = {"tail_samples": tail_samples, "samples": samples}
        plan = plan_for(env, planning.adaptive_batching, lookahead, 0.0, samples=samples)
        mdp = env.unwrapped.mdp  # type: ignore[attr-defined]
        self._tails = TailScenarios(
            mdp=mdp, plan=plan, lookahead=lookahead, samples=tail_samples, seed=self.seed or 0
        )

    def _actions(self, windows: Window, depths: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return improved_actions(self._tails, windows, depths, steps)
