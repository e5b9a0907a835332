"""Bellman backups: a short search from each of many states at once, on inputs that are known."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from lookahead_gym.agents._fitted.record import InputSample
from lookahead_gym.model.exogenous.checked import CheckedMDP

# The most entrants. More would explore nearer to the best path, and less often far from it.
_TOURNAMENT = 8

# The values of some states, given the input of the step that led to each.
LeafValues = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Paths(NamedTuple):
    """Sequences of actions, in the order of the searches that they belong to.

    Attributes:
        roots: The number of each one's search.
        states: Where it ends.
        returns: Its discounted rewards.
        weights: The discount at its end.
        steps_left: The steps that its episode still has.
        terminated: Whether its episode has terminated.
    """

    roots: np.ndarray
    states: np.ndarray
    returns: np.ndarray
    weights: np.ndarray
    steps_left: np.ndarray
    terminated: np.ndarray

    @classmethod
    def starting_at(cls, states: np.ndarray, steps_left: np.ndarray) -> Self:
        count = len(states)
        return cls(
            roots=np.arange(count),
            states=states,
            returns=np.zeros(count),
            weights=np.ones(count),
            steps_left=steps_left,
            terminated=np.zeros(count, bool),
        )

    def take(self, rows: np.ndarray) -> "Paths":
        return Paths(*(each.take(rows, 0) for each in self))


class Backup(NamedTuple):
    """For each search: its value, its best path, and another path that is worth exploring."""

    values: np.ndarray
    best: Paths
    other: Paths


class Backups(ABC):
    """Searches by the problem's `step`.

    Attributes:
        sampled_inputs: The size of sample that it can afford for an unseen step.
        baseline: What it takes from every reward.
        work: The rows that it has stepped.
        has_terminated: Whether any of them has terminated.
    """

    sampled_inputs: int

    def __init__(self, problem: CheckedMDP, value: LeafValues, discount: float) -> None:
        self._problem = problem
        self._value = value
        self._discount = discount
        self.work = 0
        self.baseline = 0.0
        self.has_terminated = False

    @abstractmethod
    def rows(self, lengths: Sequence[int]) -> tuple[int, int]:
        """The most rows that one state's backups step: at once, and in all."""

    @abstractmethod
    def of_batches(
        self, roots: Paths, inputs: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Backup]:
        """Back up batches of 1 to B steps, whose inputs ``[N, B, ...]`` are known."""

    def of_unseen_step(
        self,
        roots: Paths,
        inputs: np.ndarray,
        sample: InputSample,
        rng: np.random.Generator,
    ) -> Backup:
        """Back up one step whose action is chosen before its input ``[N, ...]`` is known."""
        best, other = self.unseen_actions(roots, sample, rng)
        paths = self._extended(roots, best, inputs)
        return Backup(self._scores(paths, inputs), paths, self._extended(roots, other, inputs))

    @abstractmethod
    def unseen_actions(
        self, roots: Paths, sample: InputSample, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The actions that are best on average over a weighted sample of inputs, and others."""

    def _mean_scores(self, roots: Paths, actions: np.ndarray, sample: InputSample) -> np.ndarray:
        """``[N, S]``: the mean score over a sample of inputs of each of the actions ``[N, S]``."""
        inputs, weights = sample
        count, each = actions.shape[:2]
        paths = roots.take(np.arange(count).repeat(each * len(inputs)))
        paths = paths._replace(roots=np.tile(np.arange(len(inputs)), count * each))  # by input
        actions = actions.reshape(count * each, *actions.shape[2:]).repeat(len(inputs), 0)
        scores = self._scores(self._extended(paths, actions, inputs), inputs)
        return scores.reshape(count, each, len(inputs)) @ weights

    def _extended(self, paths: Paths, actions: np.ndarray, inputs: np.ndarray) -> Paths:
        """The paths after one more step, on each search's input. One that has ended stays."""
        is_live = paths.steps_left > 0
        self.work += len(actions)
        if is_live.all():
            states, rewards, terminated = self._problem.step(
                paths.states.copy(), actions.copy(), inputs.take(paths.roots, 0)
            )
        else:
            states = paths.states.copy()
            rewards = np.zeros(len(states))
            terminated = paths.terminated.copy()
            if is_live.any():
                states[is_live], rewards[is_live], terminated[is_live] = self._problem.step(
                    states[is_live], actions[is_live], inputs[paths.roots[is_live]]
                )
        self.has_terminated |= bool(terminated.any())
        return Paths(
            roots=paths.roots,
            states=states,
            returns=paths.returns + is_live * paths.weights * (rewards - self.baseline),
            weights=np.where(is_live, self._discount * paths.weights, paths.weights),
            steps_left=np.where(is_live & ~terminated, paths.steps_left - 1, 0),
            terminated=terminated,
        )

    def _scores(self, paths: Paths, last_inputs: np.ndarray) -> np.ndarray:
        """Each path's return, plus the value of where it ends."""
        (rows,) = (~paths.terminated).nonzero()
        values = np.zeros(len(paths.roots))
        if len(rows):
            values[rows] = self._value(
                paths.states.take(rows, 0), last_inputs.take(paths.roots[rows], 0)
            )
        return paths.returns + paths.weights * values


def tournament(starts: np.ndarray, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each search, the best of a few random rows. That favours good rows, at any scale.

    Search i has the rows from ``starts[i]`` to ``starts[i + 1]``.
    """
    count = len(starts) - 1
    rows = rng.integers(starts[:-1, None], starts[1:, None], (count, _TOURNAMENT))
    entrants = (_TOURNAMENT + 1) ** rng.random((count, 1))  # as often 1 to 2 as 3 to 8
    is_entered = np.arange(1, _TOURNAMENT + 1) <= entrants
    return rows[np.arange(count), np.where(is_entered, scores[rows], -np.inf).argmax(axis=1)]
