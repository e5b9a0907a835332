"""What the copies of one environment share, borrow and do without."""

import copy
import io
import sys
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from lookahead_gym.simulators import generators, parts
from lookahead_gym.simulators.copying import loans
from lookahead_gym.simulators.copying.constants import constants_of
from lookahead_gym.simulators.copying.left_out import LeftOut, LeftOutError, kind_and_cause
from lookahead_gym.simulators.copying.objects import Memo, whole_copy
from lookahead_gym.simulators.copying.recycling import Recycler
from lookahead_gym.simulators.copying.tables import SharedTables
from lookahead_gym.simulators.settings import UnfitError

_SPACES = "action_space", "observation_space"
_OF_CONTAINERS = "array", "builtins", "collections", "itertools", "types"


@dataclass(slots=True)  # which is quicker to make than a named tuple
class Instance:
    """An environment, which may be stepped only while a `Lender` lends it its `loans`."""

    env: Any
    loans: loans.Loans


class _WithContainers:
    """Some classes, and Python's own containers and iterators, which are safe to copy unused."""

    def __init__(self, kinds: frozenset[type]) -> None:
        self._kinds = kinds

    def __contains__(self, kind: Any) -> bool:
        is_standard = getattr(kind, "__module__", None) in _OF_CONTAINERS
        return kind in self._kinds or is_standard or issubclass(kind, dict | list | set | tuple)


