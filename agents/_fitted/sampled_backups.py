"""The backups for a ``Box`` of actions, whose plans are scaled to [−1, 1]."""

from collections.abc import Callable, Iterator, Sequence
from typing import cast

import numpy as np
from gymnasium import spaces

from lookahead_gym.agents._fitted.backups import (
    UNSEEN_ROWS,
    Backup,
    Backups,
    LeafValues,
    Paths,
    tournament,
)
from lookahead_gym.agents._scaled_actions import neutral_plan, unscaled
from lookahead_gym.model.exogenous.checked import CheckedMDP

# Of each generation, and twice as many in the first. More would find better plans for fewer states.
_SAMPLES = 8
# Of the first generation. Beyond 1, some actions are at their bounds, where the best often is.
_REACH = 1.3
_LEAST_CHANGE = 1e-3


class SampledBackups(Backups):
    """An evolution strategy, whose changes adapt their own size."""

    def __init__(self, problem: CheckedMDP, value: LeafValues, discount: float) -> None:
        super().__init__(problem, value, discount)
        self._space = cast(spaces.Box, problem.action_space)
        self._neutral = neutral_plan(self._space)
        self.tried_at_once = 2 * _SAMPLES

    def rows(self, lengths: Sequence[int]) -> tuple[int, int]:
        unseen = UNSEEN_ROWS // self.tried_at_once if lengths[0] == 0 else 0
        plans = _SAMPLES * (2 + self._generations(lengths[-1]))
        return self.tried_at_once * max(unseen, 1), plans * (unseen + sum(lengths))

    def of_batches(
        self, roots: Paths, inputs: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Backup]:
        count = len(inputs)
        plans = np.zeros((count, 0, self._neutral.size))

        def ends(plans: np.ndarray) -> Paths:
            paths = roots.take(np.arange(count).repeat(plans.shape[1]))
            actions = unscaled(self._space, plans.reshape(-1, *plans.shape[2:]))
            for lead in range(plans.shape[2]):
                paths = self._extended(paths, actions[:, lead], inputs[:, lead])
            self._note_ends(paths.terminated, paths.roots // 2)
            return paths

        def scores(plans: np.ndarray) -> np.ndarray:
            return self._scores(ends(plans), inputs[:, plans.shape[2] - 1]).reshape(count, -1)

        for _ in range(inputs.shape[1]):  # each plan starts from the one that is a step shorter
            plans, others, values = self._longer_plans(plans, scores, rng)
            yield Backup(values, ends(plans[:, None]), ends(others[:, None]))

    def random_actions(self, count: int, rng: np.random.Generator) -> np.ndarray:
        scaled = rng.uniform(-_REACH, _REACH, (count, self._neutral.size))
        return unscaled(self._space, scaled.clip(-1, 1))

    def _best_actions(
        self, count: int, scores_of: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        def scores(plans: np.ndarray) -> np.ndarray:
            return scores_of(unscaled(self._space, plans[:, :, 0]))

        best, others, _ = self._longer_plans(np.zeros((count, 0, self._neutral.size)), scores, rng)
        return unscaled(self._space, best[:, 0]), unscaled(self._space, others[:, 0])

    def _generations(self, length: int) -> int:
        """After the first. A plan with more numbers needs more, up to what can be afforded."""
        return min(2 * self._neutral.size, 10) + min(length, 4)

    def _longer_plans(
        self,
        plans: np.ndarray,
        scores_of: Callable[[np.ndarray], np.ndarray],
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Add a step to plans ``[N, T, D]``, and improve them.

        Returns:
            The best plans, others that are worth exploring, and the values of the best.
        """
        first, changes = self._first_generation(plans, rng)
        count, samples, length, size = first.shape
        every = np.arange(count)
        first_scores = scores_of(first)
        winners = first_scores.argmax(axis=1)
        best, values, change = (each[every, winners] for each in (first, first_scores, changes))
        for _ in range(self._generations(length)):
            changes = change[:, None] * np.exp(rng.uniform(-1.5, 1, (count, _SAMPLES, 1, 1)))
            noise = rng.standard_normal((count, _SAMPLES, length, size))
            if length > 2:  # a change to a long plan is likelier to pay if it is to few steps
                noise *= rng.random((count, _SAMPLES, length, 1)) < 2 / length
            tried = (best[:, None] + changes * noise).clip(-1, 1)
            scores = scores_of(tried)
            winners = scores.argmax(axis=1)
            is_better = scores[every, winners] > values
            values = np.maximum(values, scores[every, winners])
            best[is_better] = tried[every, winners][is_better]
            change = np.where(is_better[:, None, None], changes[every, winners], change / 2)
        others = tournament(np.arange(count + 1) * samples, first_scores.ravel(), rng)
        return best, first.reshape(-1, length, size)[others], values

    def _first_generation(
        self, plans: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Plans with a new last step, and for each the size of change to try next.

        Half have any action there. The rest are near the neutral one, in case the bounds are wide.
        """
        count, _, size = plans.shape
        samples = 2 * _SAMPLES
        changes = _LEAST_CHANGE ** rng.random((count, samples, 1, 1))
        last = self._neutral + changes * rng.standard_normal((count, samples, 1, size))
        last[:, :_SAMPLES] = rng.uniform(-_REACH, _REACH, (count, _SAMPLES, 1, size))
        changes[:, :_SAMPLES] = 2 * _REACH / _SAMPLES
        last[:, -1] = self._neutral
        return np.concatenate([plans[:, None].repeat(samples, 1), last.clip(-1, 1)], 2), changes
