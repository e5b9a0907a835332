"""The environment of a tabular problem."""

from typing import Any

import numpy as np

from lookahead_gym.envs.base import Observation, SingleEnv
from lookahead_gym.envs.config import EnvAttributes, EnvConfig
from lookahead_gym.envs.protocol import STATE, STEP, advance, step_one


class LookaheadEnv(EnvAttributes, SingleEnv):
    """A tabular MDP that reveals its realised future, on request or as a rolling window.

    `reset` takes these options:

    - ``state``: the first state, by number or name.
    - ``episode``: which of the seed's sample paths to play, counted from 0.
    - ``day``: in a replay, an index into `days`.
    """

    def __init__(self, config: EnvConfig, render_mode: str | None = None) -> None:
        super().__init__(config, render_mode)
        if render_mode is not None:
            from lookahead_gym.rendering.viewer import TableViewer

            fps = self.metadata["render_fps"]
            self._viewer = TableViewer(config.problem, config.layout, render_mode, fps)
        self._cursors = config.new_cursor()
        self._length = config.layout.episode_length
        self._objective = config.objective
        self._value_rows = config.objective.value_rows
        self._in_one_call = not (config.forecast_noise or config.observes_inputs or config.mask)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._playing:
            raise self._not_playing()
        config = self._config
        mdp_action, request = config.layout.action(action)
        observation: Observation
        if self._in_one_call:
            shape = config.shape
            states = np.empty(shape[:2], np.int32)
            rewards = np.empty(shape)
            next_states = np.empty(shape, np.int32)
            reward, state, step, remaining = step_one(
                config.outcomes,
                config.cost,
                self._cursors,
                mdp_action,
                request,
                config.seen,
                states,
                rewards,
                next_states,
            )
            observation = {
                "state": state,
                "step": step,
                "remaining": remaining,
                "states": states,
                "rewards": rewards,
                "next_states": next_states,
            }
        else:
            reward = float(
                advance(config.outcomes, config.cost, self._cursors, mdp_action, request)
            )
            observation = config.observe(self._cursors)
            step = self._cursors.item(STEP)
        observation["step"] = step % self._value_rows  # `Objective.step_index`, inlined for speed
        self._playing = step != self._length
        if self._viewer:
            self._viewer.record(mdp_action, reward, observation | {"step": step})
        info = {} if config.layout.allowed is None else config.info(observation["state"])
        if self._playing:
            return observation, reward, False, False, info
        return observation, reward, *self._objective.episode_end, info

    def action_masks(self) -> np.ndarray:
        """The allowed actions and then, if batched, the requests, as sb3-contrib reads them."""
        return self._config.layout.action_mask(self._cursors[STATE])

    def _begin(
        self, stream: int | None, options: dict[str, Any]
    ) -> tuple[Observation, dict[str, Any]]:
        self._config.begin(self._cursors, stream, options)
        observation = self._config.observe(self._cursors)
        return observation, self._config.info(observation["state"])
