"""Branches that are copies of the environment."""

from typing import Any

from lookahead_gym.simulators.branching.interface import Branching, Moment, Steps
from lookahead_gym.simulators.copying.copier import Copier, Instance
from lookahead_gym.simulators.copying.loans import Lender, note_changes
from lookahead_gym.simulators.copying.snapshots import Snapshots
from lookahead_gym.simulators.streams import named_generators


class ByCopy(Branching):
    """A node is a copy."""

    def __init__(self, real: Any, copier: Copier, streams: tuple[str, ...]) -> None:
        super().__init__(real, copier)
        self._streams = streams

    def root(self, record: object) -> Instance:
        streams = named_generators(self._real, self._streams).values()
        return self._copier.root(self._real, streams, replacing={})

    def moment(self, record: object, snapshots: Snapshots) -> Moment:
        snapshot = snapshots.take(self._real, {})
        return lambda: (self, self._root_of(snapshot, self._streams, {}))

    def open(self, node: Instance, lender: Lender, is_last_use: bool) -> Instance:
        instance = node if is_last_use else self._copier.branch(node)
        if instance.loans:
            lender.lend(instance.loans)
        return instance

    def open_briefly(self, node: Instance, lender: Lender) -> Instance:
        return self.open(self._copier.branch(node, is_brief=True), lender, is_last_use=True)

    def keep(self, node: Instance, instance: Instance, steps: Steps) -> Instance:
        if instance.loans:
            note_changes(instance.loans)
        return instance
