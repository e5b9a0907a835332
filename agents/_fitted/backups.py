"""Bellman backups: a short search from each of many states at once, on inputs that are known."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from lookahead_gym.agents._fitted.unseen import InputSample, UnseenInputs, keys_of
from lookahead_gym.model.exogenous.checked import CheckedMDP

# The most entrants. More would explore nearer to the best path, and less often far from it.
_TOURNAMENT = 8
# Of an unseen step, for each state. Fewer would choose worse actions, and so overrate looking.
UNSEEN_ROWS = 256
FEWEST_INPUTS = 4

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

    def end_keys(self, has_ended: np.ndarray) -> np.ndarray:
        """Numbers that are equal only for paths with the same state and the same `has_ended`."""
        return keys_of(self.states) + np.pi * has_ended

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
        tried_at_once: The actions that it tries at once for an unseen step.
        baseline: What it takes from every reward.
        work: The rows that it has stepped.
        can_avoid_ends: Whether termination has been seen to depend on more than the inputs and the
            time. Searches 2i and 2i + 1 are twins, which share those.
    """

    tried_at_once: int

    def __init__(self, problem: CheckedMDP, value: LeafValues, discount: float) -> None:
        self._problem = problem
        self._value = value
        self._discount = discount
        self.work = 0
        self.baseline = 0.0
        self.can_avoid_ends = False

    @abstractmethod
    def rows(self, lengths: Sequence[int]) -> tuple[int, int]:
        """The most rows that one state's backups step: at once, and in all."""

    @abstractmethod
    def of_batches(
        self, roots: Paths, inputs: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Backup]:
        """Back up batches of 1 to B steps, whose inputs ``[N, B, ...]`` are known."""

    @abstractmethod
    def random_actions(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Actions from the whole space."""

    def repeating(self, roots: Paths, actions: np.ndarray, inputs: np.ndarray) -> Paths:
        """The paths that repeat an action while they have steps left. A mask terminates one."""
        paths = roots
        for lead in range(roots.steps_left.max(initial=0)):
            if self._problem.has_masks:
                is_masked = ~self._allowed(paths, inputs[:, lead])[paths.roots, actions]
                is_masked &= paths.steps_left > 0
                paths = paths._replace(
                    steps_left=np.where(is_masked, 0, paths.steps_left),
                    terminated=paths.terminated | is_masked,
                )
            paths = self._extended(paths, actions, inputs[:, lead])
        return paths

    def of_unseen_step(
        self, roots: Paths, inputs: np.ndarray, unseen: UnseenInputs, rng: np.random.Generator
    ) -> Backup:
        """Back up one step whose action is chosen before its input ``[N, ...]`` is known."""
        best, other = self.unseen_actions(roots, unseen, UNSEEN_ROWS * len(inputs), rng)
        paths = self._extended(roots, best, inputs)
        return Backup(self._scores(paths, inputs), paths, self._extended(roots, other, inputs))

    def unseen_actions(
        self, roots: Paths, unseen: UnseenInputs, rows: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The actions that are best on average over a sample of inputs, and others to explore.

        Equal states are searched once, so that `rows` at a time can afford a larger sample.
        """
        keys = roots.end_keys(has_ended=roots.steps_left == 0)
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        distinct = roots.take(firsts)
        size = max(rows // (len(firsts) * self.tried_at_once), FEWEST_INPUTS)
        sample = unseen.sample(distinct.states, size, rng.random())
        scores_of = functools.partial(self._mean_scores, distinct, sample)
        best, other = self._best_actions(len(firsts), scores_of, rng)
        return best[places], other[places]

    @abstractmethod
    def _best_actions(
        self, count: int, scores_of: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each search's best action, and another. Actions ``[N, S, ...]`` score ``[N, S]``."""

    def _mean_scores(self, roots: Paths, sample: InputSample, actions: np.ndarray) -> np.ndarray:
        """An action that the masks allow with none of the inputs scores −inf."""
        entries = np.arange(len(sample.owners)).repeat(actions.shape[1])
        paths = roots.take(sample.owners[entries])._replace(roots=entries)  # one for each input
        tried = actions[sample.owners].reshape(len(entries), *actions.shape[2:])
        ends = self._extended(paths, tried, sample.inputs)
        self._note_ends(ends.terminated, entries)
        scores = self._scores(ends, sample.inputs)
        weighted = sample.weights[:, None] * scores.reshape(len(sample.owners), -1)
        starts = sample.starts
        means = np.add.reduceat(weighted, starts)
        if self._problem.has_masks:
            first_of_each_input = np.arange(0, len(entries), actions.shape[1])
            masks = self._allowed(paths.take(first_of_each_input), sample.inputs)
            is_ever_allowed = np.logical_or.reduceat(masks, starts)
            means[~np.take_along_axis(is_ever_allowed, actions, axis=1)] = -np.inf
        return means

    def _allowed(self, paths: Paths, inputs: np.ndarray) -> np.ndarray:
        """``[N, A]``: the ``Discrete`` actions that may extend each path."""
        is_live = paths.steps_left > 0
        masks = np.zeros((len(is_live), self._problem.n_actions or 0), bool)
        masks[~is_live, 0] = True  # so that a path that has ended is carried on once
        if self._problem.has_masks and is_live.any():
            now = inputs[paths.roots[is_live]]
            masks[is_live] = self._problem.action_masks(paths.states[is_live], now)
        else:
            masks[is_live] = True
        return masks

    def _note_ends(self, terminated: np.ndarray, groups: np.ndarray) -> None:
        """Set `can_avoid_ends`, from paths whose groups each have the same inputs and times."""
        if not self.can_avoid_ends and terminated.any():
            self.can_avoid_ends = bool(np.isin(groups[terminated], groups[~terminated]).any())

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
