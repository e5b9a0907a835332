"""The environment behind every ``Lookahead/...`` id."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.envs.config import EnvAttributes, EnvConfig
from lookahead_gym.envs.protocol import STATE, STEP, advance, step_one
from lookahead_gym.model.env_layout import ShowsLookahead

if TYPE_CHECKING:
    from lookahead_gym.rendering.viewer import Viewer

Observation = dict[str, Any]


class LookaheadEnv(EnvAttributes, ShowsLookahead, gym.Env[Observation, Any]):
    """A tabular MDP that reveals its realised future, on request or as a rolling window.

    `reset` takes these options:

    - ``state``: the first state, by number or name.
    - ``episode``: which of the seed's sample paths to play, counted from 0.
    - ``day``: in a replay, an index into `days`.
    """

    metadata = {"render_modes": ["ansi", "human", "rgb_array"], "render_fps": 2}  # noqa: RUF012

    def __init__(self, config: EnvConfig, render_mode: str | None = None) -> None:
        self._config = config
        self.action_space = config.layout.action_space()
        self.observation_space = config.observation_space()
        self.render_mode = render_mode
        self._viewer: Viewer | None = None
        if render_mode is not None:
            from lookahead_gym.rendering import viewer

            checks.choice("render_mode", render_mode, self.metadata["render_modes"])
            self._viewer = viewer.Viewer(
                config.problem, config.layout, render_mode, self.metadata["render_fps"]
            )
        self._cursors = config.new_cursor()
        self._stream_source: np.random.Generator | None = None
        self._playing = False
        self._length = config.layout.episode_length
        self._objective = config.objective
        self._value_rows = config.objective.value_rows
        self._in_one_call = not (config.forecast_noise or config.observes_inputs or config.mask)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if seed is not None:
            super().reset(seed=checks.integer("seed", seed))
        generator = self.np_random
        reseeded = generator is not self._stream_source
        self._config.begin(
            self._cursors, EnvConfig.stream(generator) if reseeded else None, options
        )
        self._stream_source = generator
        self._playing = True
        observation = self._config.observe(self._cursors)
        if self._viewer:
            self._viewer.start(observation)
        return observation, self._config.info(observation["state"])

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

    def render(self) -> Any:
        if self._viewer is None:
            gym.logger.warn("render() needs a render_mode; pass one to gym.make")
            return None
        if self._stream_source is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        return self._viewer.render()

    def close(self) -> None:
        if self._viewer:
            self._viewer.close()

    def _not_playing(self) -> Exception:
        if self._stream_source is None:
            return ResetNeeded("call reset() before step()")
        return ResetNeeded("the episode has ended; call reset() before another step()")


class ResetNeeded(gym.error.ResetNeeded, RuntimeError):
    """Raised by a step before the first reset, or after an episode's end."""
