"""A history's inputs as a Markov chain on a few levels.

With the last input's level in the state, the draws of different steps are independent.
"""

from typing import NamedTuple, Self

import numpy as np


class Chain(NamedTuple):
    """A Markov chain on the levels of an input.

    After a step at level i, the input of step h is ``inputs[h, i, k]`` with probability ``probs[h,
    i, k]``.
    """

    probs: np.ndarray  # [H, levels, K]
    inputs: np.ndarray  # [H, levels, K, C]
    edges: np.ndarray  # [H, levels - 1], between each step's levels

    @classmethod
    def fit(
        cls,
        values: np.ndarray,
        phases: np.ndarray,
        levels: int,
        cuts: np.ndarray | None,
        is_continuing: bool,
    ) -> Self:
        """From one input ``[T]``, and the step of the period or episode that each value is of.

        Levels are each step's quantile bands. An outcome is a level, or else a band between `cuts`.
        It has the frequency and the mean of the values in it, so the chain keeps every step's mean.
        """
        rows = by_phase(phases)
        edges = np.array([np.quantile(values[own], np.arange(1, levels) / levels) for own in rows])
        bands = levels if cuts is None else len(cuts) + 1
        shape = len(rows), levels, bands
        chain = cls(np.zeros(shape), np.zeros((*shape, 1)), edges)
        after = np.empty(len(values), int)
        for h, own in enumerate(rows):
            after[own] = chain.level(h, values[own])
        before = np.append(0, after[:-1])
        if not is_continuing:
            before[phases == 0] = 0  # an episode starts at level 0
        for h, own in enumerate(rows):
            inputs = values[own]
            band = after[own] if cuts is None else cuts.searchsorted(inputs)
            for i in range(levels):
                # A level that no episode had, though a replayed one may, borrows the nearest one's.
                distance = np.abs(before[own] - i)
                alike = distance == distance.min()
                counts = np.bincount(band[alike], minlength=bands)
                chain.probs[h, i] = counts / counts.sum()
                totals = np.bincount(band[alike], inputs[alike], bands)
                chain.inputs[h, i, :, 0] = totals / counts.clip(1)
        return chain

    @classmethod
    def of_several(cls, values: np.ndarray, phases: np.ndarray, most: int) -> Self:
        """A chain with one level, for several inputs.

        A step's outcomes are equally likely rows ``[C]``, spread evenly over those seen at that
        step.
        """
        rows = by_phase(phases)
        count = min(most, *map(len, rows))
        ranks = (values / (values.std(axis=0) + 1e-300)).sum(axis=1)
        middles = (np.arange(count) + 0.5) / count
        chosen = [own[ranks[own].argsort()][(middles * len(own)).astype(int)] for own in rows]
        probs = np.full((len(rows), 1, count), 1 / count)
        return cls(probs, values[np.array(chosen)][:, None], np.zeros((len(rows), 0)))

    def level(self, h: int, inputs: np.ndarray) -> np.ndarray:
        return self.edges[h % len(self.edges)].searchsorted(inputs)


def by_phase(phases: np.ndarray) -> list[np.ndarray]:
    return np.split(phases.argsort(kind="stable"), np.bincount(phases).cumsum()[:-1])
