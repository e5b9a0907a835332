"""An `AddLookahead` observation in the forms that neural networks take."""

from typing import Any

import numpy as np
from gymnasium import spaces

from lookahead_gym._base import limits
from lookahead_gym.model.encoding import flat_bounds, flattened
from lookahead_gym.simulators.layout import TreeLayout, arrays_of, splitter

_FLAGS = "terminated", "truncated"


def check_finite(rewards: np.ndarray) -> None:
    """Refuse rewards that would make a network's outputs NaN."""
    is_finite = np.abs(rewards) <= np.finfo(np.float32).max
    if not is_finite.all():
        raise ValueError(
            f"the tree has a reward of {rewards[~is_finite][0]:g}, which a network cannot take; "
            "forbid such an action with a mask and masks=True, or give it a finite penalty"
        )


class _InnerEncoder:
    """Flattens inner observations with any leading axes. Discrete parts become one-hot."""

    def __init__(self, space: spaces.Space) -> None:
        self._parts = list(arrays_of(space))
        self._space = space
        self.low, self.high = flat_bounds(space)

    def __call__(self, obs: Any, axes: tuple[int, ...]) -> np.ndarray:
        arrays = splitter(self._space)(obs)
        found = [flattened(*each, axes) for each in zip(self._parts, arrays, strict=True)]
        return np.concatenate(found, axis=-1, dtype=np.float32)


class _TreeEncoder:
    """`of_one` encodes one environment's observation, and `of_many` a vector environment's."""

    reward_unit = 1.0

    def of_one(self, obs: Any) -> Any:
        return self._encode(obs, ())

    def of_many(self, obs: Any) -> Any:
        return self._encode(obs, (len(obs["rewards"]),))

    def _encode(self, obs: Any, axes: tuple[int, ...]) -> Any:
        raise NotImplementedError


class TreeFeatures(_TreeEncoder):
    """One vector: the inner observation, the steps remaining, and each path's reward and flags."""

    def __init__(self, layout: TreeLayout) -> None:
        self._inner = _InnerEncoder(layout.inner)
        self._lengths = np.arange(layout.lookahead + 1)
        lookahead, width, n_actions = layout.shape
        rows = n_actions ** np.arange(lookahead)
        self._exists = np.arange(width) < rows[:, None]
        entries = int(rows.sum()) * n_actions
        flags = 2 * entries
        self._has_a_mask = None
        if layout.masks:
            self._has_a_mask = self._exists if lookahead else np.ones((1, 1), bool)
            flags += int(self._has_a_mask.sum()) * n_actions
        most = np.finfo(np.float32).max
        low = [
            self._inner.low,
            np.zeros(lookahead + 1),
            np.full(entries, -most),
            np.zeros(flags),
        ]
        high = [
            self._inner.high,
            np.ones(lookahead + 1),
            np.full(entries, most),
            np.ones(flags),
        ]
        self.space = spaces.Box(
            np.concatenate(low, dtype=np.float32), np.concatenate(high, dtype=np.float32)
        )

    def _encode(self, obs: Any, axes: tuple[int, ...]) -> np.ndarray:
        check_finite(obs["rewards"])
        parts = [
            self._inner(obs["observation"], axes),
            np.reshape(obs["remaining"], (*axes, 1)) == self._lengths,
        ]
        for key in ("rewards", *_FLAGS):
            parts.append(obs[key][..., self._exists, :].reshape(*axes, -1))
        if self._has_a_mask is not None:
            parts.append(obs["allowed"][..., self._has_a_mask, :].reshape(*axes, -1))
        return np.concatenate(parts, axis=-1, dtype=np.float32)


class TreeWindows(_TreeEncoder):
    """The same keys, each a plain ``Box``. An inner ``Box`` stays as it is, and others are flat."""

    def __init__(self, layout: TreeLayout) -> None:
        self._shape = shape = layout.shape
        inner = layout.inner
        self._inner = None
        if not isinstance(inner, spaces.Box) or not inner.shape:
            self._inner = _InnerEncoder(inner)
            inner = spaces.Box(self._inner.low, self._inner.high)
        size = int(np.prod(shape + inner.shape))
        limits.OBSERVATION.check(size, "the encoded tree", "use a shorter lookahead")
        low, high = (np.broadcast_to(each, shape + inner.shape) for each in (inner.low, inner.high))
        self.space = spaces.Dict(
            observation=inner,
            remaining=spaces.Box(0, max(layout.lookahead, 1), (1,), np.int64),
            **layout.step_spaces(),
            next_observations=spaces.Box(low, high, dtype=inner.dtype),
        )

    def _encode(self, obs: Any, axes: tuple[int, ...]) -> dict[str, np.ndarray]:
        found = {key: obs[key] for key in self.space.spaces}
        found["remaining"] = np.array(obs["remaining"], np.int64).reshape(*axes, 1)
        if self._inner:
            found["observation"] = self._inner(obs["observation"], axes)
            found["next_observations"] = self._inner(obs["next_observations"], axes + self._shape)
        return found
