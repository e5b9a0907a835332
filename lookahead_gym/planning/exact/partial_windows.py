"""Exact expectations for partial windows, by enumerating every signal."""

from typing import Any

import numpy as np

from lookahead_gym._base.limits import TooLargeError
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.planning.exact.one_step import one_step
from lookahead_gym.planning.exact.realisations import Realisations, realisations
from lookahead_gym.planning.signals import Signals

_CALL = 30_000  # what listing a step costs, in the unit of the budget
_SWEEPS = 30  # assumed for an infinite horizon
_MOST_ENTRIES = 2**23


class SignalExpectation:
    """The expected value of a batch whose window is partial.

    The policy reacts to the states that it lands in, so values are backed up through each possible
    sequence of signals.
    """

    def __init__(
        self, mdp: TabularMDP, signals: Signals, lengths: list[range], budget: int
    ) -> None:
        self._tables = tables_of(mdp)
        self._signals = signals
        self._lengths = lengths
        self._states = range(mdp.n_states)
        self._listed: dict[tuple[int, int, int], list[tuple[Realisations, Any]]] = {}
        self._budget = budget / self._tables.objective.sweeps(_SWEEPS)
        for h, offered in enumerate(lengths):  # up front, to refuse a large problem at once
            for B in (each for each in offered if each > 1):
                self._spend(len(self._states) * B * _CALL / 4)
                for s in self._states:
                    self._list(h, s, B)

    def __call__(self, h: int, values: np.ndarray, _markov_values: np.ndarray) -> np.ndarray:
        if h >= self._tables.period:
            return np.empty(0)
        found: list[Any] = []
        for B in self._lengths[h]:
            if B == 1:
                next_values = self._tables.objective.discount * values[h + 1]
                found.append(one_step(self._signals.at(h), self._signals.extended(next_values)))
            else:
                found.append([self._q(h, s, B, values[h + B]) for s in self._states])
        return np.array(found).T

    def _q(self, h: int, s: int, length: int, next_values: np.ndarray) -> float:
        values = next_values[:, None]
        probs = np.ones(1)
        for b, (step, mixing) in enumerate(
            reversed(self._listed[h % len(self._tables.outcomes), s, length])
        ):
            reached = values if b else values[mixing[1]]
            values = step.best_action_values(self._tables.objective.discount * mixing[0] @ reached)
            probs = np.outer(step.probs, probs).ravel()
        return float(values[0] @ probs)

    def _list(self, h: int, s: int, length: int) -> None:
        """List the signals of each step of a batch from (h, s), and charge for backing them up."""
        key = h % len(self._tables.outcomes), s, length
        if key not in self._listed:
            steps = self._listed[key] = []
            states = np.array([s])
            sequences = 1
            for b in range(length):
                step = realisations(
                    self._signals.at(h + b), states, _MOST_ENTRIES // sequences // 16
                )
                self._spend(_CALL if step else np.inf)
                assert step
                transitions = self._signals.matrix[step.targets]
                sequences *= len(step.probs)
                states = np.unique(transitions.indices)
                steps.append((step, (transitions[:, states].toarray(), states)))
        sequences = 1
        for step, _ in reversed(self._listed[key]):
            entries = step.rewards.size * sequences
            self._spend(entries if entries < _MOST_ENTRIES else np.inf)
            sequences *= len(step.probs)

    def _spend(self, work: float) -> None:
        self._budget -= work
        if self._budget < 0:
            raise TooLargeError('the problem is too large to plan exactly; use method="sample"')
