"""Many copies of an environment, stepped by one kernel call."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from lookahead_gym._base import checks, limits
from lookahead_gym._base.threads import share
from lookahead_gym.envs import protocol as kernels
from lookahead_gym.envs.base import NativeVectorEnv, Observation, Start, final_info
from lookahead_gym.envs.config import EnvAttributes, EnvConfig
from lookahead_gym.model.window import ENTRIES_PER_THREAD, Window, empty_window


class LookaheadVectorEnv(EnvAttributes, NativeVectorEnv):
    """Many copies of a table's environment, stepped at once by compiled code."""

    def __init__(
        self,
        config: EnvConfig,
        num_envs: int,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        num_envs = checks.integer("num_envs", num_envs, 1)
        limits.VECTOR_OBSERVATION.check(
            num_envs * (int(np.prod(config.shape)) + kernels.RECORDINGS),
            "the vector environment",
            "use fewer environments or a shorter lookahead",
        )
        super().__init__(config, num_envs, autoreset_mode)
        self._cursors = np.tile(config.new_cursor(), (num_envs, 1))

    def step(
        self, actions: Any
    ) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        config = self._config
        count = len(self._cursors)
        self._check_can_step()
        same_step = self.autoreset_mode is AutoresetMode.SAME_STEP
        window = empty_window((count, *config.shape))
        rewards = np.empty(count)
        done = np.empty(count, bool)
        last = np.empty_like(self._cursors)
        result = kernels.StepResults(window, rewards, done, last)
        checked = self._read_pairs(actions, config.layout.n_actions)

        def run(first: int, stop: int) -> None:
            seen = np.zeros_like(config.seen) if first else config.seen
            copies = config.played, config.forecast_noise, config.mask, self._cursors
            kernels.step_many(first, stop, *copies, checked, same_step, seen, result)

        share(run, count, window.rewards.size // ENTRIES_PER_THREAD)
        info = self._final_info(done, last) if same_step and done.any() else {}
        info |= config.info(self._cursors[:, kernels.STATE])
        terminated = done & config.objective.episode_end.terminated
        truncated = done & config.objective.episode_end.truncated
        return self._observation(window), rewards, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """The single environment's action mask, with one row per copy."""
        return self._config.layout.action_mask(self._cursors[:, kernels.STATE])

    def _begin(self, starts: list[Start]) -> tuple[Observation, dict[str, Any]]:
        config = self._config
        for i, stream, options in starts:
            config.begin(self._cursors[i], stream, options)
        window = empty_window((self.num_envs, *config.shape))
        for cursor, states, rewards, next_states in zip(self._cursors, *window, strict=True):
            rows = states, rewards, next_states
            kernels.write_one_window(
                config.played.shown, cursor, config.seen, *rows, config.forecast_noise, config.mask
            )
        return self._observation(window), config.info(self._cursors[:, kernels.STATE])

    def _observation(self, window: Window) -> Observation:
        return {
            "state": self._cursors[:, kernels.STATE].copy(),
            "step": self._config.objective.step_index(self._cursors[:, kernels.STEP]),
            "remaining": self._cursors[:, kernels.REMAINING].copy(),
            **self._config.as_keys(window),
            **self._config.inputs(self._cursors),
        }

    def _final_info(self, ended: np.ndarray, last: np.ndarray) -> dict[str, Any]:
        observations = [self._config.observe(cursor) for cursor in last[ended]]
        info = self._config.info(np.where(ended, last[:, kernels.STATE], 0))
        return final_info(observations, info, ended)
