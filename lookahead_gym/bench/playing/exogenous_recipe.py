"""The recipe of an `ExogenousMDP`, with any wrappers of the user's."""

import hashlib
import warnings
from contextlib import suppress
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from lookahead_gym._discovery import user_code
from lookahead_gym.bench.playing.problem_recipe import ProblemRecipe
from lookahead_gym.envs.exogenous.config import ExogenousConfig
from lookahead_gym.envs.exogenous.single import ExogenousEnv
from lookahead_gym.model.actions import random_actions
from lookahead_gym.model.env_layout import Action, Observation, is_request
from lookahead_gym.model.exogenous.mdp import defines, has_listed_inputs, is_built_in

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
        """A digest of the problem's data, and of seeded play, which shows data that it loads."""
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
        seen: list[Observation] = []
        for action in random_actions(env.action_space, _FINGERPRINT_STEPS):
            obs, reward, terminated, truncated, info = env.step(action)
            add(*obs.values(), *info.values(), reward, terminated)
            if terminated or truncated:
                episodes += 1
                if episodes == _FINGERPRINT_EPISODES:
                    break
                obs, _ = env.reset()
            seen.append(obs)
        # Results must outlast a release that changes a built-in's heuristics or attributes.
        if not is_built_in(problem.mdp):
            stride = 1 + len(seen) // _FINGERPRINT_DECISIONS
            add(*self._heuristics_at(seen[::stride]))
            digest.update(user_code.digest_of_data(problem.mdp).encode())
        return digest.hexdigest()[:16]

    def _heuristics_at(self, observations: list[Observation]) -> list[np.ndarray]:
        """The problem's heuristic values and actions at some observations."""
        problem = self.config.problem
        found = []
        if defines(problem.mdp, "heuristic_values"):
            for obs in observations:
                state, _ = problem.read(obs, self.layout.lookahead)
                found.append(problem.heuristic_values(state[None]))
        # A policy that is missing, fails or is random is left out, so that other agents can play.
        with suppress(Exception):
            actions = self._heuristic_actions(observations)
            if np.array_equal(actions, self._heuristic_actions(observations)):
                found.append(actions)
        return found

    def _heuristic_actions(self, observations: list[Observation]) -> np.ndarray:
        problem = self.config.problem
        actions = []
        for obs in observations:
            state, inputs = problem.read(obs, self.layout.lookahead)
            actions.append(problem.mdp.heuristic_action(state[()], inputs))
        return np.array(actions, float)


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
