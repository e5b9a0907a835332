"""The ``future`` of a lazy window's observation, and stepping through it."""

import functools
import itertools
import tracemalloc
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
from gymnasium import spaces

from lookahead_gym._base import limits
from lookahead_gym.simulators import faults, generators
from lookahead_gym.simulators.branching.interface import Branching, Moment
from lookahead_gym.simulators.copying.loans import Lender
from lookahead_gym.simulators.driver import StepOutcome, played_action
from lookahead_gym.simulators.forecasts import noise_check
from lookahead_gym.simulators.layout import arrays_in
from lookahead_gym.simulators.position import Position
from lookahead_gym.simulators.runner import SMALLER_SEARCH, BranchRunner
from lookahead_gym.simulators.streams import StepStreams, named_generators

IN_ONE_PROCESS = (
    "a lazy window's future cannot be pickled, or go to another process. For many copies, use "
    'SyncVectorEnv, or pass vectorization_mode="sync" to gym.make_vec. To store an observation, '
    'leave out its "future"; the environment itself can be pickled'
)
FEW_BRANCHES = 16  # that are made without measuring the memory of one
# A linked list: the path of an ancestor, and the actions since then. It is None at the present.
ActionPath = tuple[Any, Sequence[Any]] | None


class _Root(NamedTuple):
    branching: Branching
    state: Any


@dataclass(slots=True, eq=False)
class FutureNode:
    """Where some actions lead. Its state is made again from them if it was not kept, or is void.

    Attributes:
        outcome: What the last of them gave.
        steps: Their number.
        path: The actions.
        root: What `state` was grown from.
        state: A node of that root's `Branching`.
        state_path: The part of `path` that leads to `state`.
    """

    outcome: StepOutcome
    steps: int = 0
    path: ActionPath = None
    root: _Root | None = None
    state: Any = None
    state_path: ActionPath = None


