"""An episode's inputs as a Markov chain on levels, so that steps are independent."""

from typing import NamedTuple, Self

import numpy as np


class Chain(NamedTuple):
    """After a step at level i, the input of step h is ``inputs[h, i, k]`` with chance
    ``probs[h, i, k]``."""

    probs: np.ndarray  # [H, levels, K]
    inputs: np.ndarray
    edges: np.ndarray  # [H, levels - 1], between each step's levels

    @classmethod
    def fit(cls, episodes: np.ndarray, levels: int, cuts: np.ndarray | None = None) -> Self:
        """Levels are each step's quantile bands. An outcome is a level, or else a band between
        `cuts`. It has the frequency and the mean input of the episodes that had it, so the chain
        keeps every step's mean exactly."""
        edges = np.quantile(episodes, np.arange(1, levels) / levels, axis=0).T
        bands = levels if cuts is None else len(cuts) + 1
        shape = episodes.shape[1], levels, bands
        chain = cls(np.zeros(shape), np.zeros(shape), edges)
        before = np.zeros(len(episodes), int)  # nothing is known before the first step
        for h, inputs in enumerate(episodes.T):
            after = chain.level(h, inputs)
            band = after if cuts is None else cuts.searchsorted(inputs)
            for i in range(levels):
                # A level that no episode had, though a replayed one may, borrows the nearest one's.
                distance = np.abs(before - i)
                alike = distance == distance.min()
                counts = np.bincount(band[alike], minlength=bands)
                chain.probs[h, i] = counts / counts.sum()
                chain.inputs[h, i] = np.bincount(band[alike], inputs[alike], bands) / counts.clip(1)
            before = after
        return chain

    def level(self, h: int, inputs: np.ndarray) -> np.ndarray:
        return self.edges[h].searchsorted(inputs)
