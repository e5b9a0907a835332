"""The three ways to make a branch, behind one interface."""

import contextlib
import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from lookahead_gym.simulators import generators, parts
from lookahead_gym.simulators.branching import attributes
from lookahead_gym.simulators.branching.attributes import Given, Snapshot, Values
from lookahead_gym.simulators.branching.differences import Comparison, PastComparisons
from lookahead_gym.simulators.branching.record import EpisodeRecord
from lookahead_gym.simulators.branching.spares import Blueprint, Replayer
from lookahead_gym.simulators.copying.copier import Copier, Instance
from lookahead_gym.simulators.copying.loans import Lender, note_changes
from lookahead_gym.simulators.driver import EnvDriver
from lookahead_gym.simulators.settings import SaveAndRestore, Settings, UnfitError
from lookahead_gym.simulators.streams import StepStreams, named_generators

# The sizes of the data that a spare is given before each of its resets, and at each request. More
# would follow larger tables that outlive a reset or that the user changes, and take longer.
ITEMS_AT_A_RESET = 2000
_ITEMS_AT_A_REQUEST = 200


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
    def open(self, node: Any, lender: Lender, is_last_use: bool) -> Instance:
        """An instance in a node's state, which may be stepped until the next is opened."""

    @abstractmethod
    def keep(self, node: Any, instance: Instance, action: int, draws: StepStreams) -> Any:
        """The node of the instance that was opened at `node`, and has taken one step."""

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

    def start_afresh(self) -> None:  # noqa: B027
        """Forget what the branches have done so far, which may have been wrong."""


class ByCopy(Branching):
    """A node is a copy."""

    def __init__(self, real: Any, copier: Copier, streams: tuple[str, ...]) -> None:
        super().__init__(real, copier)
        self._streams = streams

    def root(self, record: object) -> Instance:
        streams = named_generators(self._real, self._streams).values()
        return self._copier.root(self._real, streams, replacing={})

    def open(self, node: Instance, lender: Lender, is_last_use: bool) -> Instance:
        instance = node if is_last_use else self._copier.branch(node)
        if instance.loans:
            lender.lend(instance.loans)
        return instance

    def keep(self, node: Instance, instance: Instance, action: int, draws: StepStreams) -> Instance:
        if instance.loans:
            note_changes(instance.loans)
        return instance


class _OnASpare(Branching):
    """All branches are stepped on one spare instance."""

    def __init__(self, real: Any, copier: Copier, spare: Instance, driver: EnvDriver) -> None:
        super().__init__(real, copier)
        self._spare = spare
        self._driver = driver
        self._replayer = Replayer(spare.env, driver, copier)
        self._comparisons = PastComparisons()
        self._past_changes: Values = {}
        self._record: EpisodeRecord | None = None

    @abstractmethod
    def _catch_up(self, record: EpisodeRecord) -> Callable[[], None]:
        """Read the real environment, and return a function that puts the spare in its state."""

    def start_episode(self, record: EpisodeRecord) -> None:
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
    further: tuple[tuple[int, StepStreams], ...]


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

    def keep(
        self, node: _ReplayNode, instance: Instance, action: int, draws: StepStreams
    ) -> _ReplayNode:
        return node._replace(further=(*node.further, (action, draws)))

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
        self, real: Any, copier: Copier, spare: Instance, driver: EnvDriver, pair: SaveAndRestore
    ) -> None:
        super().__init__(real, copier, spare, driver)
        self._save, self._restore = pair
        self._inner = spare.env.unwrapped
        self._episode: EpisodeRecord | None = None  # the one that the spare was reset for
        self._generators: list[parts.Path] = []

    def root(self, record: EpisodeRecord) -> _SavedNode:
        now = self._snapshot(self._real.unwrapped)
        self._generators = [
            path for path, each in now.values.items() if type(each) is attributes.GeneratorState
        ]
        wrappers = self._copier.root(self._real, (), {id(self._real.unwrapped): self._inner})
        catch_up = self._catch_up(record)
        with self._spare_lent():
            catch_up()
        self._follow_small_changes(record, now)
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

    def keep(
        self, node: _SavedNode, instance: Instance, action: int, draws: StepStreams
    ) -> _SavedNode:
        note_changes(instance.loans)
        return self._saved(instance)

    def follow_changes(
        self, record: EpisodeRecord | None, assigned: Iterable[parts.Path], is_anywhere: bool
    ) -> None:
        super().follow_changes(record, assigned, is_anywhere)
        if record:  # what `save` covers has reached the spare unseen, and a replay needs it
            record.change_now(self._snapshot(self._real).values)

    def start_afresh(self) -> None:
        self._episode = None

    def _reset_spare(self, record: EpisodeRecord) -> None:
        super()._reset_spare(record)
        self._episode = record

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

        def catch_up() -> None:
            if record is not self._episode:  # so that `save` need not cover what a reset decides
                self._replayer.replay(record, 0)
                self._episode = record
            self._restore(self._inner, state)

        return catch_up


def branching_for(
    real: Any, settings: Settings, copier: Copier, blueprint: Blueprint, driver: EnvDriver
) -> Branching:
    if settings.branching == "copy":
        return ByCopy(real, copier, settings.streams)
    if isinstance(settings.branching, str):
        return ByReplay(real, copier, blueprint.build(), driver)
    return BySaving(real, copier, blueprint.build(), driver, settings.branching)
