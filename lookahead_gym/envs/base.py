"""What the environments of a table and of an `ExogenousMDP` do alike, single or vector."""

import functools
from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, Self, cast

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from lookahead_gym._base import checks
from lookahead_gym.envs.protocol import LENGTH, REMAINING, STEP
from lookahead_gym.model.env_layout import EnvLayout, ShowsLookahead

if TYPE_CHECKING:
    from lookahead_gym.rendering.viewer import Viewer

Observation = dict[str, Any]
Start = tuple[int, int | None, dict[str, Any]]  # a copy, any new stream, and its reset options
LAST_EPISODE = 2**61


class PlayConfig(Protocol):
    """A problem of either kind, with the settings that it is played under."""

    cost: float
    errors: tuple[float, ...]
    observes_inputs: bool

    @property
    def layout(self) -> EnvLayout: ...

    @property
    def days(self) -> tuple[str, ...]: ...

    def under(self, protocol: str, **changes: Any) -> Self:
        """A copy with `protocol`, and with any other arguments changed."""

    def observation_space(self) -> gym.spaces.Dict: ...


class SharedAttributes:
    """The settings that every environment of ours has as read-only attributes."""

    _config: PlayConfig
    _cursors: np.ndarray  # one, or a row for each copy

    @property
    def lookahead(self) -> int:
        return self._config.layout.lookahead

    @property
    def protocol(self) -> str:
        return self._config.layout.protocol

    @property
    def feedback(self) -> str:
        return self._config.layout.feedback

    @property
    def lookahead_cost(self) -> float:
        return self._config.cost

    @property
    def forecast_error(self) -> tuple[float, ...]:
        """The forecast error at each lead."""
        return self._config.errors


def any_config_of(env: gym.Env | VectorEnv) -> PlayConfig:
    """The configuration of an environment, wrapped or not, single or vector."""
    return cast(SharedAttributes, env.unwrapped)._config


def remaining_of(env: SharedAttributes) -> int:
    """A single environment's `remaining`, whatever wrappers make of its observations."""
    return env._cursors.item(REMAINING)


class ResetNeeded(gym.error.ResetNeeded, RuntimeError):
    """Raised by a step before the first reset, or after an episode's end."""


class SingleEnv(SharedAttributes, ShowsLookahead, gym.Env[Observation, Any]):
    """One environment's spaces, seeding and rendering."""

    metadata = {"render_modes": ["ansi", "human", "rgb_array"], "render_fps": 2}  # noqa: RUF012

    def __init__(self, config: PlayConfig, render_mode: str | None) -> None:
        self._config = config
        self.action_space = config.layout.action_space()
        self.observation_space = config.observation_space()
        if render_mode is not None:
            checks.choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._viewer: Viewer | None = None
        self._stream_source: np.random.Generator | None = None
        self._playing = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if seed is not None:
            super().reset(seed=checks.integer("seed", seed))
        generator = self.np_random
        is_reseeded = generator is not self._stream_source
        observation, info = self._begin(_stream(generator) if is_reseeded else None, options or {})
        self._stream_source = generator
        self._playing = True
        if self._viewer:
            self._viewer.start(observation)
        return observation, info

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

    @abstractmethod
    def _begin(
        self, stream: int | None, options: dict[str, Any]
    ) -> tuple[Observation, dict[str, Any]]:
        """Start the next episode, or the first of a new `stream` of sample paths."""

    def _not_playing(self) -> Exception:
        if self._stream_source is None:
            return ResetNeeded("call reset() before step()")
        return ResetNeeded("the episode has ended; call reset() before another step()")