class Copier:
    """Makes branches that share as much as they can, and less each time that one fails.

    Attributes:
        constants: The objects that the program names, by id.
        changing: The ids of those that the environment is known to change.
        needed: The classes, of those that are not plain, that are copied. None stands for all.
        uses: The parts that a copy was made without, and has used.
        latest: The last copy that was made with such parts, in which to look for their names.
    """

    def __init__(self, env: gym.Env, shared: Iterable[str]) -> None:
        self.constants = constants_of(env)
        self.changing: set[int] = set()
        self.tables = SharedTables()
        self.uses: list[LeftOut] = []
        self.latest: Any = None
        self.needed: frozenset[type] | None = frozenset()
        self._shared = tuple(shared)
        self._recycler = Recycler()
        self._kept: dict[int, Any] = {}  # what the present branches hold without copying
        # The generators of `streams` and of the spaces are shared until a step is seen to change
        # one, other than by drawing from a stream. From then on they are borrowed.
        self._of_streams: list[Any] = []
        self._of_spaces: list[Any] = []
        self._borrows_all = False
        self._branch_memo = self._memo(Instance(None, {}), {})
        self._branch_memo.tables = self.tables
        self._branch_memo.is_of_a_branch = True

    def shared_parts(self, env: Any) -> dict[int, Any]:
        """By id, what `shared` names."""
        found = {name: parts.look_up(env, name) for name in self._shared}
        for name, part in found.items():
            _check_shared(name, part)
        return {id(part): part for part in found.values()}

    def spare(
        self,
        source: Instance,
        replacing: Mapping[int, Any],
        is_lazy: bool = False,
        is_played: bool = False,
    ) -> Instance:
        """A copy with its own tables, generators and spaces.

        Args:
            source: The original.
            replacing: What the copy holds in place of some of the original's parts, by their ids.
            is_lazy: Whether it does without what no copy has needed so far.
            is_played: Whether it keeps the wrappers that record, and its window.
        """
        memo = self._memo(source, {**self.shared_parts(source.env), **replacing})
        memo.is_played = is_played
        memo.needed = self.needed if is_lazy else None
        new = self._copy(source, memo)
        inner = new.env.unwrapped
        for name in _SPACES:  # these two are often attributes of the class
            space = getattr(type(inner), name, None)
            if isinstance(space, gym.Space) and name not in vars(inner):
                setattr(inner, name, copy.deepcopy(space))
        return new

    def independent(self, value: Any, memo: dict[int, Any], is_played: bool = False) -> Any:
        """A copy of anything, which borrows nothing. It holds the constants that do not change.

        Args:
            value: The original.
            memo: As for `copy.deepcopy`.
            is_played: Whether an environment keeps the wrappers that record, and its window.
        """
        kept = {key: each.thing for key, each in self.constants.items() if key not in self.changing}
        own = self._memo(Instance(value, {}), kept | memo)
        own.constants = ()
        own.is_played = is_played
        new = whole_copy(value, own)
        memo.update(own)
        memo[id(value), id(memo)] = value  # type: ignore[index]  # so that its ids stay its own
        return new

    def root(self, env: Any, streams: Iterable[Any], replacing: Mapping[int, Any]) -> Instance:
        """A branch in the real environment's present state. Earlier branches are then void."""
        self._of_streams = list(streams)
        self._kept = {**self.shared_parts(env), **replacing}
        self._kept |= {id(each): each for each in replacing.values()}
        if not self._borrows_all:
            self._kept |= {id(each): each for each in self._of_streams}
        new, of_spaces = self._first_copy(env, self._kept, self.tables, self.needed)
        of_streams = set(map(id, self._of_streams))
        self._of_spaces = [each for each in of_spaces if id(each) not in of_streams]
        if self._borrows_all:
            for generator in self._of_streams + self._of_spaces:
                new.loans[id(generator)] = generator, loans.state_of(generator)
        return new

    def snapshot(self, env: Any, replacing: Mapping[int, Any], tables: SharedTables) -> Instance:
        """A copy to take a `root` from later, while its loans are lent. It shares `tables`."""
        kept = {**self.shared_parts(env), **replacing}
        needed = None if self.needed is None else _WithContainers(self.needed)
        new, of_spaces = self._first_copy(env, kept, tables, needed)
        for generator in of_spaces:
            new.loans[id(generator)] = generator, loans.state_of(generator)
        return new

    def again(self, snapshot: Instance, kept: Mapping[int, Any], tables: SharedTables) -> Instance:
        """A copy of a snapshot that shares only `tables`, which it does not add to."""
        memo = self._memo(Instance(snapshot.env, {}), {**self.shared_parts(snapshot.env), **kept})
        memo.tables = tables
        new = self._copy(snapshot, memo)
        return Instance(new.env, snapshot.loans | new.loans)

    def branch(self, parent: Instance, is_brief: bool = False) -> Instance:
        """A copy of a branch. One that `is_brief` is void once the next such copy is made."""
        memo = self._branch_memo  # making a new one would add a tenth to a small copy's time
        memo.clear()
        memo.update(self._kept)
        memo.loans = {}
        memo.source_loans = parent.loans
        memo.needed = self.needed
        memo.has_left_out = False
        memo.depth = 0
        memo.recycler = None
        if is_brief:
            memo.recycler = self._recycler
            self._recycler.start_a_copy()
        if self._borrows_all:
            for generator in self._of_streams + self._of_spaces:
                memo.loans[id(generator)] = parent.loans[id(generator)]
        return self._copy(parent, memo)

    def watched(self) -> list[Any]:
        """What the branches' steps must leave as it is, for `found_a_change`."""
        if self._borrows_all:
            return []
        spawned = map(generators.spawned, self._of_streams)
        return [each.bit_generator.state for each in self._of_spaces] + list(spawned)

    def found_a_change(self, before: list[Any]) -> bool:
        """Whether branches have changed a generator that they shared. If so, that is undone."""
        if generators.is_same_state(before, self.watched()):
            return False
        for generator, state in zip(self._of_spaces, before, strict=False):
            generator.bit_generator.state = state
        self._borrows_all = True
        return True

    def check_steps(self) -> None:
        """Raise an error if a branch has done what it should not, and got no error or hid it."""
        self.tables.check_frames()
        if self.uses:
            raise LeftOutError("a copy has used a part that it was made without")

    def try_harder(self) -> bool:
        """After a failure, copy more from now on. False if nothing more could help."""
        if self.uses:
            used = dict(map(kind_and_cause, self.uses))
            if any(used.values()) or self.needed is None or used.keys() <= self.needed:
                return False
            self.needed = self.needed.union(used)
            self.uses.clear()
            return True
        if self.tables.share_less():
            return True
        if self.needed is None or self.latest is None:
            return False
        self.needed = None  # a function in C can fail on a stand-in without touching it
        return True

    def _first_copy(
        self,
        env: Any,
        kept: Mapping[int, Any],
        tables: SharedTables,
        needed: Container[type] | None,
    ) -> tuple[Instance, list[Any]]:
        """A copy that finds the tables to share, and the generators of its shared spaces."""

        def copied() -> tuple[Instance, list[gym.Space]]:
            source = Instance(env, {})
            memo = self._memo(source, kept)
            memo.tables = tables
            memo.needed = needed
            memo.finds_tables = True
            memo.spaces = []
            return self._copy(source, memo), memo.spaces

        tables.has_grown = False
        new, spaces = copied()
        if tables.has_grown:  # a row of a new table may have been met, and copied, before it
            new, spaces = copied()
        tables.drop_unmet()
        if id(env.unwrapped) not in kept:
            spaces += [getattr(env.unwrapped, name) for name in _SPACES]
        distinct = {id(space): space for space in spaces}.values()
        found = (each.np_random for space in distinct for _, each in parts.simple_spaces(space))
        return new, list({id(each): each for each in found}.values())

    def _memo(self, source: Instance, kept: Mapping[int, Any]) -> Memo:
        memo = Memo(kept)
        memo.constants = self.constants
        memo.loans = {}
        memo.source_loans = source.loans
        memo.uses = self.uses
        return memo

    def _copy(self, source: Instance, memo: Memo) -> Instance:
        new = whole_copy(source.env, memo)
        if memo.has_left_out:
            self.latest = new
        return Instance(new, memo.loans)


def _check_shared(name: str, part: Any) -> None:
    if generators.is_generator(part) and not generators.is_global(part):
        raise UnfitError(
            f"shared names {name!r}, a generator, which each draw changes; leave it out, or name "
            "it in streams"
        )
    is_a_file = isinstance(part, io.IOBase) and part not in (sys.stdout, sys.stderr)
    if is_a_file and not part.closed and part.writable():
        raise UnfitError(
            f"shared names {name!r}, a file that every branch could write to; write it in a "
            "wrapper, and put that outside AddLookahead"
        )
