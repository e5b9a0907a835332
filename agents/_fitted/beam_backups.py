"""The backups for ``Discrete`` actions."""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from lookahead_gym._base.jit import allocating_kernel
from lookahead_gym.agents._fitted.backups import Backup, Backups, LeafValues, Paths, tournament
from lookahead_gym.agents._fitted.record import InputSample
from lookahead_gym.model.exogenous.checked import CheckedMDP

# A wider beam would value long batches better, and a round would have fewer backups.
_WIDTH = 8
# Of an unseen step, over all its actions. Fewer would choose worse ones, and so overrate looking.
_UNSEEN_ROWS = 256


class BeamBackups(Backups):
    """A narrow beam, which is exact for one step."""

    def __init__(self, problem: CheckedMDP, value: LeafValues, discount: float) -> None:
        super().__init__(problem, value, discount)
        self._n_actions = cast(int, problem.n_actions)
        self.sampled_inputs = min(max(_UNSEEN_ROWS // self._n_actions, 4), 32)

    def rows(self, lengths: Sequence[int]) -> tuple[int, int]:
        steps = [1, *[_WIDTH] * (lengths[-1] - 1), self.sampled_inputs if lengths[0] == 0 else 0]
        return self._n_actions * max(steps), self._n_actions * sum(steps)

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
            keys = _keys(paths)
            yield _backup(paths, scores, keys, rng)
            if lead + 1 < length:
                beam = paths.take(_best_distinct(_starts(paths), scores, keys, _WIDTH))

    def unseen_actions(
        self, roots: Paths, sample: InputSample, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        count = len(roots.roots)
        actions = np.tile(np.arange(self._n_actions), (count, 1))
        best = self._mean_scores(roots, actions, sample).argmax(axis=1)
        return best, rng.integers(self._n_actions, size=count)

    def _allowed(self, paths: Paths, inputs: np.ndarray) -> np.ndarray:
        is_live = paths.steps_left > 0
        masks = np.zeros((len(is_live), self._n_actions), bool)
        masks[~is_live, 0] = True  # so that a path that has ended is carried on once
        if self._problem.has_masks and is_live.any():
            now = inputs[paths.roots[is_live]]
            masks[is_live] = self._problem.action_masks(paths.states[is_live], now)
        else:
            masks[is_live] = True
        return masks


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


def _keys(paths: Paths) -> np.ndarray:
    """A number for each path, which differs between paths that end differently."""
    states = paths.states.reshape(len(paths.states), -1)
    return states @ np.sin(np.arange(1, states.shape[1] + 1) ** 1.5) + np.pi * paths.terminated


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
