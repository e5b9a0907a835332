"""A short trial of a user's `ExogenousMDP`, for the mistakes that no single result shows."""

import copy
import itertools
import pickle
import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from gymnasium import spaces

from lookahead_gym.model.actions import bounds_of
from lookahead_gym.model.exogenous.checked import CheckedMDP
from lookahead_gym.model.exogenous.mdp import defines, has_listed_inputs

# More of each would meet rarer mistakes, and slow every `gym.make`.
_FIRST_STEPS = 50
_LAST_STEPS = 10
_LONGEST_PLAYED = 1000  # a longer episode is not played to its last steps
_REDRAWS = 8
_EPISODES = 3
_LEAST_ROWS = 11
_ROWS_CHECKED = 2  # for independence, at each step
_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
_GLOBALS: dict[str, Any] = {"np.random": np.random, "random": random}
_ALL = slice(None)
# Relative tolerances. A batch of another size may sum its floats in another order.
_SAME_SIZE_TOLERANCE = 1e-5
_OTHER_SIZE_TOLERANCE = 1e-2

Arrays = Sequence[np.ndarray]


def try_out(problem: CheckedMDP) -> None:
    """Play some episodes side by side, and raise a `ValueError` at the first mistake."""
    trial = _ExogenousTrial(problem)
    trial.check_draws_are_independent()
    steps = _FIRST_STEPS + _LAST_STEPS
    if steps < problem.episode_length <= _LONGEST_PLAYED:
        steps = problem.episode_length
    for step in range(steps):
        trial.step(is_tried=step < _FIRST_STEPS or step >= steps - _LAST_STEPS)


def draws_nothing(problem: CheckedMDP) -> bool:
    """Whether every episode has the same inputs, since `draw_inputs` does not use its generator."""
    rng = np.random.default_rng(0)
    before = _state_of(rng)
    problem.draw_inputs(rng, _steps_to_draw(problem))
    return _state_of(rng) == before


