"""Playing imagined episodes, to get the targets that the values are fitted to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lookahead_gym.agents._fitted.backups import Backup, Backups, Paths
from lookahead_gym.agents._fitted.columns import Columns
from lookahead_gym.agents._fitted.network import FAR, ValueNetwork, weights_at
from lookahead_gym.agents._fitted.record import Record
from lookahead_gym.agents._fitted.twins import Twins
from lookahead_gym.agents._fitted.unseen import UnseenInputs

# A round ends after so many backups of each pair, or so many rows of the problem's `step`. More
# would give less noisy targets, and take longer.
BACKUPS_IN_A_ROUND = 32
_WORK = 400_000
# λ, for a leader's return and for its twin's lead over it. More would carry late rewards back in
# fewer rounds, and add their noise.
_LEVEL_TRACE = 0.9
_LEAD_TRACE = 0.5
# The share of batches with a random length, which lead to states that the best length would not.
_RANDOM_LENGTHS = 0.1


class Examples(NamedTuple):
    """The columns ``[N, 2, columns]`` of pairs of states, and their targets ``[N, 2, lengths]``."""

    columns: np.ndarray
    targets: np.ndarray


class _Move(NamedTuple):
    """One backup of every pair, and the batch that the pair then played.

    All but the examples are scaled down where a state lies far from the fitted ones.

    Attributes:
        examples: The states, and their backed-up values.
        errors: ``[pairs, 2]``: the leader's target less its value, for the length that was played,
            and by how much the twin's error exceeds that.
        carried: ``[pairs, 2]``: the weights of the next move's errors in these targets.
        steps: ``[pairs]``: the steps that were played.
    """

    examples: Examples
    errors: np.ndarray
    carried: np.ndarray
    steps: np.ndarray


class Imagination(NamedTuple):
    """Plays the twins' episodes by the network's values, on inputs from the record."""

    record: Record
    twins: Twins
    backups: Backups
    columns: Columns
    network: ValueNetwork
    lengths: Sequence[int]
    costs: np.ndarray

    def round(
        self, unseen: UnseenInputs | None, rng: np.random.Generator
    ) -> tuple[Examples, float]:
        """The states that the pairs go through, with λ-returns as targets.

        Returns:
            Those, and by how much the leaders' targets exceed their values, per step.
        """
        self.backups.work = 0
        habits = self.backups.random_actions(int(self.twins.is_stubborn.sum()), rng)
        moves: list[_Move] = []
        while len(moves) < BACKUPS_IN_A_ROUND and self.backups.work < _WORK:
            moves.append(self._move(unseen, habits, rng))
        later = np.zeros_like(moves[0].errors)
        for move in reversed(moves):
            later = move.carried * later
            # The twin gets its leader's part too. Every length gets the same, so none is favoured.
            move.examples.targets[...] += later.cumsum(axis=1)[..., None]
            later = later + move.errors
        surplus = sum(move.errors[:, 0].sum() for move in moves)
        steps = sum(move.steps.sum() for move in moves)
        return joined([move.examples for move in moves]), surplus / max(steps, 1)

    def _move(
        self, unseen: UnseenInputs | None, habits: np.ndarray, rng: np.random.Generator
    ) -> _Move:
        """`habits` has the action that each stubborn twin repeats."""
        twins = self.twins
        pairs = len(twins.times)
        recorded = self.record.steps.inputs
        places = self.record.stretches(twins.places, twins.times, self.lengths[-1] + 1, rng)
        roots = twins.roots()
        columns = self.columns(roots.states, recorded[twins.places - 1].repeat(2, 0))
        values = self.network(columns)
        inputs = recorded[places[:, :-1]].repeat(2, 0)
        backups = self._backed_up(roots, inputs, unseen, rng)
        targets = np.column_stack([each.values for each in backups])
        targets[roots.steps_left == 0] = 0

        chosen = (values[::2] - self.costs).argmax(axis=1)  # by the leader, for both
        is_random = rng.random(pairs) < _RANDOM_LENGTHS
        chosen[is_random] = rng.integers(len(self.lengths), size=is_random.sum())
        steps = np.minimum(np.maximum(np.take(self.lengths, chosen), 1), roots.steps_left[::2])
        played = chosen.repeat(2), np.arange(2 * pairs)
        best = _picked([each.best for each in backups], played)
        other = _picked([each.other for each in backups], played)
        self._keep_habits(other, habits, inputs, steps)
        distances = self.network.distances(columns).reshape(pairs, 2)
        has_run_away = distances > FAR
        of_leaders, of_twins = (targets - values).T[played].reshape(pairs, 2).T
        errors = np.column_stack([of_leaders, of_twins - of_leaders])
        trust = weights_at(np.maximum.accumulate(distances, axis=1))
        ends = places[np.arange(pairs), steps]
        goes_on = twins.advance(best, other, steps, ends, has_run_away, rng)
        traces = best.weights[::2, None] * np.array([_LEVEL_TRACE, _LEAD_TRACE])
        return _Move(
            examples=Examples(columns.reshape(pairs, 2, -1), targets.reshape(pairs, 2, -1)),
            errors=trust * errors,
            carried=traces * goes_on * trust,
            steps=trust[:, 0] * steps,
        )

    def _keep_habits(
        self, other: Paths, habits: np.ndarray, inputs: np.ndarray, steps: np.ndarray
    ) -> None:
        """Make each stubborn twin's other path end where its habit leads, if it can be kept."""
        (pairs,) = self.twins.is_stubborn.nonzero()
        rows = 2 * pairs + 1
        starts = Paths.starting_at(self.twins.states[pairs, 1], steps[pairs])
        ends = self.backups.repeating(starts, habits, inputs[rows])
        is_kept = ~ends.terminated
        other.states[rows[is_kept]] = ends.states[is_kept]
        other.terminated[rows[is_kept]] = False

    def _backed_up(
        self,
        roots: Paths,
        inputs: np.ndarray,
        unseen: UnseenInputs | None,
        rng: np.random.Generator,
    ) -> list[Backup]:
        """A backup for each of the lengths."""
        backups = list(self.backups.of_batches(roots, inputs, rng))
        if unseen is not None:
            backups.insert(0, self.backups.of_unseen_step(roots, inputs[:, 0], unseen, rng))
        return backups


def joined(parts: Sequence[Examples]) -> Examples:
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def _picked(by_length: list[Paths], played: tuple[np.ndarray, np.ndarray]) -> Paths:
    return Paths(*(np.stack(each)[played] for each in zip(*by_length, strict=True)))
