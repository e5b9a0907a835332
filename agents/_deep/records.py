"""A ``Dict`` observation as one record of a structured array, to be stacked like any other."""

import numpy as np
from gymnasium import spaces

from lookahead_gym.model.env_layout import Encoder, Observation


class Records:
    """Wraps an encoder whose observations are dicts of arrays."""

    reward_unit = 1.0

    def __init__(self, encoder: Encoder) -> None:
        self._encoder = encoder
        assert isinstance(encoder.space, spaces.Dict)
        self.space = encoder.space
        self._dtype = np.dtype([(key, each.dtype, each.shape) for key, each in self.space.items()])

    def of_one(self, obs: Observation) -> np.ndarray:
        return self._packed(self._encoder.of_one(obs), ())

    def of_many(self, obs: Observation) -> np.ndarray:
        return self._packed(self._encoder.of_many(obs), (len(obs["rewards"]),))

    def _packed(self, parts: dict[str, np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        records = np.empty(shape, self._dtype)
        for key, each in parts.items():
            records[key] = each
        return records


def unpacked(features: np.ndarray) -> np.ndarray | dict[str, np.ndarray]:
    """Features as SB3 takes them: a dict if they are records."""
    names = features.dtype.names
    return features if names is None else {key: features[key].copy() for key in names}