class _ExogenousTrial:
    """Half of its rows hold an action, so as to reach extreme states.

    The others act at random, and start one after another, so that the rows differ in their time.
    """

    def __init__(self, problem: CheckedMDP) -> None:
        self._problem = problem
        self._rng = np.random.default_rng(0)
        self._space = copy.deepcopy(problem.action_space)
        self._space.seed(0)
        self._count = count = _unusual_count(problem)
        self._length = _steps_to_draw(problem)
        self._first_states = np.array(
            [self._drawn("initial_state", problem.initial_state, seed) for seed in range(count)]
        )
        self._episodes = np.array(
            [self._drawn("draw_inputs", self._draw_inputs, seed) for seed in range(_EPISODES)]
        )
        self._states = self._first_states.copy()
        self._times = np.zeros(count, int)
        self._actions = self._random_actions()
        self._steps = 0
        low, high = bounds_of(self._space)
        for row, bound in enumerate((low, high)):
            self._actions[row] = np.where(np.isfinite(bound), bound, self._actions[row])

    def check_draws_are_independent(self) -> None:
        """Copies start their episodes in any order, so neither draw may read the other's."""
        problem = self._problem
        draws = {"initial_state": problem.initial_state, "draw_inputs": self._draw_inputs}
        for method, other in itertools.permutations(draws):
            drawn = draws[method](np.random.default_rng(0))
            for _ in range(_REDRAWS):
                draws[other](self._rng)
                if not np.array_equal(drawn, draws[method](np.random.default_rng(0))):
                    raise ValueError(
                        f"{problem.name}.{method} depends on something that {other} stores, and "
                        "the two are drawn independently; put what they would share, such as the "
                        "hour or the regime, in the inputs, which step can copy to the state"
                    )

    def step(self, is_tried: bool) -> None:
        problem = self._problem
        states = self._states
        inputs = self._episodes[np.arange(self._count) % _EPISODES, self._times]
        half = self._count // 2
        if is_tried:
            self._actions[half:] = self._random_actions()[half:]
            self._try_optional_methods(states, inputs)
            after, _, terminated = self._tried("step", states, self._actions, inputs)
        else:
            after, _, terminated = problem.step(states, self._actions.copy(), inputs)
        self._steps += 1
        self._times += 1
        has_ended = terminated | (self._times == self._length)
        if has_ended.any() and problem.n_features:  # which an episode's last observation has
            problem.features(after[has_ended])
        if self._steps <= half:  # restart one more row, so that their times are staggered
            has_ended[-self._steps] = True
        after[has_ended] = self._first_states[has_ended]
        self._times[has_ended] = 0
        self._states = after

    def _try_optional_methods(self, states: np.ndarray, inputs: np.ndarray) -> None:
        if self._problem.has_masks:
            (masks,) = self._tried("action_masks", states, inputs)
            # The other rows keep their actions, since a masked one must have an outcome too.
            self._actions[-3:] = (self._rng.random(masks.shape) * masks).argmax(axis=1)[-3:]
        for method in ("features", "heuristic_values"):
            if defines(self._problem.mdp, method):
                self._tried(method, states)

    def _random_actions(self) -> np.ndarray:
        return np.array([self._space.sample() for _ in range(self._count)], self._space.dtype)

    def _draw_inputs(self, rng: np.random.Generator) -> np.ndarray:
        return self._problem.draw_inputs(rng, self._length)

    def _drawn(
        self, method: str, draw: Callable[[np.random.Generator], np.ndarray], seed: int
    ) -> np.ndarray:
        """What a method draws, if the seed alone decides that."""
        who = f"{self._problem.name}.{method}"
        advice = "it must draw from its argument rng alone, so that a seed decides the episode"
        before = self._generator_states()
        with _noting(f"It came from {who}, for an episode_length of {self._length}."):
            drawn = draw(np.random.default_rng(seed))
        self._check_no_draw(before, who, advice)
        if not np.array_equal(drawn, draw(np.random.default_rng(seed))):
            raise ValueError(f"{who} gave two results for one seed; {advice}")
        return drawn

    def _tried(self, method: str, *arguments: np.ndarray) -> Arrays:
        """A method's checked results, if it is a function of each row's arguments alone."""
        who = f"{self._problem.name}.{method}"
        advice = "all of a problem's randomness belongs in draw_inputs and initial_state"
        before = self._generator_states()
        copies = [each.copy() for each in arguments]
        shapes = ", ".join(str(list(each.shape)) for each in arguments)
        with _noting(f"{who} was given {self._count} rows at once, in the shapes {shapes}."):
            getattr(self._problem.mdp, method)(*copies)
        self._check_no_draw(before, who, advice)
        names = ("states", "actions", "inputs") if method == "step" else ("states", "inputs")
        for name, given, passed in zip(names, arguments, copies, strict=False):
            if not np.array_equal(given, passed):
                raise ValueError(f"{who} changed its argument {name}; let it change a copy")
        results = self._results(method, arguments)
        if not _are_close(results, self._results(method, arguments)):
            raise ValueError(
                f"{who} gave two results for the same arguments, so it draws random numbers or "
                f"keeps a state of its own; {advice}, and all that changes belongs in the state"
            )
        if self._steps:  # at first all rows may be equal and near 0, which leaves no tolerance
            self._check_rows_are_independent(method, arguments, results)
        if self._steps in (0, _FIRST_STEPS - 1):
            self._check_no_episode_is_kept(method, arguments, results)
        return results

    def _check_rows_are_independent(self, method: str, arguments: Arrays, results: Arrays) -> None:
        """Compare a row's result with that among copies of itself, and then with that alone."""
        chosen = self._rng.choice(self._count, _ROWS_CHECKED, replace=False)
        for row in (*chosen, self._count - 1):
            among_copies = self._results(method, arguments, np.full(self._count, row))
            place = slice(row, row + 1)  # the same place, at which it is rounded the same way
            if not _are_close(results, [each[place] for each in among_copies], place):
                raise ValueError(
                    f"{self._problem.name}.{method} gave a row another result among other rows, so "
                    "it depends on the other rows; look for a sum, max, any or all without an "
                    "axis, or an index of 0"
                )
        rows = chosen[:1]
        if not _are_close(
            results, self._results(method, arguments, rows), rows, _OTHER_SIZE_TOLERANCE
        ):
            raise ValueError(
                f"{self._problem.name}.{method} gave a row another result alone than in a batch of "
                f"{self._count}; look for a use of the number of rows or of a row's place, or for "
                "a difference of large numbers in float32, which needs float64"
            )

    def _check_no_episode_is_kept(self, method: str, arguments: Arrays, results: Arrays) -> None:
        problem = self._problem
        for _ in range(_EPISODES):
            problem.initial_state(self._rng)
            self._draw_inputs(self._rng)
            if not _are_close(results, self._results(method, arguments)):
                raise ValueError(
                    f"{problem.name}.{method} depends on something that initial_state or "
                    "draw_inputs stores, and one object serves many episodes at once; put that in "
                    "the state or in the inputs"
                )

    def _results(self, method: str, arguments: Arrays, rows: slice | np.ndarray = _ALL) -> Arrays:
        results = getattr(self._problem, method)(*(each[rows].copy() for each in arguments))
        return results if method == "step" else [results]

    def _generator_states(self) -> dict[str, object]:
        """By name, the states of the global generators and of those that the problem holds."""
        mdp = self._problem.mdp
        held = {**vars(type(mdp)), **vars(mdp)}
        own = {f"self.{name}": each for name, each in held.items() if isinstance(each, _GENERATORS)}
        return {name: _state_of(each) for name, each in (_GLOBALS | own).items()}

    def _check_no_draw(self, before: dict[str, object], who: str, advice: str) -> None:
        for name, state in self._generator_states().items():
            if state != before.get(name, state):
                raise ValueError(f"{who} draws random numbers from {name}; {advice}")


