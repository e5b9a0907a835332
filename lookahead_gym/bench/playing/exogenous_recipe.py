"""The recipe of an `ExogenousMDP`, with any wrappers of the user's."""

import hashlib
import warnings
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from lookahead_gym.bench.playing.problem_recipe import ProblemRecipe
from lookahead_gym.envs.exogenous.config import ExogenousConfig
from lookahead_gym.envs.exogenous.single import ExogenousEnv
from lookahead_gym.model.actions import random_actions
from lookahead_gym.model.env_layout import Action, Observation, is_request
from lookahead_gym.model.exogenous.mdp import defines, has_listed_inputs

_LONGEST_SHOWN = 200  # steps, unless episode_length is given
_FINGERPRINT_STEPS = 1000  # more would notice a change to a rarer rule, and slow each study
_FINGERPRINT_EPISODES = 20
_FINGERPRINT_DECISIONS = 100


class ExogenousRecipe(ProblemRecipe[ExogenousConfig]):
    """No planner says what can be earned, so its runs have no regret."""

    model: ClassVar[None] = None
    baseline: ClassVar[str] = ""

    @property
    def default_agent(self) -> str:
        problem = self.config.problem
        if problem.n_actions is not None:
            return "beam-search"
        space = problem.action_space
        can_be_sampled = isinstance(space, gym.spaces.Box) and space.is_bounded()
        if not can_be_sampled and defines(problem.mdp, "heuristic_action"):
            return "heuristic"
        return "sampling-mpc"

    def make_to_show(self, is_drawn: bool, most_steps: int | None) -> gym.Env:
        env = self.make("rgb_array" if is_drawn else "human")
        return env if most_steps is None else _FirstSteps(env, self)

    def settings(self) -> dict[str, Any]:
        config = self.config
        settings: dict[str, Any] = {"lookahead_cost": config.cost, "problem": None, "replay": None}
        if config.redraw is not None:
            settings["forecast_error"] = list(config.errors)
        return settings

    def details(self) -> dict[str, Any]:
        return {}

    def day(self, unwrapped: gym.Env) -> int:
        return 0

    def fingerprint(self) -> str:
        """A digest of some seeded play, which changes with the problem's rules, data and policy."""
        digest = hashlib.sha256(str(self.layout.episode_length).encode())

        def add(*parts: Any) -> None:
            for part in parts:
                # Single precision leaves out the last digits, in which machines may differ.
                digest.update(np.asarray(part, np.float32).tobytes())

        problem = self.config.problem
        if not has_listed_inputs(problem.mdp):
            for seed in range(_FINGERPRINT_EPISODES):
                add(problem.draw_inputs(np.random.default_rng(seed), problem.episode_length))
        env = ExogenousEnv(self.config.under("rolling"))
        env.reset(seed=0)
        episodes = 0
        has_values = defines(problem.mdp, "heuristic_values")
        seen: list[Observation] = []
        for action in random_actions(env.action_space, _FINGERPRINT_STEPS):
            obs, reward, terminated, truncated, info = env.step(action)
            add(*obs.values(), *info.values(), reward, terminated)
            if has_values and not terminated:
                add(problem.heuristic_values(np.array([obs["observation"]], problem.states.dtype)))
            if terminated or truncated:
                episodes += 1
                if episodes == _FINGERPRINT_EPISODES:
                    break
                obs, _ = env.reset()
            seen.append(obs)
        add(*self._heuristic_actions(seen[:: 1 + len(seen) // _FINGERPRINT_DECISIONS]))
        return digest.hexdigest()[:16]

    def _heuristic_actions(self, observations: list[Observation]) -> list[np.ndarray]:
        """Empty if the problem's policy is missing, fails or draws: other agents can still play."""
        problem = self.config.problem

        def decide(obs: Observation) -> np.ndarray:
            state, inputs = problem.read(obs, self.layout.lookahead)
            return np.array(problem.mdp.heuristic_action(state[()], inputs), np.float32)

        try:
            first, second = ([decide(obs) for obs in observations] for _ in range(2))
        except Exception:
            return []
        return first if all(map(np.array_equal, first, second)) else []


class _FirstSteps(gym.Wrapper):
    """Cuts a long episode for `show`. A shorter `episode_length` could change its inputs."""

    def __init__(self, env: gym.Env, recipe: ExogenousRecipe) -> None:
        super().__init__(env)
        self._recipe = recipe
        self._steps = 0

    def step(self, action: Action) -> Any:
        before = self._recipe.remaining(self.unwrapped, {})
        obs, reward, terminated, truncated, info = self.env.step(action)
        self._steps += not is_request(before, self._recipe.remaining(self.unwrapped, obs))
        if self._steps == _LONGEST_SHOWN and not (terminated or truncated):
            truncated = True
            warnings.warn(
                f"only the episode's first {_LONGEST_SHOWN} steps are shown; for all, pass "
                f"--env-arg episode_length={self._recipe.layout.episode_length}",
                stacklevel=1,
            )
        return obs, reward, terminated, truncated, info
