"""The three ways to make a branch, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from lookahead_gym.simulators import generators, parts
from lookahead_gym.simulators.branching import attributes
from lookahead_gym.simulators.branching.attributes import Given, Snapshot, Values
from lookahead_gym.simulators.branching.record import EpisodeRecord
from lookahead_gym.simulators.branching.spares import Blueprint, Replayer
from lookahead_gym.simulators.copying.copier import Copier, Instance
from lookahead_gym.simulators.copying.loans import Lender, note_changes
from lookahead_gym.simulators.driver import EnvDriver
from lookahead_gym.simulators.recorders import playing_layers
from lookahead_gym.simulators.settings import SaveAndRestore, Settings
from lookahead_gym.simulators.streams import StepStreams, named_generators

# The sizes of the data that a spare is given without being asked. More would follow larger tables
# that outlive a reset or that the user changes, and would slow each replay and each request.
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

    def follow_changes(  # noqa: B027
        self, record: EpisodeRecord | None, assigned: Iterable[parts.Path]
    ) -> None:
        """Take note that the user has changed the real environment.

        Args:
            record: The episode in progress, if there is one.
            assigned: The attributes that are known to hold other objects than they did.
        """

    def handed_over(self) -> Values:
        """What a new spare needs at the next reset, besides small data."""
        return {}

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
        # By path, each large or opaque attribute that the user has changed, and the spare's copy.
        self._given: dict[parts.Path, tuple[Any, Given]] = {}

    @abstractmethod
    def _catch_up(self, record: EpisodeRecord) -> Callable[[], None]:
        """Read the real environment, and return a function that puts the spare in its state."""

    def follow_changes(self, record: EpisodeRecord | None, assigned: Iterable[parts.Path]) -> None:
        now = self._snapshot(ITEMS_AT_A_RESET)
        pickles = {path: attributes.pickled_data(each) for path, each in now.large.items()}
        changed = {
            path: attributes.at_path(self._real, path)
            for path in assigned
            if path not in now.values
        }
        catch_up = self._catch_up(record) if record else None
        with Lender() as lender:
            lender.lend(self._spare.loans)
            if catch_up:
                catch_up()
            for path, pickled in pickles.items():
                if pickled != attributes.pickled_data(attributes.at_path(self._spare.env, path)):
                    changed[path] = now.large[path]
            values: Values = {path: self._copy_for_spare(path, it) for path, it in changed.items()}
            new, undo = attributes.hand_over(
                values | (now.values if record else {}), self._spare.env
            )
            note_changes(self._spare.loans)
        if record:
            self._replayer.undo += undo
            record.change_now(new)

    def handed_over(self) -> Values:
        self._given = {
            path: (original, given)
            for path, (original, given) in self._given.items()
            if attributes.at_path(self._real, path) is original
        }
        return {path: given for path, (_, given) in self._given.items()}

    def _copy_for_spare(self, path: parts.Path, value: Any) -> Given:
        pairs = zip(playing_layers(self._real), playing_layers(self._spare.env), strict=True)
        replacing = {id(own): theirs for own, theirs in pairs}
        memo = self._copier.shared_parts(self._real) | replacing
        given = Given(self._copier.independent(value, memo))
        self._given[path] = value, given
        return given

    def _snapshot(self, most_items: int) -> Snapshot:
        return Snapshot(self._real, self._copier.shared_parts(self._real), most_items)


class _ReplayNode(NamedTuple):
    record: EpisodeRecord
    steps: int
    further: tuple[tuple[int, StepStreams], ...]


class ByReplay(_OnASpare):
    """A node is some of the episode's steps, and further actions."""

    def root(self, record: EpisodeRecord) -> _ReplayNode:
        now = self._snapshot(_ITEMS_AT_A_REQUEST)
        with Lender() as lender:
            lender.lend(self._spare.loans)
            self._catch_up(record)()
            new, undo = attributes.hand_over(now.values, self._spare.env)
            note_changes(self._spare.loans)
        self._replayer.undo += undo
        record.change_now(new)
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
        if record is not self._episode and record.seed is None:
            self.follow_changes(record, ())  # the spare's reset may draw other large data
        values = Snapshot(
            self._real.unwrapped, self._copier.shared_parts(self._real), _ITEMS_AT_A_REQUEST
        ).values
        self._generators = [
            path for path, each in values.items() if type(each) is attributes.GeneratorState
        ]
        wrappers = self._copier.root(self._real, (), {id(self._real.unwrapped): self._inner})
        catch_up = self._catch_up(record)
        with Lender() as lender:
            lender.lend(self._spare.loans)
            catch_up()
            attributes.hand_over(values, self._inner)
            note_changes(self._spare.loans)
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

    def start_afresh(self) -> None:
        self._episode = None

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
