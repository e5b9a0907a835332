"""Branches that a spare instance reaches by playing the episode again."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

from lookahead_gym.simulators.branching.differences import Comparison
from lookahead_gym.simulators.branching.interface import Steps
from lookahead_gym.simulators.branching.on_a_spare import OnASpare
from lookahead_gym.simulators.branching.record import EpisodeRecord
from lookahead_gym.simulators.copying.copier import Instance
from lookahead_gym.simulators.copying.loans import Lender
from lookahead_gym.simulators.copying.snapshots import Snapshots
from lookahead_gym.simulators.settings import UnfitError
from lookahead_gym.simulators.streams import StepStreams


class _ReplayNode(NamedTuple):
    record: EpisodeRecord
    steps: int
    further: tuple[tuple[Any, StepStreams], ...]


class ByReplay(OnASpare):
    """A node is some of the episode's steps, and further actions."""

    def root(self, record: EpisodeRecord) -> _ReplayNode:
        now = self._snapshot(self._real)
        with self._spare_lent():
            self._catch_up(record)()
        self._follow_small_changes(record, now)
        return _ReplayNode(record, len(record.actions), ())

    def open(self, node: _ReplayNode, lender: Lender, is_last_use: bool) -> Instance:
        lender.lend(self._spare.loans)
        self._replayer.replay(node.record, node.steps)
        env = self._spare.env
        for action, draws in node.further:
            self._driver.skip_outcome(env, self._driver.step(env, action, draws))
        return self._spare

    def keep(self, node: _ReplayNode, instance: Instance, steps: Steps) -> _ReplayNode:
        return node._replace(further=(*node.further, *steps))

    def _lasting_root(
        self, record: EpisodeRecord, snapshots: Snapshots
    ) -> Callable[["ByReplay", EpisodeRecord], _ReplayNode]:
        steps = self.root(record).steps

        return lambda way, record: way._node_after(record, steps, is_twin=way is not self)

    def _node_after(self, record: EpisodeRecord, steps: int, is_twin: bool) -> _ReplayNode:
        if is_twin:  # no replay on this spare has been checked
            with self._spare_lent():
                self._replayer.replay(record, steps, checked_from=0)
        return _ReplayNode(record, steps, ())

    def _check_change(self) -> None:
        past = copy.deepcopy(self._comparisons)  # since what this one finds is not handed over
        comparison = Comparison(self._real, self._spare, self._copier, past, skips_logs=True)
        if process := comparison.unlike_process():
            raise UnfitError(
                f"replay cannot follow this change, since {process} is running and holds what was "
                "changed. Let it read that from the environment at each use, or make the change "
                "before a reset"
            )

    def _catch_up(self, record: EpisodeRecord) -> Callable[[], None]:
        return lambda: self._replayer.replay(record, len(record.actions), checked_from=0)
