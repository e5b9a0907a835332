"""Branches that the user's `save` and `restore` put a spare instance in."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

from lookahead_gym.simulators import generators, parts
from lookahead_gym.simulators.branching import attributes
from lookahead_gym.simulators.branching.attributes import Snapshot
from lookahead_gym.simulators.branching.interface import Steps
from lookahead_gym.simulators.branching.on_a_spare import OnASpare
from lookahead_gym.simulators.branching.record import EpisodeRecord
from lookahead_gym.simulators.branching.spares import Blueprint
from lookahead_gym.simulators.copying.copier import Copier, Instance
from lookahead_gym.simulators.copying.loans import Lender, note_changes
from lookahead_gym.simulators.copying.snapshots import Snapshots
from lookahead_gym.simulators.driver import EnvDriver
from lookahead_gym.simulators.settings import SaveAndRestore


class _SavedNode(NamedTuple):
    wrappers: Instance  # around the spare
    state: Any
    generators: list[Any]  # the states of the spare's


class BySaving(OnASpare):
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
        with self._spare_lent():
            node = self._saved(self._spare)
        wrappers = snapshots.take(self._real, {id(self._real.unwrapped): self._inner})

        def root_on(way: BySaving, record: EpisodeRecord) -> _SavedNode:
            if way is not self:
                way._episode = None  # it may have been given the changes of a later step
            way._go_back(record, steps, node.state, now)
            root = self._root_of(wrappers, (), {id(self._inner): way._inner})
            return node._replace(wrappers=root)

        return root_on

    def _go_back(self, record: EpisodeRecord, steps: int, state: Any, then: Snapshot) -> None:
        """Put the spare in an earlier state, of which `then` has the small data."""
        self._find_generators(then)
        with self._spare_lent():
            self._put_in(record, steps, state)
            self._give(then.values)

    def _give(self, values: attributes.Values) -> None:
        _, undo = attributes.hand_over(values, self._spare.env, self._copier)
        self._replayer.undo += undo

    def _find_generators(self, now: Snapshot) -> None:
        self._generators = [
            path for path, each in now.values.items() if type(each) is attributes.GeneratorState
        ]

    def _follow(self, record: EpisodeRecord, now: Snapshot) -> None:
        """Put the spare in the real environment's state, of which `now` has the small data."""
        self._find_generators(now)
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
            self._episode = None
            self._replayer.replay(record, 0)
            for step in sorted(each for each in record.changes if 0 < each <= steps):
                self._give(record.changes[step])
            self._note_reset(record)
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
