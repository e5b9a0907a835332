"""A day's prices as a Markov chain on price levels, so that steps are independent."""

from typing import NamedTuple, Self

import numpy as np

from lookahead_gym.prices.days import HOURS


class PriceChain(NamedTuple):
    """After an hour at level i, hour h's price is one of ``prices[h, i]``, all equally likely."""

    prices: np.ndarray  # [24, levels, levels]
    edges: np.ndarray  # [24, levels - 1], between each hour's levels

    @classmethod
    def fit(cls, days: np.ndarray, levels: int) -> Self:
        """Levels are each hour's quantile bands. An hour's price is a line in the mean price of
        the last hour's level, plus the mean of one quantile band of that line's residuals."""
        edges = np.quantile(days, np.arange(1, levels) / levels, axis=0).T
        chain = cls(np.empty((HOURS, levels, levels)), edges)
        level = np.zeros(len(days), int)  # nothing is known before the first hour
        centres = np.zeros(levels)
        for h, prices in enumerate(days.T):
            x = centres[level]
            spread = x.var()
            slope = (
                np.mean((x - x.mean()) * prices) / spread if spread > 1e-12 * x.mean() ** 2 else 0
            )
            chain.prices[h] = slope * centres[:, None] + _band_means(prices - slope * x, levels)
            level, centres = chain.level(h, prices), _band_means(prices, levels)
        return chain

    def level(self, h: int, prices: np.ndarray) -> np.ndarray:
        return self.edges[h].searchsorted(prices)


def _band_means(values: np.ndarray, bands: int) -> np.ndarray:
    """The means of equal shares of the sorted values; a value on a border is split."""
    return np.repeat(np.sort(values), bands).reshape(bands, -1).mean(axis=1)