@contextmanager
def _noting(note: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        error.add_note(note)
        raise


def _are_close(
    whole: Arrays,
    again: Arrays,
    rows: slice | np.ndarray = _ALL,
    relative: float = _SAME_SIZE_TOLERANCE,
) -> bool:
    """Whether some rows of a batch's results came out the same again.

    Each column has its own tolerance, so that a large one hides no mistake in a small one.
    """
    for ours, theirs in zip(whole, again, strict=True):
        if np.array_equal(ours[rows], theirs):
            continue
        if ours.dtype.kind != "f":
            return False
        sizes = np.abs(ours).max(axis=0)
        # A column near 0 may still carry the single-precision rounding of larger terms.
        absolute = 1e-6 * min(sizes.max(), 10)
        tolerance = relative * sizes + absolute
        if (np.abs(ours[rows] - theirs) > tolerance).any():
            return False
    return True


def _steps_to_draw(problem: CheckedMDP) -> int:
    if has_listed_inputs(problem.mdp):
        return min(problem.episode_length, _LONGEST_PLAYED)
    return problem.episode_length


def _unusual_count(problem: CheckedMDP) -> int:
    """A number of rows that is no other size of the problem's, so that no wrong axis fits."""
    sizes = {problem.n_actions, problem.n_features}
    for space in (problem.state_space, problem.input_space, problem.action_space):
        sizes |= {*space.shape, space.n if isinstance(space, spaces.Discrete) else None}
    return next(n for n in range(_LEAST_ROWS, 1000, 2) if n not in sizes)


def _state_of(generator: Any) -> object:
    if isinstance(generator, np.random.Generator):
        bits: Any = generator.bit_generator
        return pickle.dumps(bits.state), getattr(bits.seed_seq, "n_children_spawned", 0)
    if hasattr(generator, "getstate"):
        return generator.getstate()
    return pickle.dumps(generator.get_state(legacy=False))
