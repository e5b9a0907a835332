from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym.agents._full_window import FullWindowAgent
from lookahead_gym.model.actions import bounds_of, split_action
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.exogenous.mdp import defines
from lookahead_gym.toolkit.branching.previews import problem_of


class Heuristic(FullWindowAgent):
    """Plays an `ExogenousMDP`'s own `heuristic_action`, which is the literature's policy.

    It passes on the visible inputs. Under the batched protocol it always requests ℓ steps.

    Args:
        env: The environment of an `ExogenousMDP` that defines that method, under either protocol.
        seed: The seed of the episodes that `learn` plays.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym.agents import Heuristic
        >>> env = gym.make("Lookahead/Tetris-v0", width=4, pieces="I", protocol="rolling")
        >>> obs, _ = env.reset(seed=0)
        >>> env.step(Heuristic(env).act(obs))[1]  # laid flat, the piece clears a line
        1.0
    """

    env_kinds = ("exogenous",)
    knows_model = True
    may_refuse = True

    def __init__(self, env: gym.Env, *, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._problem = problem = problem_of(env)
        if not defines(problem.mdp, "heuristic_action"):
            raise ValueError(
                f"Heuristic plays a problem's heuristic_action(state, inputs), and {problem.name} "
                "has none; write it, or use BeamSearch or SamplingMPC"
            )

    def _choose(self, obs: Observation) -> Any:
        problem = self._problem
        state, inputs = problem.read(obs, self._layout.lookahead)
        given = problem.mdp.heuristic_action(state[()], inputs)
        try:
            action, _ = split_action(problem.action_space, given, 0, "rolling")
        except ValueError as error:
            raise ValueError(f"from {problem.name}.heuristic_action, {error}") from None
        return action if problem.n_actions else problem.inside_bounds(action)

    def _unplayed_action(self, obs: Observation) -> Any:
        space = self._problem.action_space
        return np.clip(np.zeros(space.shape, space.dtype), *bounds_of(space))
