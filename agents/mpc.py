import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym import planning
from lookahead_gym._base import checks
from lookahead_gym.agents._planned import RollingAgent, plan_for
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.window import Window, best_first_action, best_first_actions
from lookahead_gym.planning.induction import check_plan_size
from lookahead_gym.planning.planners import SAMPLES, adaptive_values


class MPC(RollingAgent):
    """Model predictive control: at every step, take the first action of the best visible path.

    Args:
        env: An environment with ``protocol="rolling"``. Its model is read.
        terminal_values: The value of the state where a path ends. It is ``"abp"`` for the values of
            optimal adaptive batching, ``"markov"`` for those without lookahead, ``"zero"``, or an
            array ``[H+1, S]`` (``[P, S]`` with an infinite horizon).
        samples: The planner's number of sample paths, if the model is too large to plan exactly.
        seed: The seed of the episodes that `learn` plays.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym.agents import MPC
        >>> env = gym.make("Lookahead/RiverSwim-v0", protocol="rolling", lookahead=2)
        >>> MPC(env).act(env.reset(seed=1)[0])  # swim upstream
        1
    """

    plays_copies_at_once = True
    needs_whole_windows = True

    def __init__(
        self,
        env: gym.Env,
        terminal_values: ArrayLike = "abp",
        *,
        samples: int = SAMPLES,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed)
        layout = self._layout
        shape = layout.values_shape
        if not isinstance(terminal_values, str):
            given = checks.float_array("terminal_values", terminal_values)
            values = terminal_values = given.copy()
            if values.shape != shape:
                raise ValueError(
                    f"terminal_values must have shape [H+1, S] {shape}, not {values.shape}"
                )
        elif checks.choice("terminal_values", terminal_values, ("abp", "markov", "zero")) == "abp":
            values = plan_for(env, adaptive_values, layout.lookahead, samples).values
        elif terminal_values == "markov":
            values = plan_for(env, planning.markov).values
        else:
            check_plan_size(*shape)
            values = np.zeros(shape)
        self.saved_arguments = {"terminal_values": terminal_values, "samples": samples}
        self._values = values.copy()
        self._scratch = np.zeros((2, layout.n_states))

    def act(self, obs: Observation) -> int:
        h, s, visible = self._layout.position(obs)
        window = self._layout.window(obs)
        action, _ = best_first_action(
            *window, visible, self._values, h + visible, self._layout.discount, self._scratch
        )
        return self._layout.allowed_move(s, action)

    def _actions(self, windows: Window, depths: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return best_first_actions(windows, depths, steps, self._values, self._layout.discount)[0]
