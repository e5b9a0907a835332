"""The three ways to make a branch, behind one interface."""

import contextlib
import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from lookahead_gym.simulators import generators, parts
from lookahead_gym.simulators.branching import attributes
from lookahead_gym.simulators.branching.attributes import Given, Snapshot, Values
from lookahead_gym.simulators.branching.differences import Comparison, PastComparisons
from lookahead_gym.simulators.branching.record import EpisodeRecord
from lookahead_gym.simulators.branching.spares import Blueprint, Replayer
from lookahead_gym.simulators.copying.copier import Copier, Instance
from lookahead_gym.simulators.copying.loans import Lender, note_changes
from lookahead_gym.simulators.copying.snapshots import KeptCopy, Snapshots
from lookahead_gym.simulators.driver import EnvDriver
from lookahead_gym.simulators.settings import SaveAndRestore, Settings, UnfitError
from lookahead_gym.simulators.streams import StepStreams, named_generators

# The sizes of the data that a spare is given before each of its resets, and at each request. More
# would follow larger tables that outlive a reset or that the user changes, and take longer.
ITEMS_AT_A_RESET = 2000
_ITEMS_AT_A_REQUEST = 200

# It gives the node of a past state, and who can read that. Earlier nodes are then void.
Moment = Callable[[], tuple["Branching", Any]]
Steps = Iterable[tuple[Any, StepStreams]]  # actions, each with its streams


class Branching(ABC):
    """Keeps states of an environment, and gives an instance in any of them.

    A kept state is a node, which only its `Branching` can read.
    """

    def __init__(self, real: Any, copier: Copier) -> None:
        self._real = real
        self._copier = copier

    @abstractmethod
    def root(self, record: Any) -> Any:
        """The node of the real environment's present state. Earlier nodes are then void."""

    @abstractmethod
    def moment(self, record: Any, snapshots: Snapshots) -> Moment:
        """The real environment's present state, in a form that outlasts whatever it does next."""

    @abstractmethod
    def open(self, node: Any, lender: Lender, is_last_use: bool) -> Instance:
        """An instance in a node's state, which may be stepped until the next is opened."""

    @abstractmethod
    def keep(self, node: Any, instance: Instance, steps: Steps) -> Any:
        """The node of the instance that was opened at `node`, and has taken these steps."""

    def open_briefly(self, node: Any, lender: Lender) -> Instance:
        """As `open`, for an instance that will not be kept."""
        return self.open(node, lender, is_last_use=False)

    def start_episode(self, record: EpisodeRecord) -> None:  # noqa: B027
        """Take note that the real environment has been reset."""

    def follow_changes(  # noqa: B027
        self, record: EpisodeRecord | None, assigned: Iterable[parts.Path], is_anywhere: bool
    ) -> None:
        """Take note that the user has changed the real environment.

        Args:
            record: The episode in progress, if there is one.
            assigned: The attributes that are known to hold other objects than they did.
            is_anywhere: Whether the change may be inside large data too.
        """

    def past_changes(self, is_over: bool) -> Values:
        """What the user has changed before this episode, and in it too if it is over."""
        return {}

    def resume(self, record: EpisodeRecord) -> None:  # noqa: B027
        """Go on with an episode that another has started."""

    def inherit(self, changes: Values) -> None:  # noqa: B027
        """Start with the `past_changes` of another."""

    def _root_of(
        self, snapshot: KeptCopy, streams: tuple[str, ...], replacing: dict[int, Any]
    ) -> Instance:
        env = snapshot.instance.env
        with Lender() as lender:
            lender.lend(snapshot.instance.loans)
            return self._copier.root(env, named_generators(env, streams).values(), replacing)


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


class _OnASpare(Branching):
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


class _ReplayNode(NamedTuple):
    record: EpisodeRecord
    steps: int
    further: tuple[tuple[Any, StepStreams], ...]


class ByReplay(_OnASpare):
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

        def root_on(way: ByReplay, record: EpisodeRecord) -> _ReplayNode:
            if way is not self:
                with way._spare_lent():
                    way._replayer.replay(record, steps, checked_from=0)
            return _ReplayNode(record, steps, ())

        return root_on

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


class _SavedNode(NamedTuple):
    wrappers: Instance  # around the spare
    state: Any
    generators: list[Any]  # the states of the spare's


