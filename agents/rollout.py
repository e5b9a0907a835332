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

    It weighs every way to walk b ≥ 1 visible moves and then start a batch that covers the rest of
    the window and t more steps, and plays the first move of the best. A batch is at most ℓ long,
    so b ≥ t; and putting a batch off never helps, so b = max(t, 1) is the only walk to try.

    Args:
        tail_samples: scenarios for the unseen steps, where there are too many to list.
        samples: passed to the planner.
    """

    _needs_whole_windows = True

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
        self._tails = TailScenarios(mdp, plan, lookahead, tail_samples, self.seed or 0)

    def _moves(self, windows: Window, depths: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return improved_actions(self._tails, windows, depths, steps)
