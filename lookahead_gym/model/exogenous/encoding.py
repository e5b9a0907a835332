"""The observations of an `ExogenousMDP`'s environment as vectors, for a neural network."""

import numpy as np
from gymnasium import spaces

from lookahead_gym._base import limits
from lookahead_gym.model.encoding import flat_bounds, flattened
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.exogenous.layout import ExogenousLayout


class PreviewFeatures:
    """One vector: the state, the steps remaining, the inputs, and the problem's features.

    Whatever is ``Discrete`` or ``MultiDiscrete`` is one-hot, and an input that is not visible is 0.
    """

    reward_unit = 1.0

    def __init__(self, layout: ExogenousLayout) -> None:
        self._layout = layout
        self._lengths = np.arange(layout.lookahead + 1)
        n_features = layout.n_features or 0
        size = spaces.flatdim(layout.states) + layout.lookahead * spaces.flatdim(layout.inputs)
        limits.FEATURES.check(
            size + len(self._lengths) + n_features,
            "the feature vector",
            "use a shorter lookahead, or a Box in place of a large Discrete space",
        )
        state_low, state_high = flat_bounds(layout.states)
        input_low, input_high = flat_bounds(layout.inputs)
        low = [
            state_low,
            np.zeros(len(self._lengths)),
            np.tile(np.minimum(input_low, 0), layout.lookahead),
            np.full(n_features, -np.inf),
        ]
        high = [
            state_high,
            np.ones(len(self._lengths)),
            np.tile(np.maximum(input_high, 0), layout.lookahead),
            np.full(n_features, np.inf),
        ]
        self.space = spaces.Box(
            np.concatenate(low, dtype=np.float32), np.concatenate(high, dtype=np.float32)
        )

    def of_one(self, obs: Observation) -> np.ndarray:
        return self._encode(obs, ())

    def of_many(self, obs: Observation) -> np.ndarray:
        return self._encode(obs, (len(obs["remaining"]),))

    def _encode(self, obs: Observation, axes: tuple[int, ...]) -> np.ndarray:
        layout = self._layout
        remaining = np.reshape(obs["remaining"], (*axes, 1))
        inputs = flattened(layout.inputs, obs["inputs"], (*axes, layout.lookahead))
        is_visible = self._lengths[:-1] < remaining
        parts = [
            flattened(layout.states, obs["observation"], axes),
            remaining == self._lengths,
            (inputs * is_visible[..., None]).reshape(*axes, -1),
        ]
        if layout.n_features:
            parts.append(obs["features"])
        return np.concatenate(parts, axis=-1, dtype=np.float32)
