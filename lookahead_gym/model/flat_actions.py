"""An environment's actions and requests in the flat spaces that deep RL libraries take."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from lookahead_gym._base import checks
from lookahead_gym.model.actions import bounds_of
from lookahead_gym.model.env_layout import EnvLayout, own_actions


class FlatActions:
    """Numbers the A actions, and then under the batched protocol the requests for 1 to ℓ steps."""

    def __init__(self, layout: EnvLayout) -> None:
        if layout.n_actions is None:
            raise ValueError(
                f"only Discrete actions can be flattened, and not {own_actions(layout)}"
            )
        self._n_actions = layout.n_actions
        self._actions = np.arange(layout.n_actions)
        if layout.protocol == "batched":
            plain = [(a, 0) for a in range(layout.n_actions)]
            self._actions = np.array(plain + [(0, B + 1) for B in range(layout.lookahead)])
        self.space: spaces.Discrete = spaces.Discrete(len(self._actions))

    def decode(self, flat: ArrayLike) -> np.ndarray:
        """The environment's action for one number, or its actions for an array of them."""
        return self._actions.take(checks.index_array("action", flat, 0, len(self._actions) - 1), 0)

    def mask(self, mask: np.ndarray) -> np.ndarray:
        """Convert the environment's action mask, by removing its entry for requesting nothing."""
        if mask.shape[-1] > self._n_actions:  # there is no request for 0 steps
            return np.delete(mask, self._n_actions, axis=-1)
        return mask

    def encode(self, action: int, request: int, between_batches: bool) -> int:
        return self._n_actions + request - 1 if request and between_batches else action


class VectorActions:
    """Puts an action that is an array, and then under the batched protocol a request, in a vector.

    Floats make a ``Box``, whose last entry divides [−1, 1] evenly among the requests from 0 to ℓ.
    Whole numbers make a ``MultiDiscrete`` that counts from 0.
    """

    def __init__(self, layout: EnvLayout) -> None:
        own: Any = own_actions(layout)
        self._shape = own.shape
        self._lengths = layout.lookahead + 1
        self._is_batched = layout.protocol == "batched"
        self._is_continuous = own.dtype.kind == "f"
        low, high = (np.broadcast_to(each, own.shape).ravel() for each in bounds_of(own))
        self._bounds = low, high
        self._size = len(low)
        self.space: spaces.Space
        if self._is_continuous:
            self._offset = np.zeros(self._size, own.dtype)
            if self._is_batched:
                low = np.append(low, -1)
                high = np.append(high, 1)
            self.space = spaces.Box(low.astype(np.float32), high.astype(np.float32))
        else:
            self._offset = low.astype(np.int64)
            sizes = high - self._offset + 1
            self.space = spaces.MultiDiscrete(
                [*sizes, self._lengths] if self._is_batched else sizes
            )

    def decode(self, flat: ArrayLike) -> Any:
        """The environment's action for one vector, or a vector environment's for a batch."""
        vectors = checks.numeric_array("the action", flat)
        if vectors.shape[-1:] != self.space.shape:
            raise ValueError(f"the action must be in {self.space}, not {flat!r}")
        actions = vectors[..., : self._size] + self._offset
        if self._is_continuous:
            actions = np.clip(actions, *self._bounds).astype(self._offset.dtype)
        actions = actions.reshape(vectors.shape[:-1] + self._shape)
        if not self._is_batched:
            return actions
        requests = vectors[..., -1]
        if self._is_continuous:
            requests = np.clip((requests + 1) / 2 * self._lengths // 1, 0, self._lengths - 1)
        return actions, requests[()]

    def encode(self, action: np.ndarray, request: int, between_batches: bool) -> np.ndarray:
        vector = np.ravel(action) - self._offset
        if not self._is_batched:
            return vector
        if self._is_continuous:
            return np.append(vector, (request + 0.5) / self._lengths * 2 - 1)
        return np.append(vector, request)


def flat_actions_for(layout: EnvLayout, discrete: bool) -> FlatActions | VectorActions | None:
    """What gives a network its actions, or None if it takes the environment's own."""
    if discrete:
        return FlatActions(layout)
    return VectorActions(layout) if layout.n_actions is None else None
