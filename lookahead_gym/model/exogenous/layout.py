"""The spaces of the environment of an `ExogenousMDP`."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium import spaces

from lookahead_gym._base import checks
from lookahead_gym.model.actions import bounds_of, count_of, split_action, with_requests
from lookahead_gym.model.env_layout import Action, Observation, differing

KEYS = ("observation", "remaining", "inputs")
_SETTINGS = "lookahead_gym_settings"  # an attribute of the space of the inputs


@dataclass(frozen=True)
class ExogenousLayout:
    """An `EnvLayout`: the protocol, and the spaces of one state, one input and one action."""

    kind: ClassVar[str] = "exogenous"
    has_vector_env: ClassVar[bool] = True
    feedback: ClassVar[str] = "requested"
    objective: ClassVar[None] = None  # an episode's return is its plain sum, and a discount is free

    lookahead: int
    protocol: str
    states: spaces.Space
    inputs: spaces.Space
    actions: spaces.Space
    n_features: int | None
    episode_length: int | None = None
    shows_true_rewards: bool = True

    @classmethod
    def from_spaces(cls, observations: spaces.Dict, actions: spaces.Space | None) -> Self:
        settings = getattr(observations["inputs"], _SETTINGS, None)
        if settings is None or observations["observation"] != settings["states"]:
            raise ValueError(
                "this does not have the observations of an ExogenousMDP's environment; pass it "
                "without the wrapper that changes them"
            )
        return cls(**settings)

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> Self:
        stand_ins = {name: _space_like(saved[name]) for name in ("states", "inputs", "actions")}
        return cls(**{**saved, **stand_ins})

    @staticmethod
    def is_of_copies(obs: Observation) -> bool:
        remaining = obs["remaining"]
        return type(remaining) is not int and np.ndim(remaining) > 0

    def to_saved(self) -> tuple[int, dict[str, Any]]:
        return 4, {
            "lookahead": self.lookahead,
            "protocol": self.protocol,
            "states": self.state_shape,
            "inputs": self.input_shape,
            "actions": self.action_shape,
            "n_features": self.n_features,
        }

    def differences(self, other: Self) -> list[str]:
        names = "protocol", "lookahead", "state_shape", "input_shape", "action_shape", "n_features"
        return differing(self, other, names)

    def with_scale_of(self, saved: Self) -> Self:
        return self  # its rewards have no scale

    @property
    def n_actions(self) -> int | None:
        return count_of(self.actions)

    @property
    def state_shape(self) -> int | list[int]:
        return _size_of(self.states)

    @property
    def input_shape(self) -> int | list[int]:
        return _size_of(self.inputs)

    @property
    def action_shape(self) -> int | list[int]:
        return _size_of(self.actions)

    def check_finite(self, who: str) -> None:
        raise ValueError(
            f"{who} needs a horizon, and an ExogenousMDP's episodes are only truncated; use a "
            "tabular problem"
        )

    def check_whole(self, who: str) -> None:
        """Its windows are always whole."""

    def action_space(self) -> spaces.Space:
        return with_requests(self.actions, self.lookahead, self.protocol)

    def observation_space(self) -> spaces.Dict:
        low, high = bounds_of(self.inputs)
        shape = self.lookahead, *(self.inputs.shape or ())
        dtype: Any = self.inputs.dtype
        low = np.broadcast_to(np.minimum(low, 0), shape).astype(dtype)  # the padding is 0
        high = np.broadcast_to(np.maximum(high, 0), shape).astype(dtype)
        inputs: spaces.Space
        if isinstance(self.inputs, spaces.Discrete) and self.lookahead and not low.any():
            inputs = spaces.MultiDiscrete(high + 1, dtype)  # which a network reads as one-hot
        else:
            inputs = spaces.Box(low, high, shape, dtype)
        # They are stored on a part, which survives when a wrapper rebuilds the whole. A model of
        # SB3's pickles it, so it holds no class of ours.
        setattr(inputs, _SETTINGS, copy.deepcopy(vars(self)))
        space = spaces.Dict(
            observation=copy.deepcopy(self.states),
            remaining=spaces.Discrete(self.lookahead + 1),
            inputs=inputs,
        )
        if self.n_features:
            space["features"] = spaces.Box(-np.inf, np.inf, (self.n_features,), np.float64)
        return space

    def action(self, action: Action) -> tuple[Any, int]:
        return split_action(self.actions, action, self.lookahead, self.protocol)


def _size_of(space: spaces.Space) -> int | list[int]:
    """The shape of an array space, or the size of a ``Discrete`` one."""
    return count_of(space) or list(space.shape or ())


def _space_like(size: int | list[int]) -> spaces.Space:
    if isinstance(size, list):
        return spaces.Box(0, 1, tuple(size))
    return spaces.Discrete(checks.integer("the size of a space", size, 1))
