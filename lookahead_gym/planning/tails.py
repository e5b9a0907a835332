"""The unseen steps beyond a window, as weighted scenarios for `Rollout`."""

import numpy as np

from lookahead_gym._jit import kernel
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.planning.realisations import Realisations, realisations
from lookahead_gym.planning.results import Plan
from lookahead_gym.planning.scout import Scout, new_scout, play_batch

_MOST_LISTED = 4096  # scenarios
_MOST_REMEMBERED = 2**24  # numbers


class Tails:
    """Q*(e, t; I, V*) for each state e at the window's end and each tail length t, scenario by
    scenario. Scenarios are all listed where they are few, and sampled elsewhere."""

    def __init__(
        self, mdp: TabularMDP, plan: Plan, lookahead: int, samples: int, seed: int
    ) -> None:
        self._mdp, self._plan, self._lookahead = mdp, plan, lookahead
        self._values = plan.values.copy()
        # A stream of its own: these worlds are never an episode's, whatever the seeds.
        stream = np.random.SeedSequence(seed, spawn_key=(2,))
        self._keys = (stream.generate_state(samples, np.uint64) >> 1).astype(np.int64)
        self._scout = new_scout(mdp, lookahead)
        self._listed: dict[tuple[int, bytes], tuple[np.ndarray, np.ndarray] | None] = {}
        self._sampled: dict[tuple[int, int], np.ndarray] = {}
        self._remembered = 0

    def __call__(self, h: int, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values ``[len(ends), t, N]`` for t = 0, 1, ... from step h, and weights ``[N]``."""
        if self._remembered > _MOST_REMEMBERED:
            self._listed, self._sampled, self._remembered = {}, {}, 0
        longest = min(self._lookahead, self._mdp.horizon - h)
        key = h, ends.tobytes()
        if key not in self._listed:
            self._listed[key] = self._list(h, ends, longest)
            self._remembered += 32 + len(ends)
        if listed := self._listed[key]:
            return listed
        values = np.array([self._sample(h, end, longest) for end in ends.tolist()])
        return values, np.full(len(self._keys), 1 / len(self._keys))

    def _list(self, h: int, ends: np.ndarray, longest: int) -> tuple[np.ndarray, np.ndarray] | None:
        steps: list[Realisations] = []
        layers, weights = [ends], np.ones(1)
        for t in range(longest):
            most = min(_MOST_LISTED, _MOST_REMEMBERED // self._mdp._table(h)[layers[-1]].size)
            step = realisations(self._mdp, h + t, layers[-1], most // len(weights))
            if step is None:
                return None
            steps.append(step)
            layers.append(step.targets)
            weights = np.outer(weights, step.probs).ravel()
        values = np.empty((len(ends), longest + 1, len(weights)))
        for t, layer in enumerate(layers):
            best = self._values[h + t, layer, None]  # [state, scenario]
            for step in reversed(steps[:t]):
                best = step.best_move(best)
            values[:, t] = np.repeat(best, len(weights) // best.shape[1], axis=1)
        self._remembered += values.size
        return values, weights

    def _sample(self, h: int, end: int, longest: int) -> np.ndarray:
        if (h, end) not in self._sampled:
            values = np.full((longest + 1, len(self._keys)), self._values[h, end])
            _sample_tails(self._scout, self._keys, h, end, self._values, values)
            values[1:] = _with_means(values[1:], self._plan.q_values[h, end, :longest, None])
            self._sampled[h, end] = values
            self._remembered += values.size
        return self._sampled[h, end]


def _with_means(rows: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The plan knows each row's mean, so the samples need only supply how the row varies.

    Rows are stretched from their top and not shifted. Where success is nearly sure, a shift would
    lift the successes above what can be earned, and a risky state would beat a safe one.
    """
    top = rows.max(axis=1, keepdims=True)
    below = top - rows
    typical = below.mean(axis=1, keepdims=True)
    shape = np.divide(below, typical, out=np.ones_like(below), where=typical > 0)
    return top - (top - means) * np.where(top > means, shape, 1)


@kernel
def _sample_tails(
    scout: Scout, keys: np.ndarray, h: int, end: int, values: np.ndarray, tails: np.ndarray
) -> None:
    for n in range(len(keys)):
        play_batch(scout, keys[n], h, end, len(tails) - 1, values, tails[:, n])
