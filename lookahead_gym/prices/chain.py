"""A day's prices as a Markov chain on price levels, so that steps are independent."""

from typing import NamedTuple, Self

import numpy as np

from lookahead_gym.prices.days import HOURS


class PriceChain(NamedTuple):
    """After an hour at level i, hour h is at level k with chance ``probs[h, i, k]``, and its
    price is then ``prices[h, i, k]``."""

    probs: np.ndarray  # [24, levels, levels]
    prices: np.ndarray
    edges: np.ndarray  # [24, levels - 1], between each hour's levels

    @classmethod
    def fit(cls, days: np.ndarray, levels: int) -> Self:
        """Levels are each hour's quantile bands. A transition has the frequency and the mean price
        of the days that made it, so the chain keeps every hour's mean price exactly."""
        edges = np.quantile(days, np.arange(1, levels) / levels, axis=0).T
        chain = cls(np.zeros((HOURS, levels, levels)), np.zeros((HOURS, levels, levels)), edges)
        before = np.zeros(len(days), int)  # nothing is known before the first hour
        for h, prices in enumerate(days.T):
            after = chain.level(h, prices)
            for i in range(levels):
                # A level that no day had, though a replayed one may, borrows the nearest one's.
                distance = np.abs(before - i)
                alike = distance == distance.min()
                counts = np.bincount(after[alike], minlength=levels)
                chain.probs[h, i] = counts / counts.sum()
                chain.prices[h, i] = np.bincount(after[alike], prices[alike], levels) / counts.clip(
                    1
                )
            before = after
        return chain

    def level(self, h: int, prices: np.ndarray) -> np.ndarray:
        return self.edges[h].searchsorted(prices)
