"""The spaces of an `AddLookahead` environment, and of a window that is a tree."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium import spaces

from lookahead_gym._base import checks, limits
from lookahead_gym.model.actions import bounds_of, with_requests
from lookahead_gym.model.env_layout import Action, Observation, differing
from lookahead_gym.simulators.settings import UnfitError

KEYS = ("observation", "remaining", "rewards", "terminated", "truncated", "next_observations")
_ARRAYS = spaces.Box, spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary


class SimulatorLayout:
    """What the layouts of a tree and of a lazy window have in common."""

    has_vector_env: ClassVar[bool] = False
    feedback: ClassVar[str] = "requested"
    # A Gymnasium environment says neither when it will end nor how its rewards are summed.
    episode_length: ClassVar[None] = None
    objective: ClassVar[None] = None

    lookahead: int
    protocol: str
    inner: Any

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> Self:
        return cls(**saved)

    def with_scale_of(self, saved: Self) -> Self:
        return self  # its rewards have no scale

    def check_finite(self, who: str) -> None:
        raise ValueError(
            f"{who} needs a horizon, and an AddLookahead environment states none; use a tabular "
            "problem"
        )

    def check_whole(self, who: str) -> None:
        """Its windows are always whole."""

    @property
    def inner_shapes(self) -> list[list[int]]:
        """The shape of each array in an inner observation, or for a ``Discrete`` its size."""
        return self.inner if isinstance(self.inner, list) else shapes_of(self.inner)

    def padded_mask(self, mask: Any) -> np.ndarray:
        """The inner environment's mask as one for `action_space`. Any request is allowed."""
        requests = self.lookahead + 1 if self.protocol == "batched" else 0
        return np.concatenate([np.ravel(mask) != 0, np.ones(requests, bool)]).astype(np.int8)


@dataclass(frozen=True)
class TreeLayout(SimulatorLayout):
    """An `EnvLayout`: the sizes and the protocol, and the `inner` environment's observations."""

    kind: ClassVar[str] = "tree"

    n_actions: int
    lookahead: int
    protocol: str
    inner: Any = field(compare=False)  # a space or, in a saved agent, its `inner_shapes`
    masks: bool = False
    shows_true_rewards: bool = field(default=True, compare=False)

    @classmethod
    def from_spaces(cls, observations: spaces.Dict, actions: spaces.Space | None) -> Self:
        lookahead, _, n_actions = observations["rewards"].shape or ()
        protocol = "batched" if isinstance(actions, spaces.MultiDiscrete) else "rolling"
        return cls(
            n_actions=n_actions,
            lookahead=lookahead,
            protocol=protocol,
            inner=observations["observation"],
            masks="allowed" in observations.spaces,
            shows_true_rewards=not is_a_forecast(observations),
        )

    @staticmethod
    def is_of_copies(obs: Observation) -> bool:
        return np.ndim(obs["rewards"]) > 3

    def to_saved(self) -> tuple[int, dict[str, Any]]:
        sizes = {"n_actions": self.n_actions, "lookahead": self.lookahead}
        saved = {**sizes, "protocol": self.protocol, "inner": self.inner_shapes}
        return (4, saved | {"masks": True}) if self.masks else (3, saved)

    def differences(self, other: Self) -> list[str]:
        names = "protocol", "n_actions", "lookahead", "inner_shapes", "masks"
        return differing(self, other, names)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape (ℓ, W, A) of the tree's rewards."""
        return self.lookahead, self.n_actions ** max(self.lookahead - 1, 0), self.n_actions

    @property
    def mask_shape(self) -> tuple[int, int, int]:
        """The shape of ``allowed``. With no lookahead it still has a row, for the present."""
        return max(self.lookahead, 1), *self.shape[1:]

    def check_size(self) -> None:
        what = f"the tree of {self.n_actions} actions at lookahead={self.lookahead}"
        advice = 'pass window="lazy", and search it with BeamSearch, or use a shorter lookahead'
        limits.TREE.check(self.n_actions ** min(self.lookahead, 64), what, advice)
        numbers = sum(int(np.prod(each.shape or ())) for each in arrays_of(self.inner))
        size = int(np.prod(self.shape)) * numbers
        limits.OBSERVATION.check(size, what, f"{advice} or smaller observations")

    def action_space(self) -> spaces.Space:
        return with_requests(spaces.Discrete(self.n_actions), self.lookahead, self.protocol)

    def action(self, action: Action) -> tuple[int, int]:
        return checks.action(action, self.n_actions, self.lookahead, self.protocol)

    def observation_space(self) -> spaces.Dict:
        return spaces.Dict(
            observation=copy.deepcopy(self.inner),
            remaining=spaces.Discrete(self.lookahead + 1),
            **self.step_spaces(),
            next_observations=_stacked(self.inner, self.shape),
        )

    def step_spaces(self) -> dict[str, Any]:
        """The spaces of the tree's rewards, flags and masks."""
        rewards: Any = spaces.Box(-limits.MOST_REWARD, limits.MOST_REWARD, self.shape, np.float64)
        if not self.shows_true_rewards:
            rewards.is_a_forecast = True  # on a part, since wrappers build the whole anew
        found: dict[str, Any] = {
            "rewards": rewards,
            "terminated": spaces.Box(0, 1, self.shape, np.bool_),
            "truncated": spaces.Box(0, 1, self.shape, np.bool_),
        }
        if self.masks:
            found["allowed"] = spaces.Box(0, 1, self.mask_shape, np.bool_)
        return found


