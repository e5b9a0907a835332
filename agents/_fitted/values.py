"""Fitted value iteration, with one value for each length of batch."""

from collections.abc import Sequence

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.agents._fitted.backups import Backups, LeafValues, Paths
from lookahead_gym.agents._fitted.beam_backups import BeamBackups
from lookahead_gym.agents._fitted.columns import Columns
from lookahead_gym.agents._fitted.imagination import (
    BACKUPS_IN_A_ROUND,
    Examples,
    Imagination,
    joined,
)
from lookahead_gym.agents._fitted.network import ValueNetwork
from lookahead_gym.agents._fitted.record import Record, RecordedSteps
from lookahead_gym.agents._fitted.sampled_backups import SampledBackups
from lookahead_gym.agents._fitted.twins import Twins
from lookahead_gym.agents._fitted.unseen import UnseenInputs
from lookahead_gym.agents.base import section
from lookahead_gym.model.exogenous.checked import CheckedMDP

# More pairs would give less noisy targets. There are fewer where a backup would be too slow or
# too large, or the examples too large to save.
_PAIRS = 128
_ROWS_OF_A_BACKUP = 3_000_000
_FEWEST_FOR_SPEED = 8
_BYTES_OF_A_BACKUP = 2**30
_BYTES_OF_EXAMPLES = 2**27
_TYPICAL_INPUTS = 16  # over which a value is averaged where the last input is not known
# For a real step whose input is not shown. More would weigh rarer inputs, and slow each such step.
_REAL_UNSEEN_ROWS = 8192
_TWINS_ARRAYS = "states", "times", "places", "has_differed"


