"""Resetting and stepping an instance of an environment, the real one and its branches alike."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from lookahead_gym.model.actions import count_of
from lookahead_gym.simulators.layout import detached, splitter
from lookahead_gym.simulators.parts import layers
from lookahead_gym.simulators.settings import Settings, UnfitError
from lookahead_gym.simulators.streams import RESET, EpisodeKey, StepStreams, named_generators


class StepDigest(NamedTuple):
    """Enough of a step's outcome to tell whether another is the same."""

    reward: str
    end: tuple[bool, bool]
    observation: int
    mask: bytes

    def difference(self, other: "StepDigest") -> str | None:
        """The name of a part in which they differ, if there is one."""
        if self == other:
            return None
        pairs = zip(self._fields, self, other, strict=True)
        return next(name for name, own, theirs in pairs if own != theirs)


@dataclass(slots=True)  # which is quicker to make than a named tuple
class StepOutcome:
    """What a step returned. `arrays` are its observation's, and `mask` is for the next step."""

    reward: float
    terminated: bool
    truncated: bool
    arrays: list[np.ndarray]
    mask: np.ndarray | None

    @property
    def has_ended(self) -> bool:
        return self.terminated or self.truncated

    def digest(self) -> StepDigest:
        checksum = 0
        for array in self.arrays:
            checksum = zlib.crc32(array.tobytes(), checksum)
        reward = (self.reward + 0.0).hex()  # so that NaN equals NaN
        mask = b"" if self.mask is None else self.mask.tobytes()
        return StepDigest(reward, (self.terminated, self.truncated), checksum, mask)


class EnvDriver:
    """Plays actions on given streams, and reads what follows. Discrete ones are numbered from 0.

    Attributes:
        controls_globals: Whether each step starts the global generators' streams. That takes as
            long as a small environment's step, so branches begin without it.
    """

    def __init__(self, env: Any, settings: Settings, controls_globals: bool) -> None:
        self.controls_globals = controls_globals
        self._streams = settings.streams
        self._masks = settings.masks
        self._n_actions = count_of(env.action_space)
        self._first_action = 0 if self._n_actions is None else int(env.action_space.start)
        # A `Box` of the shape () gives its environment arrays, and a batch's rows are scalars.
        self._is_scalar = env.action_space.shape == ()
        self._split = splitter(env.observation_space)

    def reset(self, env: Any, key: EpisodeKey, seed: int | None, options: Any) -> tuple[Any, ...]:
        """Reset `env`, and return the result in the form of a step's."""
        draws = StepStreams(key, RESET)
        if key.seed is not None:  # for an environment that does nothing with its seed
            for name, generator in named_generators(env, self._streams, all_exist=False).items():
                draws.start(name, generator)
        if self.controls_globals:
            draws.start_globals()
        obs, info = env.reset(seed=seed, options=options)
        return obs, 0.0, False, False, info

    def step(self, env: Any, action: Any, draws: StepStreams) -> tuple[Any, ...]:
        if self._streams == ("np_random",):  # the usual case, kept fast
            draws.start("np_random", env.unwrapped.np_random)
        else:
            for name, generator in named_generators(env, self._streams).items():
                draws.start(name, generator)
        if self.controls_globals:
            draws.start_globals()
        if self._n_actions is None:  # it may write to its action, and a replay needs that again
            return env.step(np.array(action) if self._is_scalar else detached(action))
        return env.step(self._first_action + action)

    def play(
        self,
        env: Any,
        actions: Sequence[Any],
        draws: Sequence[StepStreams],
        mask: np.ndarray | None,
    ) -> tuple[Sequence[Any], list[float], StepOutcome]:
        """Step through some actions, the first under `mask`, until they or the episode end.

        Returns:
            The actions that were played, their rewards, and the outcome of the last.
        """
        played: Any = actions if mask is None else list(actions)
        rewards: list[float] = []
        result: Any = None
        for action, streams in zip(actions, draws, strict=False):
            if mask is not None:
                if result is not None:
                    mask = self.mask(env, result[4])
                action = played_action(mask, action)
                played[len(rewards)] = action
            result = self.step(env, action, streams)
            rewards.append(_as_reward(result[1]))
            if result[2] or result[3]:
                break
        return played[: len(rewards)], rewards, self.outcome(env, result)

    def outcome(self, env: Any, result: Sequence[Any]) -> StepOutcome:
        """From what `reset` or `step` has just returned."""
        obs, reward, terminated, truncated, info = result
        arrays = self._split(obs)
        mask = None
        if self._masks and not (terminated or truncated):
            mask = self.mask(env, info)
        return StepOutcome(_as_reward(reward), bool(terminated), bool(truncated), arrays, mask)

    def skip_outcome(self, env: Any, result: Sequence[Any]) -> None:
        """Do to `env` what `outcome` does: its mask's method may compute what its step uses."""
        if self._masks and not (result[2] or result[3]):
            offered_mask(env, result[4])

    def mask(self, env: Any, info: Mapping[str, Any]) -> np.ndarray:
        """The actions that `env` allows now."""
        found = offered_mask(env, info)
        name = type(env.unwrapped).__name__
        if found is None:
            raise UnfitError(
                f'masks=True needs a method action_masks() or info["action_mask"] from each reset '
                f"and step, and {name} gave neither"
            )
        mask = np.array(found)
        if mask.size != self._n_actions or not ((mask == 0) | (mask == 1)).all():
            raise UnfitError(
                f"the action mask of {name} must be {self._n_actions} booleans, one for each "
                f"action, and is {found!r}; a wrapper that changes the actions must change it too"
            )
        if not mask.any():
            raise UnfitError(
                "the action mask allows nothing, in a state where the episode has not ended; end "
                "it there, or allow an action that does nothing"
            )
        return mask.astype(bool).ravel()


def _as_reward(given: Any) -> float:
    try:
        return float(given)
    except (TypeError, ValueError):
        if isinstance(given, np.ndarray) and given.size == 1:
            return float(given.item())
        raise UnfitError(f"a step's reward must be one number, not {given!r}") from None


def offered_mask(env: Any, info: Mapping[str, Any]) -> Any:
    """The mask by sb3-contrib's convention, or else by Gymnasium's, or else None."""
    if env.has_wrapper_attr("action_masks"):
        method = env.get_wrapper_attr("action_masks")
        return method() if callable(method) else method
    return info.get("action_mask")


def check_mask_is_outermost(env: Any) -> None:
    """Refuse a mask that is for other actions than those that the tree steps."""
    for layer in layers(env):
        if hasattr(layer, "action_masks"):
            return
        if isinstance(layer, gym.ActionWrapper):
            raise UnfitError(
                f"{type(layer).__name__} changes the actions, so a mask from inside it may forbid "
                "the wrong ones; give it, or a wrapper around it, a method action_masks()"
            )


def has_mask(env: Any, info: Mapping[str, Any]) -> bool:
    return env.has_wrapper_attr("action_masks") or "action_mask" in info


def played_actions(mask: np.ndarray | None, n_actions: int) -> Sequence[int]:
    """What each action plays. As in a table, a forbidden one plays the first that is allowed."""
    if mask is None:
        return range(n_actions)
    return np.where(mask, np.arange(n_actions), mask.argmax()).tolist()


def played_action(mask: np.ndarray | None, action: Any) -> Any:
    """The same for one action."""
    return action if mask is None or mask[action] else int(mask.argmax())
