"""Features extractors for `TreePPO`, which act on the inner observation alone."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.preprocessing import is_image_space
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, NatureCNN

_LEAST_SIDE = 36  # of an image that SB3's NatureCNN can take


class ScaledFlatten(BaseFeaturesExtractor):
    """Flattens an observation, and scales down each number that has been larger than 1."""

    sizes: torch.Tensor

    def __init__(self, observation_space: spaces.Box) -> None:
        super().__init__(observation_space, int(np.prod(observation_space.shape)))
        self.register_buffer("sizes", torch.ones(self.features_dim))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return observations.flatten(1) / self.sizes

    def widen(self, observations: torch.Tensor) -> None:
        self.sizes.copy_(torch.maximum(self.sizes, observations.flatten(1).abs().amax(dim=0)))


class UnderItsKey(BaseFeaturesExtractor):
    """Adapts an extractor that was written for a ``Dict``. It gets the one key ``observation``."""

    def __init__(self, observation_space: spaces.Box, kind: Any, **arguments: Any) -> None:
        inner = kind(spaces.Dict(observation=observation_space), **arguments)
        super().__init__(observation_space, inner.features_dim)
        self.inner = inner

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return self.inner({"observation": observations})


def default_extractor(space: spaces.Box) -> type[BaseFeaturesExtractor]:
    is_large_image = is_image_space(space) and min(space.shape[1:]) >= _LEAST_SIDE
    return NatureCNN if is_large_image else ScaledFlatten


def built_extractor(
    kind: Any, space: spaces.Box, arguments: dict[str, Any]
) -> BaseFeaturesExtractor:
    try:
        return kind(space, **arguments)
    except (AttributeError, TypeError) as error:
        try:
            return UnderItsKey(space, kind, **arguments)
        except (AttributeError, TypeError, KeyError):
            raise ValueError(
                f"TreePPO gives its features extractor the inner observation, {space}, and "
                f"{kind.__name__} cannot take that: {error}"
            ) from error
