"""A window that lists nothing, and hands out a `Future` to step through."""

import functools
from collections.abc import Callable
from typing import Any

from lookahead_gym.simulators.branching.interface import Branching, Moment
from lookahead_gym.simulators.copying.copier import Copier
from lookahead_gym.simulators.copying.snapshots import Snapshots
from lookahead_gym.simulators.driver import StepDigest, StepOutcome
from lookahead_gym.simulators.future import Future
from lookahead_gym.simulators.lazy_layout import LazyLayout
from lookahead_gym.simulators.position import Position
from lookahead_gym.simulators.runner import BranchRunner
from lookahead_gym.simulators.streams import StepStreams
from lookahead_gym.simulators.truncation import probed_truncation


class _RenewedMoment:
    """A `Moment` that is taken again if copies come to need a part that it was made without.

    Attributes:
        is_present: Whether the real environment is still in that state.
    """

    def __init__(
        self, take: Callable[[], Moment], copier: Copier, is_present: Callable[[], bool]
    ) -> None:
        self.is_present = is_present
        self._take = take
        self._copier = copier
        self._needed = copier.needed
        self._moment = take()

    def __call__(self) -> tuple[Branching, Any]:
        if self._needed is not self._copier.needed and self.is_present():
            self._moment = self._take()
            self._needed = self._copier.needed
        return self._moment()


class LazyWindow:
    """A `SimulatorWindow` that takes a snapshot for each observation.

    Args:
        layout: The window's spaces.
        runner: What runs the branches.
        branching: What makes them.
        is_unchanged: Tells that nobody has assigned to the environment since it was last shown.
    """

    def __init__(
        self,
        layout: LazyLayout,
        runner: BranchRunner,
        branching: Branching,
        is_unchanged: Callable[[], bool],
    ) -> None:
        self._spaces = layout.inner, layout.actions
        self._runner = runner
        self._branching = branching
        self._is_unchanged = is_unchanged
        self._snapshots = Snapshots(runner.copier)
        self._future: Future | None = None
        self._moment: _RenewedMoment | None = None
        self._stepped: Future | None = None  # the one that the real step in progress started from

    def clear(self) -> None:
        if self._moment:
            self._moment.is_present = lambda: False
        self._future = self._moment = None

    def show(self, at: Position, depth: int) -> None:
        if self._future is not None and self._future.depth == depth:
            return
        self.clear()
        if not depth:
            return
        runner = self._runner

        def take() -> None:
            moment = functools.partial(self._branching.moment, at.record, self._snapshots)
            self._moment = _RenewedMoment(moment, runner.copier, self._is_unchanged)

        runner.run(take)
        self._future = Future(at, depth, self._spaces, runner, self._moment)

    def before_a_reset(self) -> None:
        self.clear()
        self._stepped = None
        self._release(self._snapshots.release)

    def before_a_step(self, at: Position, action: Any) -> tuple[StepStreams, StepDigest | None]:
        draws = StepStreams(at.key, at.steps)
        self._stepped = self._future
        if self._future is None:  # so no branch can tell whether this step writes to a table
            self._release(self._snapshots.release)
            return draws, None
        shown = self._future.true_step(action, draws).digest()
        self.clear()
        self._release(self._snapshots.release_if_written)
        return draws, shown

    def after_a_step(self, action: Any, outcome: StepOutcome) -> None:
        if self._stepped is not None:
            self._stepped.followed_by = action, outcome.reward
            self._stepped = None

    def steps_to_a_truncation(self, at: Position) -> int:
        return probed_truncation(self.future(at))

    def observation(self, at: Position, obs: Any) -> dict[str, Any]:
        future = self.future(at)
        return {"observation": obs, "remaining": future.depth, "future": future}

    def future(self, at: Position) -> Future:
        if self._future is None:
            return Future(at, 0, self._spaces, self._runner, moment=None)
        return self._future

    def _release(self, release: Callable[[], bool]) -> None:
        if release():
            self._runner.root = None  # which reads the real tables
