"""What agents, wrappers and studies may ask of any kind of lookahead environment."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

import numpy as np
from gymnasium import spaces

from lookahead_gym.model.objective import Objective

Observation = Mapping[str, Any]
Action = int | np.integer | Sequence[int] | np.ndarray
MAPPINGS = (dict, Mapping)  # for a check at every step: `dict` is far quicker to check
PROTOCOLS = ("batched", "rolling")


class ShowsLookahead:
    """The base class of each kind's environment, so that none is given lookahead twice."""


@runtime_checkable
class EnvLayout(Protocol):
    """An environment's sizes and settings. Each kind of environment has a class that meets this.

    Attributes:
        kind: The kind's name, as agents declare it in ``env_kinds``.
        has_vector_env: Whether the kind has a native vector environment.
    """

    kind: ClassVar[str]
    has_vector_env: ClassVar[bool]

    @property
    def lookahead(self) -> int:
        """The largest number of steps ℓ that a window shows."""

    @property
    def protocol(self) -> str:
        """``"batched"`` or ``"rolling"``."""

    @property
    def n_actions(self) -> int | None:
        """The number of actions A, not counting requests, or None if they are not ``Discrete``."""

    @property
    def feedback(self) -> str:
        """``"requested"``, or ``"full"`` if every request shows ℓ steps."""

    @property
    def episode_length(self) -> int | None:
        """The steps after which an episode ends, or None if only the environment can tell."""

    @property
    def objective(self) -> Objective | None:
        """How rewards are summed, or None if the environment does not say."""

    @property
    def shows_true_rewards(self) -> bool:
        """Whether a step pays the reward that its window showed."""

    @classmethod
    def from_spaces(cls, observations: spaces.Dict, actions: spaces.Space | None) -> Self:
        """Read the layout from one environment's spaces."""

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> Self:
        """Read what `to_saved` gave."""

    @staticmethod
    def is_of_copies(obs: Observation) -> bool:
        """Whether an observation is a vector environment's."""

    def to_saved(self) -> tuple[int, dict[str, Any]]:
        """The oldest version of a saved agent that can describe this, and that description."""

    def differences(self, other: Self) -> list[str]:
        """The attributes that keep an agent made for this layout from playing `other`."""

    def with_scale_of(self, saved: Self) -> Self:
        """This layout, with any scale of rewards that a saved agent has learnt in."""

    def check_finite(self, who: str) -> None:
        """Raise a `ValueError` unless every episode ends at a known horizon."""

    def check_whole(self, who: str) -> None:
        """Raise a `ValueError` if windows are partial."""

    def action_space(self) -> spaces.Space:
        """Build the environment's action space."""

    def observation_space(self) -> spaces.Dict:
        """Build the environment's observation space."""

    def action(self, action: Action) -> tuple[Any, int]:
        """Check an action, and split it into the problem's own and the steps requested."""


class Encoder(Protocol):
    """Turns observations into what a neural network takes.

    Attributes:
        reward_unit: What a learner should divide rewards by.
    """

    reward_unit: float

    @property
    def space(self) -> spaces.Space:
        """The space of one encoded observation."""

    def of_one(self, obs: Observation) -> Any:
        """Encode one environment's observation."""

    def of_many(self, obs: Observation) -> Any:
        """Encode a vector environment's observation."""


def spaces_of(env: object) -> tuple[spaces.Space | None, spaces.Space | None]:
    """The observation and action spaces of an environment, or of one of its copies."""
    prefix = "single_" if hasattr(env, "single_action_space") else ""
    observations = getattr(env, f"{prefix}observation_space", None)
    return observations, getattr(env, f"{prefix}action_space", None)


def own_actions(layout: EnvLayout) -> spaces.Space:
    """The space of the problem's own actions, without requests."""
    if layout.n_actions is not None:
        return spaces.Discrete(layout.n_actions)
    space: Any = layout.action_space()
    return space if layout.protocol == "rolling" else space[0]


def is_request(before: Any, after: Any) -> Any:
    """Whether a batched step was a request, from ``remaining`` before and after it.

    Both may be arrays.
    """
    return (before == 0) & (after > 0)


def differing(first: EnvLayout, second: EnvLayout, names: Sequence[str]) -> list[str]:
    return [name for name in names if getattr(first, name) != getattr(second, name)]
