"""Playing an environment beside a tree of its future, and checking each step against the tree."""

import contextlib
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym.simulators import streams
from lookahead_gym.simulators.copying import UncopyableError, copy_and_generators, independent_copy
from lookahead_gym.simulators.layout import TreeLayout
from lookahead_gym.simulators.recorders import WritesFilesError, layers, writing_refused
from lookahead_gym.simulators.tables import SharedTables
from lookahead_gym.simulators.tree import BranchTree

_RESET = -1  # in place of a step's number, in the key of a stream
_TRIAL_STEPS = 40  # more would find rarer faults at construction, and make it slower
_DEEP_TRIAL_STEPS = 4  # the first of those look two steps ahead, which tries copies of copies


class ForeseenEnv:
    """An environment whose steps draw from numbered streams, and the tree of its next steps.

    Attributes:
        tables: The tables that its copies share.
        controls_globals: Whether NumPy's and Python's global generators follow the streams too.
    """

    def __init__(
        self, env: gym.Env, layout: TreeLayout, tables: SharedTables, controls_globals: bool
    ) -> None:
        self._env: Any = env
        self.tables = tables
        self.controls_globals = controls_globals
        self._first_action = int(self._env.get_wrapper_attr("action_space").start)
        self.tree = BranchTree(layout, self._first_action)
        self._own_generators: list[Any] = []
        self._key = 0, 0
        self._steps = 0

    def reset(self, key: tuple[int, int], seed: int | None, options: Any) -> tuple[Any, Any]:
        """Start the episode whose streams `key` names. The environment gets `seed`."""
        self._key = key
        self._steps = 0
        with self._isolated():
            self._stream(_RESET)()
            result = self._env.reset(seed=seed, options=options)
        self.start_tree()
        return result

    def start_tree(self) -> None:
        """Plant a copy of the environment, and list its generators, which a reset may replace."""
        self.tree.plant(self._copy())

    def look(self, depth: int) -> None:
        """Grow the tree to this depth."""
        if len(self.tree.levels) >= depth:
            return
        try:
            self._grow(depth)
        except (UncopyableError, WritesFilesError):
            raise
        except Exception as error:
            if not self.tables:
                raise ValueError(
                    f"a copy of {self._name} raised {error!r} in its step. Every action is tried "
                    "in every state, so give an illegal one a penalty in place of an error. If the "
                    "real environment would not have raised it, a copy has lost some of its state"
                ) from error
            self.tables.clear()  # the copy may have tried to change one
            self.tree.plant(None)
            self.look(depth)

    def step(self, action: int) -> tuple[Any, ...]:
        """Step the real environment, and check that it does what was shown."""
        with self._isolated():
            self._stream(self._steps)()
            result = self._env.step(self._first_action + action)
        self._steps += 1
        if self.tree.levels:
            if part := self.tree.outcome(result).differs_from(self.tree.levels[0][action]):
                self.tree.plant(None)
                raise ValueError(
                    f"at step {self._steps}, the {part} of {self._name} is not what its copy "
                    "showed, so its lookahead would be false. It has randomness that cannot be "
                    "controlled, or state that a copy loses. Draw from self.np_random, and keep "
                    "all state in the environment's own attributes"
                )
            self.tree.descend(action)
        else:
            self.tree.plant(None)
        return result

    @property
    def _name(self) -> str:
        return type(self._env.unwrapped).__name__

    def _grow(self, depth: int) -> None:
        if self.tree.is_bare:
            self.start_tree()
        with self._isolated():
            while (level := len(self.tree.levels)) < depth:
                self.tree.grow(self._stream(self._steps + level), self._own_generators)

    def _copy(self) -> Any:
        """A copy of the real environment, which shares its generators."""
        unwrapped = self._env.unwrapped
        unwrapped.np_random  # noqa: B018  # Gymnasium makes it on first use
        memo = {id(table): frozen for table, frozen in self.tables.stand_ins(unwrapped)}
        root, found = copy_and_generators(self._env, memo)
        distinct = {id(each): each for each in found}
        self._own_generators = [
            each for key, each in distinct.items() if key not in map(id, streams.GLOBALS)
        ]
        self.controls_globals |= len(self._own_generators) < len(distinct)
        return root

    def _stream(self, step: int) -> streams.Rewind:
        extra = streams.GLOBALS if self.controls_globals else ()
        return streams.stream([*self._own_generators, *extra], *self._key, step)

    def _isolated(self) -> contextlib.AbstractContextManager[None]:
        return streams.globals_restored() if self.controls_globals else contextlib.nullcontext()


def after_a_trial(env: gym.Env, layout: TreeLayout) -> ForeseenEnv:
    """Try lookahead on a copy of `env`, to refuse it now if need be, and to learn what it needs.

    The environment itself is neither reset nor stepped.
    """
    controls_globals = any(map(streams.may_use_globals, map(type, layers(env))))
    one_step = TreeLayout(layout.n_actions, 1, "rolling", layout.inner)
    actions = np.random.default_rng(0).integers(layout.n_actions, size=_TRIAL_STEPS).tolist()
    with streams.globals_restored(), warnings.catch_warnings(action="ignore"), writing_refused():
        stand_in = independent_copy(env)
        before = streams.global_state()
        stand_in.reset(seed=0)
        tables = SharedTables(stand_in.unwrapped)
        # The trial below meets such an error again, and explains it.
        with contextlib.suppress(LookupError, ArithmeticError, AssertionError, RuntimeError):
            for action in actions:
                *_, terminated, truncated, _ = stand_in.step(stand_in.action_space.start + action)
                tables.drop_changed(stand_in.unwrapped)
                if terminated or truncated:
                    break
        controls_globals |= not streams.is_same_state(before, streams.global_state())

        trial = ForeseenEnv(stand_in, one_step, tables, controls_globals)
        has_ended = True
        for step, action in enumerate(actions):
            if has_ended:
                trial.reset((0, step), step, None)
            trial.look(2 if layout.lookahead > 1 and step < _DEEP_TRIAL_STEPS else 1)
            _, _, terminated, truncated, _ = trial.step(action)
            has_ended = terminated or truncated
    foreseen = ForeseenEnv(env, layout, tables, trial.controls_globals)
    foreseen.start_tree()
    return foreseen
