"""Copies that keep the real environment's state of one moment, and are never stepped.

Copying large tables at every step would be slow. So a snapshot holds the real environment's own,
until that is about to change them.
"""

import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lookahead_gym.simulators.copying import tables
from lookahead_gym.simulators.copying.copier import Copier, Instance
from lookahead_gym.simulators.copying.loans import Lender
from lookahead_gym.simulators.copying.tables import SharedTables

# A lighter table is copied, and is then safe from edits by other code too. More would slow a step.
_LIGHTEST_HELD = 2000


class _HeldTables(SharedTables):
    """Each table stands for itself.

    Attributes:
        held: Those that the present copy has been given.
    """

    held: list[Any]

    def stand_in(self, value: Any) -> Any:
        if super().stand_in(value) is None:
            return None
        self.held.append(value)
        return value


@dataclass(eq=False)
class KeptCopy:
    """A snapshot.

    Attributes:
        instance: The copy.
        held: The real environment's tables in it.
        replacing: What it holds in place of the real environment's parts.
    """

    instance: Instance
    held: list[Any]
    replacing: Mapping[int, Any]


class Snapshots:
    """Takes snapshots of one environment, and knows those that are still in use."""

    def __init__(self, copier: Copier) -> None:
        self._copier = copier
        self._holding: weakref.WeakSet[KeptCopy] = weakref.WeakSet()
        self._lightest = -1
        self._tables = _HeldTables()

    def take(self, env: Any, replacing: Mapping[int, Any]) -> KeptCopy:
        self.release_if_written()
        self._tables.held = []
        instance = self._copier.snapshot(env, replacing, self._tables)
        snapshot = KeptCopy(instance, self._tables.held, replacing)
        if snapshot.held:
            self._holding.add(snapshot)
        return snapshot

    def release_if_written(self) -> bool:
        """`release` the tables, if a branch has lately been found to write to one."""
        if self._lightest == self._copier.tables.lightest:
            return False
        self._lightest = self._copier.tables.lightest
        self._tables = _HeldTables(max(self._lightest, _LIGHTEST_HELD))
        return self.release()

    def release(self) -> bool:
        """Let the real environment change its tables. Return whether any snapshot held one."""
        snapshots = list(self._holding)
        constant = SharedTables()
        copies: dict[int, Any] = {}  # one of each table, for all the snapshots
        for table in (table for each in snapshots for table in each.held):
            if isinstance(table, np.ndarray) and not tables.base_of(table).flags.writeable:
                constant.members[id(table)] = table, table
            elif not tables.is_frame(type(table)):  # which is copied when it is written to
                self._copier.independent(table, copies)
        for snapshot in snapshots:
            kept = copies | {id(each): each for each in snapshot.replacing.values()}
            with Lender() as lender:
                lender.lend(snapshot.instance.loans)
                snapshot.instance = self._copier.again(snapshot.instance, kept, constant)
            snapshot.held = []
            self._holding.remove(snapshot)
        return bool(snapshots)