class BySaving(_OnASpare):
    """A node is what the user's `save` gave, with the generators' states and copied wrappers."""

    def __init__(
        self,
        real: Any,
        copier: Copier,
        blueprint: Blueprint,
        driver: EnvDriver,
        pair: SaveAndRestore,
    ) -> None:
        super().__init__(real, copier, blueprint, driver)
        self._save, self._restore = pair
        self._inner = self._spare.env.unwrapped
        self._episode: EpisodeRecord | None = None  # the one that the spare was reset for
        self._controlled_globals = False  # in that reset
        self._generators: list[parts.Path] = []

    def root(self, record: EpisodeRecord) -> _SavedNode:
        now = self._snapshot(self._real.unwrapped)
        wrappers = self._copier.root(self._real, (), {id(self._real.unwrapped): self._inner})
        self._follow(record, now)
        with self._spare_lent():
            return self._saved(wrappers)

    def open(self, node: _SavedNode, lender: Lender, is_last_use: bool) -> Instance:
        wrappers = node.wrappers if is_last_use else self._copier.branch(node.wrappers)
        lender.lend(self._spare.loans)
        lender.lend(wrappers.loans)
        self._restore(self._inner, node.state)
        for generator, state in zip(self._spare_generators(), node.generators, strict=True):
            if state is not None and generators.is_generator(generator):
                generators.set_state(generator, state)
        return wrappers

    def keep(self, node: _SavedNode, instance: Instance, steps: Steps) -> _SavedNode:
        note_changes(instance.loans)
        return self._saved(instance)

    def follow_changes(
        self, record: EpisodeRecord | None, assigned: Iterable[parts.Path], is_anywhere: bool
    ) -> None:
        super().follow_changes(record, assigned, is_anywhere)
        if record:  # what `save` covers has reached the spare unseen, and a replay needs it
            record.change_now(self._snapshot(self._real).values)

    def _twin(self) -> Self:
        pair = self._save, self._restore
        return type(self)(self._real, self._copier, self._blueprint, self._driver, pair)

    def _lasting_root(
        self, record: EpisodeRecord, snapshots: Snapshots
    ) -> Callable[["BySaving", EpisodeRecord], _SavedNode]:
        now = self._snapshot(self._real.unwrapped)
        steps = len(record.actions)
        self._follow(record, now)
        paths = self._generators
        with self._spare_lent():
            node = self._saved(self._spare)
        wrappers = snapshots.take(self._real, {id(self._real.unwrapped): self._inner})

        def root_on(way: BySaving, record: EpisodeRecord) -> _SavedNode:
            if way is not self:
                way._episode = None  # it may have been given the changes of a later step
            with way._spare_lent():
                way._put_in(record, steps, node.state)
                _, undo = attributes.hand_over(now.values, way._spare.env, self._copier)
            way._replayer.undo += undo
            way._generators = paths
            return node._replace(
                wrappers=self._root_of(wrappers, (), {id(self._inner): way._inner})
            )

        return root_on

    def _follow(self, record: EpisodeRecord, now: Snapshot) -> None:
        """Put the spare in the real environment's state, of which `now` has the small data."""
        self._generators = [
            path for path, each in now.values.items() if type(each) is attributes.GeneratorState
        ]
        catch_up = self._catch_up(record)
        with self._spare_lent():
            catch_up()
        self._follow_small_changes(record, now)

    def _reset_spare(self, record: EpisodeRecord) -> None:
        super()._reset_spare(record)
        self._note_reset(record)

    def _note_reset(self, record: EpisodeRecord) -> None:
        self._episode = record
        self._controlled_globals = self._driver.controls_globals

    def _put_in(self, record: EpisodeRecord, steps: int, state: Any) -> None:
        """The spare is reset for the episode, so that `save` need not cover what that decides."""
        if record is not self._episode or self._controlled_globals != self._driver.controls_globals:
            self._replayer.replay(record, 0)
            self._note_reset(record)
            for step in sorted(each for each in record.changes if 0 < each <= steps):
                changes = record.changes[step]
                self._replayer.undo += attributes.hand_over(changes, self._spare.env, self._copier)[
                    1
                ]
        self._restore(self._inner, state)

    def _saved(self, wrappers: Instance) -> _SavedNode:
        states = [
            generators.state_of(each) if generators.is_generator(each) else None
            for each in self._spare_generators()
        ]
        return _SavedNode(wrappers, self._save(self._inner), states)

    def _spare_generators(self) -> list[Any]:
        return [attributes.follow([self._inner], path) for path in self._generators]

    def _catch_up(self, record: EpisodeRecord) -> Callable[[], None]:
        state = self._save(self._real.unwrapped)
        return lambda: self._put_in(record, len(record.actions), state)


def branching_for(
    real: Any, settings: Settings, copier: Copier, blueprint: Blueprint, driver: EnvDriver
) -> Branching:
    if settings.branching == "copy":
        return ByCopy(real, copier, settings.streams)
    if isinstance(settings.branching, str):
        return ByReplay(real, copier, blueprint, driver)
    return BySaving(real, copier, blueprint, driver, settings.branching)
