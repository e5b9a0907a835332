"""Many copies of an environment, stepped by one kernel call."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from lookahead_gym._base import checks, limits
from lookahead_gym._base.threads import share
from lookahead_gym.envs import protocol as kernels
from lookahead_gym.envs.config import EnvAttributes, EnvConfig
from lookahead_gym.envs.single import Observation, ResetNeeded
from lookahead_gym.model.window import ENTRIES_PER_THREAD, Window, empty_window


class LookaheadVectorEnv(EnvAttributes, VectorEnv):
    """Many copies of an environment, stepped at once by compiled code.

    On equal seeds, it plays the same trajectories as Gymnasium's sync vector of single copies.
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        config: EnvConfig,
        num_envs: int,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        self._config = config
        self.num_envs = checks.integer("num_envs", num_envs, 1)
        limits.VECTOR_OBSERVATION.check(
            self.num_envs * (int(np.prod(config.shape)) + kernels.RECORDINGS),
            "the vector environment",
            "use fewer environments or a shorter lookahead",
        )
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_action_space = config.layout.action_space()
        self.single_observation_space = config.observation_space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._cursors = np.tile(config.new_cursor(), (self.num_envs, 1))
        self._started = False

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Reset the copies, giving copy i the seed ``seed + i``.

        ``options["reset_mask"]`` picks the copies to reset, and ``options["episode"]`` may list one
        episode for each.
        """
        config = self._config
        seeds = self._read_seeds(seed)
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(len(seeds), bool)))
        if chosen.shape != (len(seeds),) or chosen.dtype != bool:
            raise ValueError(f"reset_mask must be a bool array of shape ({len(seeds)},)")
        if not self._started and not chosen.all():
            raise ResetNeeded("the first reset() must reset every environment")
        episodes: Any = options.get("episode")
        each_its_own = bool(np.ndim(episodes))
        if each_its_own and np.shape(episodes) != (len(seeds),):
            raise ValueError(
                f"the episode to reset to must be one number or a list of {len(seeds)}"
            )
        stream_of = functools.cache(lambda seed: config.stream(seeding.np_random(seed)[0]))
        for i in np.flatnonzero(chosen).tolist():
            stream = None
            if seeds[i] is not None or not self._started:
                stream = stream_of.__wrapped__(None) if seeds[i] is None else stream_of(seeds[i])
            if each_its_own:
                options["episode"] = episodes[i]
            config.begin(self._cursors[i], stream, options)
        self._started = True
        if isinstance(seed, int | np.integer):
            super().reset(seed=seeds[0])
        window = empty_window((len(seeds), *self._config.shape))
        for cursor, states, rewards, next_states in zip(self._cursors, *window, strict=True):
            rows = states, rewards, next_states
            kernels.write_one_window(
                config.played.shown, cursor, config.seen, *rows, config.forecast_noise, config.mask
            )
        return self._observation(window), self._info_of(self._cursors[:, kernels.STATE], chosen)

    def step(
        self, actions: Any
    ) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        config = self._config
        count = len(self._cursors)
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        if self.autoreset_mode is AutoresetMode.DISABLED:
            ended = np.flatnonzero(self._cursors[:, kernels.STEP] == config.layout.episode_length)
            if ended.size:
                raise ResetNeeded(f"the episode of environment {ended[0]} has ended; reset it")
        same_step = self.autoreset_mode is AutoresetMode.SAME_STEP
        window = empty_window((count, *config.shape))
        rewards = np.empty(count)
        done = np.empty(count, bool)
        last = np.empty_like(self._cursors)
        result = kernels.StepResults(window, rewards, done, last)
        checked = self._read_actions(actions)

        def run(first: int, stop: int) -> None:
            seen = np.zeros_like(config.seen) if first else config.seen
            copies = config.played, config.forecast_noise, config.mask, self._cursors
            kernels.step_many(first, stop, *copies, checked, same_step, seen, result)

        share(run, count, window.rewards.size // ENTRIES_PER_THREAD)
        info = self._final_info(done.copy(), last) if same_step and done.any() else {}
        info |= config.info(self._cursors[:, kernels.STATE])
        terminated = done & config.objective.episode_end.terminated
        truncated = done & config.objective.episode_end.truncated
        return self._observation(window), rewards, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """The single environment's action mask, with one row per copy."""
        return self._config.layout.action_mask(self._cursors[:, kernels.STATE])

    def _observation(self, window: Window) -> Observation:
        return {
            "state": self._cursors[:, kernels.STATE].copy(),
            "step": self._config.objective.step_index(self._cursors[:, kernels.STEP]),
            "remaining": self._cursors[:, kernels.REMAINING].copy(),
            **self._config.as_keys(window),
            **self._config.inputs(self._cursors),
        }

    def _final_info(self, ended: np.ndarray, last: np.ndarray) -> dict[str, Any]:
        final = np.full(len(ended), None, object)
        for i in np.flatnonzero(ended):
            final[i] = self._config.observe(last[i])
        return {
            "final_obs": final,
            "_final_obs": ended,
            "final_info": self._info_of(np.where(ended, last[:, kernels.STATE], 0), ended),
            "_final_info": ended.copy(),
        }

    def _info_of(self, states: np.ndarray, chosen: np.ndarray) -> dict[str, Any]:
        """The `info` of the `chosen` copies, with zeros for the others as in a sync vector."""
        return {
            key: np.where(chosen, each.T, each.dtype.type(0)).T
            for key, each in self._config.info(states).items()
        }

    def _read_seeds(self, seed: Any) -> list[int | None]:
        count = len(self._cursors)
        if seed is None:
            return [None] * count
        if np.ndim(seed) == 0:
            first = checks.integer("seed", seed)
            return list(range(first, first + count))
        if len(seed) != count:
            raise ValueError(f"seed must be one number or a list of {count}, not of {len(seed)}")
        return [None if each is None else checks.integer("seed", each) for each in seed]

    def _read_actions(self, actions: Any) -> np.ndarray:
        """A checked copy: ``[N, 2]``, or ``[N, 1]`` under the rolling protocol."""
        lookahead, _, n_actions = self._config.shape
        count = len(self._cursors)
        shape = (count,) if self.protocol == "rolling" else (count, 2)
        checked = checks.index_array("actions", actions, 0, max(n_actions - 1, lookahead))
        if checked.shape != shape:
            raise ValueError(f"actions must have shape {shape}, not {checked.shape}")
        columns = checked.reshape(count, -1)
        checks.integer("an action's first part", columns[:, 0].max(), 0, n_actions - 1)
        if self.protocol == "batched":
            checks.integer("an action's lookahead request", columns[:, 1].max(), 0, lookahead)
        return columns
