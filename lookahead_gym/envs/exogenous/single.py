"""The environment of an `ExogenousMDP`."""

from typing import Any

import numpy as np

from lookahead_gym.envs.base import Observation, SingleEnv
from lookahead_gym.envs.exogenous.config import ExogenousAttributes, ExogenousConfig
from lookahead_gym.envs.exogenous.copies import ExogenousCopies
from lookahead_gym.envs.protocol import LENGTH, STEP


class ExogenousEnv(ExogenousAttributes, SingleEnv):
    """An `ExogenousMDP` that reveals its next inputs, on request or as a rolling window.

    `reset` takes these options:

    - ``state``: the first state.
    - ``episode``: which of the seed's sample paths to play, counted from 0.
    """

    def __init__(self, config: ExogenousConfig, render_mode: str | None = None) -> None:
        super().__init__(config, render_mode)
        if render_mode is not None:
            from lookahead_gym.rendering.previews import PreviewViewer

            self._viewer = PreviewViewer(config.problem, render_mode, self.metadata["render_fps"])
        self._copies = ExogenousCopies(config, 1)
        self._cursors = self._copies.cursors

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._playing:
            raise self._not_playing()
        played, request = self._config.layout.action(action)
        rewards, terminations, truncations = self._copies.step(
            np.array([played]), np.array([request])
        )
        reward = rewards.item()
        terminated = terminations.item()
        truncated = truncations.item()
        self._playing = not (terminated or truncated)
        observation, info = self._observe()
        if self._viewer:
            self._viewer.record(played, reward, observation)
        return observation, reward, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """The actions worth trying and then, if batched, the requests, for sb3-contrib."""
        return self._copies.padded_masks()[0]

    def _begin(
        self, stream: int | None, options: dict[str, Any]
    ) -> tuple[Observation, dict[str, Any]]:
        try:
            self._copies.reset(0, stream, options)
        finally:  # a bad option leaves the episode as it was, and a failed draw ends it
            self._playing = self._cursors.item(STEP) < self._cursors.item(LENGTH)
        return self._observe()

    def _observe(self) -> tuple[Observation, dict[str, Any]]:
        observation = self._copies.one_of(self._copies.observe(), 0)
        if self._copies.masks is None:
            return observation, {}
        return observation, {"action_mask": self.action_masks().view(np.int8)}