def is_a_forecast(observations: Any) -> bool:
    """Whether the trees of this space can be wrong."""
    return hasattr(observations["rewards"], "is_a_forecast")


def arrays_of(space: spaces.Space, name: str = "the observation") -> Iterator[Any]:
    """The parts of a space that are arrays, in order. Any other part is refused."""
    if isinstance(space, spaces.Dict):
        for key, part in space.items():
            yield from arrays_of(part, f"{name}'s {key!r}")
    elif isinstance(space, spaces.Tuple):
        for i, part in enumerate(space):
            yield from arrays_of(part, f"{name}'s part {i}")
    elif isinstance(space, _ARRAYS):
        yield space
    else:
        raise ValueError(
            f"{name} is a {type(space).__name__}, which cannot be stacked into a batch; leave it "
            f"out with a wrapper, such as Gymnasium's FilterObservation or MiniGrid's ImgObsWrapper"
        )


def shapes_of(space: spaces.Space) -> list[list[int]]:
    return [
        [int(each.n)] if isinstance(each, spaces.Discrete) else list(each.shape)
        for each in arrays_of(space)
    ]


def splitter(space: spaces.Space) -> Callable[[Any], list[np.ndarray]]:
    """A function that copies an observation's arrays out of it, in the order of `arrays_of`."""
    if isinstance(space, spaces.Dict | spaces.Tuple):
        parts = space.items() if isinstance(space, spaces.Dict) else enumerate(space)
        splitters = [(key, splitter(part)) for key, part in parts]
        return lambda obs: [array for key, split in splitters for array in split(obs[key])]
    dtype: Any = space.dtype
    if dtype.kind == "f":
        return lambda obs: [np.array(obs, dtype)]
    scalar = dtype.type  # it is quicker to make and to stack than an array with no axes
    return lambda obs: [scalar(obs) if type(obs) in (int, scalar) else _as_array(obs, dtype)]


def _as_array(obs: Any, dtype: Any) -> np.ndarray:
    given = np.array(obs)
    if given.dtype == dtype:
        return given
    with np.errstate(invalid="ignore"):
        array = given.astype(dtype)
    if (changed := array != given).any():
        raise UnfitError(
            f"an observation holds {given[changed].flat[0]}, and its space has the dtype {dtype}, "
            f"so a branch would show {array[changed].flat[0]}; correct the observation space"
        )
    return array


def detached(obs: Any) -> Any:
    """A copy of an observation, which the environment cannot write to again."""
    if type(obs) is int:
        return obs
    if type(obs) is np.ndarray:
        return obs.copy(order="K")
    if type(obs) is dict:
        return {key: detached(part) for key, part in obs.items()}
    if type(obs) in (tuple, list):
        return type(obs)(map(detached, obs))
    return obs if isinstance(obs, int | float | np.number) else copy.deepcopy(obs)


def joiner(space: spaces.Space) -> Callable[[Iterator[Any]], Any]:
    """A function that puts arrays back into the nesting of `space`."""
    if isinstance(space, spaces.Dict):
        by_key = [(key, joiner(part)) for key, part in space.items()]
        return lambda arrays: {key: join(arrays) for key, join in by_key}
    if isinstance(space, spaces.Tuple):
        in_order = list(map(joiner, space))
        return lambda arrays: tuple([join(arrays) for join in in_order])
    return next


def mapped(function: Callable[[Any], Any], obs: Any) -> Any:
    """Apply a function to each array of an observation, and keep the nesting."""
    if type(obs) is np.ndarray:  # the usual case, kept fast
        return function(obs)
    if isinstance(obs, Mapping):
        return {key: mapped(function, part) for key, part in obs.items()}
    if isinstance(obs, tuple):
        return tuple(mapped(function, part) for part in obs)
    return function(obs)


def arrays_in(obs: Any) -> list[Any]:
    """The arrays of an observation, in order."""
    found: list[Any] = []
    mapped(found.append, obs)
    return found


def is_tree(obs: object) -> bool:
    """Whether an observation is an `AddLookahead` environment's."""
    return isinstance(obs, Mapping) and "next_observations" in obs


def _stacked(space: Any, axes: tuple[int, ...]) -> spaces.Space:
    if isinstance(space, spaces.Dict):
        return spaces.Dict([(key, _stacked(part, axes)) for key, part in space.items()])
    if isinstance(space, spaces.Tuple):
        return spaces.Tuple([_stacked(part, axes) for part in space])
    low, high = bounds_of(space)
    shape = axes + space.shape
    return spaces.Box(np.broadcast_to(low, shape), np.broadcast_to(high, shape), shape, space.dtype)
