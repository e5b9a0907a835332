"""The backups for ``Discrete`` actions."""

from collections.abc import Callable, Iterator, Sequence
from typing import cast

import numpy as np

from lookahead_gym._base.jit import allocating_kernel
from lookahead_gym.agents._fitted.backups import (
    FEWEST_INPUTS,
    UNSEEN_ROWS,
    Backup,
    Backups,
    LeafValues,
    Paths,
    tournament,
)
from lookahead_gym.model.exogenous.checked import CheckedMDP

# A wider beam would value long batches better, and a round would have fewer backups.
_WIDTH = 8


class BeamBackups(Backups):
    """A narrow beam, which is exact for one step."""

    def __init__(self, problem: CheckedMDP, value: LeafValues, discount: float) -> None:
        super().__init__(problem, value, discount)
        self._n_actions = cast(int, problem.n_actions)
        self.tried_at_once = self._n_actions

    def rows(self, lengths: Sequence[int]) -> tuple[int, int]:
        rows = [self._n_actions, *[_WIDTH * self._n_actions] * (lengths[-1] - 1)]
        if lengths[0] == 0:
            rows.append(max(UNSEEN_ROWS, FEWEST_INPUTS * self._n_actions))
        return max(rows), sum(rows)

    def of_batches(
        self, roots: Paths, inputs: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Backup]:
        beam = roots
        length = inputs.shape[1]
        for lead in range(length):
            now = inputs[:, lead]
            rows, actions = self._allowed(beam, now).nonzero()
            paths = self._extended(beam.take(rows), actions, now)
            scores = self._scores(paths, now)
            self._note_ends(paths.terminated, paths.roots // 2)
            keys = paths.end_keys(has_ended=paths.terminated)
            yield _backup(paths, scores, keys, rng)
            if lead + 1 < length:
                beam = paths.take(_best_distinct(_starts(paths), scores, keys, _WIDTH))

    def _best_actions(
        self, count: int, scores_of: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        scores = scores_of(np.tile(np.arange(self._n_actions), (count, 1)))
        best = scores.argmax(axis=1)
        other = self.random_actions(count, rng)
        return best, np.where(np.isfinite(scores[np.arange(count), other]), other, best)

    def random_actions(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.integers(self._n_actions, size=count)


def _backup(paths: Paths, scores: np.ndarray, keys: np.ndarray, rng: np.random.Generator) -> Backup:
    starts = _starts(paths)
    values = np.maximum.reduceat(scores, starts[:-1])
    # Ties are broken at random, so that values that are still flat lead everywhere.
    lots = np.where(scores == values[paths.roots], rng.random(len(scores)), -1)
    best = _best_distinct(starts, lots, keys, 1)
    is_dull = paths.terminated | (keys == keys[best][paths.roots])
    other = tournament(starts, np.where(is_dull, -np.inf, scores), rng)
    return Backup(values, paths.take(best), paths.take(other))


def _starts(paths: Paths) -> np.ndarray:
    """Where each search's rows start, and where the last one's stop."""
    return np.searchsorted(paths.roots, np.arange(paths.roots[-1] + 2))


@allocating_kernel
def _best_distinct(
    starts: np.ndarray, scores: np.ndarray, keys: np.ndarray, width: int
) -> np.ndarray:
    """For each search in turn, up to `width` of its best rows whose keys differ."""
    chosen = np.empty(width * (len(starts) - 1), np.int64)
    is_open = np.ones(len(scores), np.bool_)
    count = 0
    for search in range(len(starts) - 1):
        for _ in range(width):
            best = -1
            for row in range(starts[search], starts[search + 1]):
                if is_open[row] and (best < 0 or scores[row] > scores[best]):
                    best = row
            if best < 0:
                break
            chosen[count] = best
            count += 1
            for row in range(starts[search], starts[search + 1]):
                is_open[row] &= keys[row] != keys[best]
    return chosen[:count]
