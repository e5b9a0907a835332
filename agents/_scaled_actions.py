"""The actions of a bounded ``Box`` as numbers from −1 to 1, in which the searches sample them."""

import numpy as np
from gymnasium import spaces


def has_bounds(space: spaces.Box) -> bool:
    return space.is_bounded() and np.abs([space.low, space.high], dtype=float).max() < 1e30


def unscaled(space: spaces.Box, scaled: np.ndarray) -> np.ndarray:
    """From numbers in [−1, 1] on the last axis to the space's own actions."""
    low = space.low.astype(float)
    high = space.high.astype(float)
    shares = (scaled.reshape(scaled.shape[:-1] + space.shape) + 1) / 2
    if space.dtype.kind == "f":
        actions = low + shares * (high - low)
    else:
        actions = low + np.floor(shares * (high - low + 1))
    return np.array(np.clip(actions, low, high), space.dtype)


def neutral_plan(space: spaces.Box) -> np.ndarray:
    """One scaled action: 0 where that is inside the bounds, and otherwise their middle."""
    low = space.low.astype(float).ravel()
    high = space.high.astype(float).ravel()
    scaled = np.zeros(len(low))
    inside = (low < 0) & (high > 0)
    scaled[inside] = -(low + high)[inside] / (high - low)[inside]
    return scaled[None]