class NativeVectorEnv(SharedAttributes, VectorEnv):
    """The spaces and the resets of many copies that are stepped at once.

    On equal seeds, it plays the same trajectories as Gymnasium's sync vector of single copies.
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self, config: PlayConfig, num_envs: int, autoreset_mode: AutoresetMode | str
    ) -> None:
        self._config = config
        self.num_envs = num_envs
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_action_space = config.layout.action_space()
        self.single_observation_space = config.observation_space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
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
        count = self.num_envs
        seeds = self._read_seeds(seed)
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(count, bool)))
        if chosen.shape != (count,) or chosen.dtype != bool:
            raise ValueError(f"reset_mask must be a bool array of shape ({count},)")
        if not self._started and not chosen.all():
            raise ResetNeeded("the first reset() must reset every environment")
        episodes: Any = options.get("episode")
        each_its_own = bool(np.ndim(episodes))
        if each_its_own and np.shape(episodes) != (count,):
            raise ValueError(f"the episode to reset to must be one number or a list of {count}")
        stream_of = functools.cache(lambda seed: _stream(seeding.np_random(seed)[0]))
        starts: list[Start] = []
        for i in np.flatnonzero(chosen).tolist():
            stream = None
            if seeds[i] is not None or not self._started:
                stream = stream_of.__wrapped__(None) if seeds[i] is None else stream_of(seeds[i])
            starts.append(
                (i, stream, options | {"episode": episodes[i]} if each_its_own else options)
            )
        observation, info = self._begin(starts)
        self._started = True
        if isinstance(seed, int | np.integer):
            super().reset(seed=seeds[0])
        return observation, info_of_some(info, chosen)

    @abstractmethod
    def _begin(self, starts: list[Start]) -> tuple[Observation, dict[str, Any]]:
        """Start some copies' episodes, and give the observation and the `info` of all."""

    def _check_can_step(self) -> None:
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        if self.autoreset_mode is AutoresetMode.DISABLED:
            ended = np.flatnonzero(self._cursors[:, STEP] == self._cursors[:, LENGTH])
            if ended.size:
                raise ResetNeeded(f"the episode of environment {ended[0]} has ended; reset it")

    def _read_seeds(self, seed: Any) -> list[int | None]:
        count = self.num_envs
        if seed is None:
            return [None] * count
        if np.ndim(seed) == 0:
            first = checks.integer("seed", seed)
            return list(range(first, first + count))
        if len(seed) != count:
            raise ValueError(f"seed must be one number or a list of {count}, not of {len(seed)}")
        return [None if each is None else checks.integer("seed", each) for each in seed]

    def _read_pairs(self, actions: Any, n_actions: int) -> np.ndarray:
        """A checked copy of ``Discrete`` actions: ``[N, 2]``, or ``[N, 1]`` when rolling."""
        count = self.num_envs
        shape = (count,) if self.protocol == "rolling" else (count, 2)
        checked = checks.index_array("actions", actions, 0, max(n_actions - 1, self.lookahead))
        if checked.shape != shape:
            raise ValueError(f"actions must have shape {shape}, not {checked.shape}")
        columns = checked.reshape(count, -1)
        checks.integer("an action's first part", columns[:, 0].max(), 0, n_actions - 1)
        if self.protocol == "batched":
            checks.integer("an action's lookahead request", columns[:, 1].max(), 0, self.lookahead)
        return columns


def info_of_some(info: dict[str, Any], chosen: np.ndarray) -> dict[str, Any]:
    """The `info` of the `chosen` copies, with zeros for the others as in a sync vector."""
    return {key: np.where(chosen, each.T, each.dtype.type(0)).T for key, each in info.items()}


def final_info(observations: Sequence[Observation], info: dict[str, Any], ended: np.ndarray) -> Any:
    """What the same-step autoreset mode adds to `info`, given the ended copies' observations."""
    final = np.full(len(ended), None, object)
    final[ended] = observations
    return {
        "final_obs": final,
        "_final_obs": ended.copy(),
        "final_info": info_of_some(info, ended),
        "_final_info": ended.copy(),
    }


def _stream(generator: np.random.Generator) -> int:
    return int(generator.integers(2**62))