class FittedValues:
    """Learns Q(s, B): what state s is worth if the next batch has B steps, less their cost.

    Q(s, B) is the expected best of [B steps' rewards + V where they end], and V(s) is the best
    Q(s, B). A batch of 0 is one step whose action is chosen before its input is seen.

    While no action can change when an episode ends, the network learns rewards less their mean.
    That changes no choice, and keeps a constant in the rewards from hiding what does.

    Args:
        problem: Its `step`, `initial_state`, `action_masks` and `features` are called.
        lengths: The batch lengths to choose from: consecutive, and from 0 or 1.
        cost: What each step of a batch costs.
        discount: The discount per step.
        seed: With the record, it decides all that is learnt.
    """

    def __init__(
        self, problem: CheckedMDP, lengths: Sequence[int], cost: float, discount: float, seed: int
    ) -> None:
        self.record = Record(problem)
        self.rounds = 0
        self._problem = problem
        self._lengths = lengths
        self._costs = cost * np.array(lengths)
        self._seed = seed
        self._horizon = _mean_horizon(problem.episode_length, discount)
        self._columns = columns = Columns(problem)
        self._network = ValueNetwork(columns.size, len(lengths), np.random.default_rng(seed))
        self._backups = _backups_for(problem, self._centred_values, discount)
        self._real_backups = _backups_for(problem, self._uncentred_values, discount)
        self._twins = Twins(problem, self.record, self._pairs_that_fit())
        self._imagination = Imagination(
            record=self.record,
            twins=self._twins,
            backups=self._backups,
            columns=columns,
            network=self._network,
            lengths=lengths,
            costs=self._costs,
        )
        self._examples = Examples(np.zeros((0, 2, columns.size)), np.zeros((0, 2, len(lengths))))
        self._unseen: UnseenInputs | None = None
        self._last_inputs: UnseenInputs | None = None  # once the network reads them

    def after(self, states: np.ndarray, last_input: np.ndarray) -> np.ndarray:
        """V of states to which a step with this input has led."""
        last_inputs = np.broadcast_to(last_input, (len(states), *last_input.shape))
        return self._uncentred_values(states, last_inputs)

    def by_length(self, states: np.ndarray) -> np.ndarray:
        """``[N, lengths]``: Q, on average over the last inputs that such states have had."""
        if self._last_inputs is None:
            values = self._network(self._columns(states, None))
        else:
            sample = self._last_inputs.sample(states, _TYPICAL_INPUTS, 0.5)
            each = self._network(self._columns(states[sample.owners], sample.inputs))
            values = np.add.reduceat(sample.weights[:, None] * each, sample.starts)
        return values + self._level() - self._costs

    def best_length(self, state: np.ndarray) -> int:
        """A tie goes to the longest, and so does the choice before anything is known."""
        if not self.rounds:
            return self._lengths[-1]
        (values,) = self.by_length(state[None])
        return self._lengths[-1] - int(values[::-1].argmax())

    def unseen_action(self, state: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The action that is best on average over the recorded inputs."""
        assert self._unseen is not None
        roots = Paths.starting_at(state[None], np.ones(1, np.int64))
        best, _ = self._real_backups.unseen_actions(roots, self._unseen, _REAL_UNSEEN_ROWS, rng)
        return best[0]

    def train(self) -> None:
        """One round: imagine with the values as they are, and then fit them to the backups."""
        rng = np.random.default_rng([self._seed, self.rounds + 1])
        dropped = self.record.update()
        self._twins.start_round(self.rounds, dropped, rng)
        self._columns.look_for_correlation(self.record)
        new = self._imagined(rng)
        # Where backups are costly a round has few, and those of the rounds before make them up.
        most = BACKUPS_IN_A_ROUND * len(self._twins.times)
        self._examples = Examples(*(each[-most:] for each in joined([self._examples, new])))
        is_usual = np.resize(~self._twins.is_explorer, len(self._examples.targets))
        self._network.fit(*self._examples, is_usual, self.rounds + 1, rng)
        self.rounds += 1
        self._sum_up_the_record()

    def arrays(self) -> dict[str, np.ndarray]:
        """All that has been learnt and recorded."""
        parts = {
            "network": self._network.arrays(),
            "twins": {name: getattr(self._twins, name) for name in _TWINS_ARRAYS},
            "record": self.record.with_new_steps()._asdict(),
            "examples": self._examples._asdict(),
        }
        numbers = {
            "seed": self._seed,
            "rounds": self.rounds,
            "horizon": self._horizon,
            "trained_on": len(self.record),
            "has_inputs": self._columns.has_inputs,
            "can_avoid_ends": self._backups.can_avoid_ends,
            "baseline": self._backups.baseline,
        }
        arrays = {f"{part}.{key}": each for part in parts for key, each in parts[part].items()}
        return arrays | {name: np.array(each) for name, each in numbers.items()}

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        """Take what `arrays` gave."""
        for name, own in self.arrays().items():
            _check_alike(name, saved[name], own, name.startswith(("record.", "examples.")))
        steps = RecordedSteps(**section(saved, "record."))
        trained_on = checks.integer("trained_on", saved["trained_on"], 0, len(steps.times))
        self.rounds = checks.integer("rounds", saved["rounds"], 0, 2**31 if trained_on else 0)
        self.record.restore(steps, trained_on)
        self._twins.restore(**section(saved, "twins."))
        self._examples = Examples(**section(saved, "examples."))
        if len(self._examples.columns) != len(self._examples.targets):
            raise ValueError("its examples differ in number from their targets")
        self._network.restore(section(saved, "network."))
        self._seed = checks.integer("seed", saved["seed"])
        self._horizon = float(saved["horizon"])
        self._columns.has_inputs = bool(saved["has_inputs"])
        self._backups.can_avoid_ends = bool(saved["can_avoid_ends"])
        self._backups.baseline = float(saved["baseline"])
        if self.rounds:
            self._sum_up_the_record()

    def _imagined(self, rng: np.random.Generator) -> Examples:
        backups = self._backups
        unseen = self._unseen_inputs()
        if not self.rounds:  # so that even the first targets are centred
            backups.baseline += self._imagination.round(unseen, rng)[1]
        examples, surplus = self._imagination.round(unseen, rng)
        if not backups.can_avoid_ends:
            # This settles at the mean reward, where the shift below is 0 on average. Any other
            # shift would be a reward for each batch, and favour short or long ones.
            backups.baseline += surplus
            return examples._replace(targets=examples.targets - np.median(examples.targets))
        if not backups.baseline:
            return examples
        # Termination is worth 0, so from now on the level matters, and centred targets are wrong.
        if self.rounds:
            self._network.shift(self._level())
        backups.baseline = 0.0
        self._examples = Examples(*(each[:0] for each in self._examples))
        return self._imagination.round(unseen, rng)[0]

    def _unseen_inputs(self) -> UnseenInputs | None:
        """None if every step is shown."""
        if self._lengths[0] > 0:
            return None
        states, inputs, _ = self.record.steps
        return UnseenInputs(states, inputs, ~self._twins.has_differed, self._columns.has_inputs)

    def _sum_up_the_record(self) -> None:
        """Prepare what `by_length` and `unseen_action` need until the next round."""
        self._unseen = self._unseen_inputs()
        (places,) = self.record.is_followed.nonzero()
        if self._columns.has_inputs and len(places):
            states, inputs, _ = self.record.steps
            clock = ~self._twins.has_differed
            self._last_inputs = UnseenInputs(states[places + 1], inputs[places], clock, True)

    def _centred_values(self, states: np.ndarray, last_inputs: np.ndarray) -> np.ndarray:
        return (self._network(self._columns(states, last_inputs)) - self._costs).max(axis=1)

    def _uncentred_values(self, states: np.ndarray, last_inputs: np.ndarray) -> np.ndarray:
        return self._centred_values(states, last_inputs) + self._level()

    def _level(self) -> float:
        """What centring has taken from the values."""
        return self._backups.baseline * self._horizon

    def _pairs_that_fit(self) -> int:
        problem = self._problem
        numbers = self._columns.size + len(self._lengths)
        at_once, in_all = self._backups.rows(self._lengths)
        row = 4 * problem.states.nbytes + 2 * problem.inputs.nbytes + 32 * numbers
        advice = "use fewer actions, or a smaller state"
        limits.check_memory(2 * at_once * row, "a backup of FittedSearch", advice)
        most = min(
            _PAIRS,
            max(_ROWS_OF_A_BACKUP // (2 * in_all), _FEWEST_FOR_SPEED),
            _BYTES_OF_A_BACKUP // (2 * at_once * row),
            _BYTES_OF_EXAMPLES // (16 * numbers * BACKUPS_IN_A_ROUND),
        )
        return max(most, 1)


def _backups_for(problem: CheckedMDP, value: LeafValues, discount: float) -> Backups:
    if problem.n_actions is None:
        return SampledBackups(problem, value, discount)
    return BeamBackups(problem, value, discount)


def _check_alike(name: str, saved: np.ndarray, own: np.ndarray, has_any_length: bool) -> None:
    first = 1 if has_any_length else 0
    if saved.ndim != own.ndim or saved.shape[first:] != own.shape[first:]:
        raise ValueError(f"{name} has the shape {list(saved.shape)}, and not {list(own.shape)}")
    if saved.dtype.kind not in "biuf" or not np.isfinite(saved).all():
        raise ValueError(f"{name} does not hold finite numbers")


def _mean_horizon(steps: int, discount: float) -> float:
    """The discounted number of steps that are left, on average over an episode."""
    if steps * (1 - discount) < 1e-4:
        return (steps + 1) / 2
    return (1 - discount * (1 - discount**steps) / (steps * (1 - discount))) / (1 - discount)