class Future:
    """An environment's state at one moment, and the random streams of the visible steps.

    Read it with `toolkit.branches`. It never changes, so a copy of it is itself. Two are equal if
    they show as many steps, after the same actions and outcomes in the same episode.

    Attributes:
        present: The outcome of the last real step or reset.
        depth: The number of visible steps.
        actions: The space of the actions that it takes.
        observations: The space of the inner observations.
        followed_by: The action and the reward of the real step that followed, once there is one.
    """

    __hash__ = None  # type: ignore[assignment]

    def __init__(
        self,
        at: Position,
        depth: int,
        spaces: tuple[spaces.Space, spaces.Space],
        runner: BranchRunner,
        moment: Moment | None,
    ) -> None:
        self.present = at.present
        self.depth = depth
        self.observations, self.actions = spaces
        self.followed_by: tuple[Any, float] | None = None
        self._at = at._replace(record=None)
        self._runner = runner
        self._moment = moment
        if moment is not None:
            self._streams = list(named_generators(runner.env, runner.settings.streams).values())
            self._check = noise_check(runner.env, runner.settings)
        self._draws: list[StepStreams] = []
        self._owner = object()  # the runner keeps this, and must not keep the future alive

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Future) and self._identity() == other._identity()

    def __repr__(self) -> str:
        return f"<Future of {self.depth} steps, for toolkit.branches>"

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce_ex__(self, protocol: object) -> NoReturn:
        raise ValueError(IN_ONE_PROCESS)

    def step(self, nodes: Sequence[FutureNode], actions: Sequence[Any]) -> list[FutureNode]:
        """Take one action from each node. A node at the end of an episode stays as it is."""
        driver = self._runner.driver

        def step(node: FutureNode, action: Any, root: _Root, lender: Lender) -> FutureNode:
            steps = node.steps + 1
            draws = self._draws_until(steps)[node.steps]
            action = played_action(node.outcome.mask, action)
            state = self._state_of(node, root, lender)
            if steps == self.depth:
                instance = root.branching.open_briefly(state, lender)
            else:
                instance = root.branching.open(state, lender, is_last_use=False)
            with self._check(instance.env):
                outcome = driver.outcome(instance.env, driver.step(instance.env, action, draws))
            if steps == self.depth or outcome.has_ended:
                return FutureNode(outcome, steps)
            path = node.path, (action,)
            state = root.branching.keep(state, instance, ((action, draws),))
            return FutureNode(outcome, steps, path, root, state, path)

        def work(root: _Root, lender: Lender) -> list[FutureNode]:
            if is_large and self._runner.node_bytes is None:  # copies have come to share less
                size = len(nodes) * self._measured(root, lender)
                limits.check_memory(size, f"a step of {len(nodes):,} branches", SMALLER_SEARCH)
            return _for_each(nodes, actions, step, root, lender)

        is_large = len(nodes) > FEW_BRANCHES and nodes[0].steps + 1 < self.depth
        return self._run(work)

    def rollout(
        self, nodes: Sequence[FutureNode], plans: Sequence[Sequence[Any]], length: int
    ) -> tuple[np.ndarray, list[FutureNode]]:
        """Play a plan from each node, on one copy. Return the rewards ``[N, T]`` and the ends."""
        rewards = np.zeros((len(nodes), length))
        driver = self._runner.driver

        def play(node: FutureNode, row: int, root: _Root, lender: Lender) -> FutureNode:
            state = self._state_of(node, root, lender)
            env = root.branching.open_briefly(state, lender).env
            draws = self._draws_until(node.steps + length)[node.steps :]
            with self._check(env):
                played, paid, outcome = driver.play(env, plans[row], draws, node.outcome.mask)
            rewards[row, : len(paid)] = paid
            rewards[row, len(paid) :] = 0.0  # an earlier attempt may have gone further
            path = node.path, played
            return FutureNode(outcome, node.steps + len(paid), path, root, state, node.path)

        return rewards, self._run(functools.partial(_for_each, nodes, range(len(nodes)), play))

    def true_step(self, action: Any, draws: StepStreams) -> StepOutcome:
        """What a branch gets from the next real step's streams, whatever the forecast."""
        driver = self._runner.driver

        def step(root: _Root, lender: Lender) -> StepOutcome:
            env = root.branching.open_briefly(root.state, lender).env
            return driver.outcome(env, driver.step(env, action, draws))

        return self._run(step)

    def was_followed_by(self, action: Any) -> bool:
        """Whether the real step that followed played this action, but for rounding."""
        assert self.followed_by is not None
        given = arrays_in(played_action(self.present.mask, action))
        return all(
            np.allclose(own, other) if np.asarray(own).dtype.kind == "f" else np.all(own == other)
            for own, other in zip(given, arrays_in(self.followed_by[0]), strict=True)
        )

    def bytes_of_a_node(self) -> int:
        """The memory that Python and NumPy allocate for one kept state. It is measured once."""
        return self._runner.node_bytes or self._run(self._measured)

    def _measured(self, root: _Root, lender: Lender) -> int:
        was_tracing = tracemalloc.is_tracing()
        tracemalloc.start()
        try:
            before, _ = tracemalloc.get_traced_memory()
            instance = root.branching.open(root.state, lender, is_last_use=False)
            state = root.branching.keep(root.state, instance, ())
            after, _ = tracemalloc.get_traced_memory()
            del state
        finally:
            if not was_tracing:
                tracemalloc.stop()
        self._runner.node_bytes = max(after - before, 1)
        return self._runner.node_bytes

    def _identity(self) -> tuple[Any, ...]:
        return self._at.key, self._at.history, self.present.digest(), self.depth

    def _draws_until(self, steps: int) -> list[StepStreams]:
        """The streams of at least this many steps. Each is derived when a branch needs it."""
        if steps > self.depth:
            raise ValueError(f"this window shows {self.depth} steps, and not {steps}")
        while (lead := len(self._draws)) < steps:
            wrong_since = self._at.wrong_since(lead, self._runner.settings.errors)
            self._draws.append(StepStreams(self._at.key, self._at.steps + lead, wrong_since))
        return self._draws

    def _run(self, work: Callable[[_Root, Lender], Any]) -> Any:
        runner = self._runner
        results = []

        def attempt() -> bool:
            assert self._moment is not None
            if runner.root is None:
                runner.root = _Root(*self._moment())
            return runner.step_branches(
                lambda lender: results.append(work(runner.root, lender)), self._streams
            )

        with generators.GlobalsRestored():
            runner.run(attempt, self._owner)
        return results[-1]

    def _state_of(self, node: FutureNode, root: _Root, lender: Lender) -> Any:
        if node.root is not root:
            node.root = root
            node.state = root.state
            node.state_path = None
        if node.state_path is not node.path:
            node.state = self._played_again(node, root.branching, lender)
            node.state_path = node.path
        return node.state

    def _played_again(self, node: FutureNode, branching: Branching, lender: Lender) -> Any:
        pieces = []
        path: Any = node.path
        while path is not node.state_path:
            path, piece = path
            pieces.append(piece)
        actions = list(itertools.chain.from_iterable(reversed(pieces)))
        draws = self._draws[node.steps - len(actions) : node.steps]
        runner = self._runner
        instance = branching.open(node.state, lender, is_last_use=False)
        # With a mask the environment is asked for its own at each step, as it was the first time.
        allowed = None if node.outcome.mask is None else np.ones_like(node.outcome.mask)
        *_, outcome = runner.driver.play(instance.env, actions, draws, allowed)
        if part := outcome.digest().difference(node.outcome.digest()):
            finding = f"a branch has played the same actions twice, and got another {part}"
            raise faults.false_branch(runner.env, runner.settings, finding)
        return branching.keep(node.state, instance, zip(actions, draws, strict=True))


def _for_each(
    nodes: Sequence[FutureNode],
    items: Sequence[Any],
    advance: Callable[[FutureNode, Any, _Root, Lender], FutureNode],
    root: _Root,
    lender: Lender,
) -> list[FutureNode]:
    return [
        node if node.outcome.has_ended else advance(node, item, root, lender)
        for node, item in zip(nodes, items, strict=True)
    ]
