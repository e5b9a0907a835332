"""Branches that are stepped on a spare instance, which follows the real environment."""

import contextlib
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

from lookahead_gym.simulators import parts
from lookahead_gym.simulators.branching import attributes
from lookahead_gym.simulators.branching.attributes import Given, Snapshot, Values
from lookahead_gym.simulators.branching.differences import Comparison, PastComparisons
from lookahead_gym.simulators.branching.interface import Branching, Moment
from lookahead_gym.simulators.branching.record import EpisodeRecord
from lookahead_gym.simulators.branching.spares import Blueprint, Replayer
from lookahead_gym.simulators.copying.copier import Copier
from lookahead_gym.simulators.copying.loans import Lender, note_changes
from lookahead_gym.simulators.copying.snapshots import Snapshots
from lookahead_gym.simulators.driver import EnvDriver

# The sizes of the data that a spare is given before each of its resets, and at each request. More
# would follow larger tables that outlive a reset or that the user changes, and take longer.
ITEMS_AT_A_RESET = 2000
_ITEMS_AT_A_REQUEST = 200


@dataclass
class _Stretch:
    """A part of an episode in which the user has changed nothing.

    Attributes:
        record: The episode.
        past_changes: What the user had changed before it.
        branching: One whose spare is as the environment then was, or None until that is needed.
    """

    record: EpisodeRecord
    past_changes: Values
    branching: Any


class OnASpare(Branching):
    """All branches are stepped on one spare instance. Those of a past `_Stretch` get another."""

    def __init__(self, real: Any, copier: Copier, blueprint: Blueprint, driver: EnvDriver) -> None:
        super().__init__(real, copier)
        self._blueprint = blueprint
        self._spare = spare = blueprint.build()
        self._stretch: _Stretch | None = None
        self._driver = driver
        self._replayer = Replayer(spare.env, driver, copier)
        self._comparisons = PastComparisons()
        self._past_changes: Values = {}
        self._record: EpisodeRecord | None = None

    @abstractmethod
    def _catch_up(self, record: EpisodeRecord) -> Callable[[], None]:
        """Read the real environment, and return a function that puts the spare in its state."""

    @abstractmethod
    def _lasting_root(
        self, record: EpisodeRecord, snapshots: Snapshots
    ) -> Callable[[Any, EpisodeRecord], Any]:
        """A function from a stretch's branching and record to the node of the present state."""

    def _twin(self) -> Self:
        """One with a new spare."""
        return type(self)(self._real, self._copier, self._blueprint, self._driver)

    def moment(self, record: EpisodeRecord, snapshots: Snapshots) -> Moment:
        stretch = self._stretch or _Stretch(record, self.past_changes(is_over=False), self)
        self._stretch = stretch
        root_on = self._lasting_root(record, snapshots)

        def root() -> tuple[Branching, Any]:
            if stretch.branching is None:
                twin = self._twin()
                twin.inherit(stretch.past_changes)
                stretch.branching = twin
            return stretch.branching, root_on(stretch.branching, stretch.record)

        return root

    def start_episode(self, record: EpisodeRecord) -> None:
        self._end_stretch()
        self._end_episode()
        self._record = record
        is_reset = False
        with contextlib.suppress(Exception):  # it may need a change that it has yet to be given
            self._reset_spare(record)
            is_reset = True
        changes = self._comparison(skips_logs=True).differences()
        if changes or not is_reset:
            self.inherit(changes)  # since the reset may read them
            self._reset_spare(record)
            self._change(record, self._comparison(skips_logs=True).differences())

    def follow_changes(
        self, record: EpisodeRecord | None, assigned: Iterable[parts.Path], is_anywhere: bool
    ) -> None:
        self._end_stretch()
        if record is None:  # any other change is found after the next reset
            self._end_episode()
            self.inherit(self._comparison().differences((), assigned))
            return
        catch_up = self._catch_up(record)
        with self._spare_lent():
            catch_up()
        comparison = self._comparison(most_items=math.inf if is_anywhere else _ITEMS_AT_A_REQUEST)
        self._change(record, comparison.differences(None, assigned))

    def past_changes(self, is_over: bool) -> Values:
        found = dict(self._past_changes)
        if is_over and self._record:
            for changes in self._record.changes.values():
                attributes.add_to(found, changes)
        return found

    def resume(self, record: EpisodeRecord) -> None:
        self._record = record

    def inherit(self, changes: Values) -> None:
        attributes.add_to(self._past_changes, changes)
        with self._spare_lent():
            attributes.hand_over(changes, self._spare.env, self._copier)
        self._replayer.undo.clear()

    def _end_stretch(self) -> None:
        if self._stretch:
            self._stretch.record = self._stretch.record.so_far()
            self._stretch.branching = None
            self._stretch = None

    def _end_episode(self) -> None:
        """From now on the spare keeps the changes that the episode has had."""
        self._past_changes = self.past_changes(is_over=True)
        self._record = None
        self._replayer.undo.clear()

    def _reset_spare(self, record: EpisodeRecord) -> None:
        with self._spare_lent():
            self._replayer.replay(record, 0)

    def _follow_small_changes(self, record: EpisodeRecord, now: Snapshot) -> None:
        """At a request, once the spare has caught up."""
        self._change(record, now.values)
        if now.unread:
            comparison = self._comparison(most_items=_ITEMS_AT_A_REQUEST)
            self._change(record, comparison.differences(sorted(now.unread)))

    def _change(self, record: EpisodeRecord, values: Values) -> None:
        with self._spare_lent():
            new, undo = attributes.hand_over(values, self._spare.env, self._copier)
        self._replayer.undo += undo
        record.change_now(new)
        if any(len(path) > 2 or type(each) is not Given for path, each in new.items()):
            self._check_change()

    def _check_change(self) -> None:
        """Refuse a change that has not reached all of the spare."""

    @contextlib.contextmanager
    def _spare_lent(self) -> Iterator[None]:
        with Lender() as lender:
            lender.lend(self._spare.loans)
            yield
            note_changes(self._spare.loans)

    def _comparison(self, **limits: Any) -> Comparison:
        return Comparison(self._real, self._spare, self._copier, self._comparisons, **limits)

    def _snapshot(self, env: Any) -> Snapshot:
        return Snapshot(env, self._copier.shared_parts(self._real), _ITEMS_AT_A_REQUEST)
