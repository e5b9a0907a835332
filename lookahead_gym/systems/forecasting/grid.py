"""A grid of input values that the step function is known to accept."""

from typing import NamedTuple, Self

import numpy as np


class Grid(NamedTuple):
    """Some values that occurred in a history, in order, and whether all that did were whole."""

    values: np.ndarray
    whole: bool

    @classmethod
    def of(cls, inputs: np.ndarray, most: int = 256) -> Self:
        """Half are spread as the inputs are, and half evenly, which reaches into the tails."""
        seen = np.unique(inputs)
        everything = cls(seen, bool(((seen % 1 == 0) & (abs(seen) < 2**53)).all()))
        if len(seen) <= most:
            return everything
        shares = np.linspace(0, 1, most // 2)
        wanted = np.append(np.quantile(inputs, shares), seen[0] + shares * np.ptp(seen))
        return cls(np.unique(everything.snapped(wanted)), everything.whole)

    def widened(self) -> Self:
        """With ever sparser values beyond both ends, for an input that outgrows its history."""
        beyond = (np.ptp(self.values) or 1) * (1.08 ** np.arange(1, 40) - 1)
        beyond = beyond.round() if self.whole else beyond
        added = np.append(self.values[0] - beyond, self.values[-1] + beyond)
        return type(self)(np.union1d(self.values, added), self.whole)

    @property
    def cuts(self) -> np.ndarray:
        return (self.values[1:] + self.values[:-1]) / 2

    def nearest(self, inputs: np.ndarray) -> np.ndarray:
        """Indices into `values`."""
        return self.cuts.searchsorted(inputs)

    def snapped(self, inputs: np.ndarray) -> np.ndarray:
        return self.values[self.nearest(inputs)]

    def typed(self, inputs: np.ndarray) -> np.ndarray:
        """Convert to ints if the history has only those, since one may be used as an index."""
        return inputs.astype(np.int64) if self.whole and not (inputs % 1).any() else inputs
