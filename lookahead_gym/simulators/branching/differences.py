"""Finding where a spare instance, which has caught up with the real environment, still differs.

That is where the user has changed the real one.
"""

import collections
import contextlib
import gc
import math
import pickle
import types
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from lookahead_gym.simulators import generators, parts
from lookahead_gym.simulators.branching import attributes
from lookahead_gym.simulators.branching.attributes import Copied, Given, Names, Values, is_a_value
from lookahead_gym.simulators.copying.copier import Copier, Instance
from lookahead_gym.simulators.copying.left_out import LeftOut
from lookahead_gym.simulators.copying.tables import are_immutable, base_of, is_frame
from lookahead_gym.simulators.recorders import playing_layers

_LONG = 200  # items; a longer container of plain data is compared, and replaced, as a whole
_PLAIN_DATA = dict, list, tuple, *parts.VALUES


class _Pair(NamedTuple):
    """A part of the real environment, and the spare's.

    Attributes:
        path: Where they are, or where their holder is.
        own: The real one.
        theirs: The spare's.
        holder: What must be replaced in their stead, if they are inside a tuple, a closure or the
            like. Otherwise None.
    """

    path: parts.Path
    own: Any
    theirs: Any
    holder: Any = None


@dataclass
class PastComparisons:
    """What one comparison leaves for the next, by path.

    Attributes:
        pickles: The length and checksum of the pickle of each real object that has no attributes.
        lengths: The length that each long container of the spare was left with.
        logs: The containers whose length the spare has changed by itself.
    """

    pickles: dict[parts.Path, tuple[int, int]] = field(default_factory=dict)
    lengths: dict[parts.Path, int] = field(default_factory=dict)
    logs: set[parts.Path] = field(default_factory=set)


class Comparison:
    """Walks the real environment and a spare side by side.

    Args:
        real: The real environment.
        spare: The spare, which must not be lent its loans.
        copier: What makes the copies.
        past: What earlier comparisons of the two have left.
        most_items: The size of the largest data that is compared.
        skips_logs: Whether a long container is left alone if the spare's steps change its length.
    """

    def __init__(
        self,
        real: Any,
        spare: Instance,
        copier: Copier,
        past: PastComparisons,
        most_items: float = math.inf,
        skips_logs: bool = False,
    ) -> None:
        self._layers = playing_layers(real)
        self._spare = spare
        self._copier = copier
        self._past = past
        self._most_items = most_items
        self._skips_logs = skips_logs
        self._shared = copier.shared_parts(real)
        self._of_layers = set(map(id, parts.layers(real)))
        self._processes: list[_Pair] = []  # running Python generators
        self._edits: Values = {}
        self._replaced: dict[parts.Path, Any] = {}
        self._met: list[_Pair] = []
        self._partners: dict[int, Any] = {}  # of the real objects and of the spare's, by id

    def differences(
        self, within: Iterable[parts.Path] | None = None, assigned: Iterable[parts.Path] = ()
    ) -> Values:
        """What to hand over to the spare.

        Args:
            within: The attributes to compare, or None for all.
            assigned: Attributes to replace whatever they hold, even if a copy must do without it.
        """
        self._walk(self._pairs_at(within))
        forced = {path: attributes.follow(self._layers, path) for path in assigned}
        copies = self._copies({at: it for at, it in forced.items() if not is_a_value(type(it))})
        attributes.add_to(self._edits, copies)
        return self._edits

    def unlike_process(self) -> str | None:
        """The name of a running Python generator that holds other objects in the spare, if any."""
        self._walk(self._pairs_at(None))
        self._replaced.clear()
        while self._processes:
            pair = self._processes.pop()
            self._walk(self._in_order(pair, _held_by(pair.own), _held_by(pair.theirs)))
            if self._replaced:
                return str(pair.own.__qualname__)
        return None

    def _pairs_at(self, paths: Iterable[parts.Path] | None) -> list[_Pair]:
        if paths is None:
            layers = enumerate(self._layers)
            paths = [(at, name) for at, each in layers for name, _ in attributes.state_of(each)]
        spare_layers = playing_layers(self._spare.env)
        return [
            _Pair(at, attributes.follow(self._layers, at), attributes.follow(spare_layers, at))
            for at in paths
        ]

    def _walk(self, pairs: list[_Pair]) -> None:
        pending = collections.deque(pairs)
        visits_left = 4 * self._most_items
        while pending and visits_left > 0:
            visits_left -= 1
            pending += self._compare(pending.popleft())

    def _compare(self, pair: _Pair) -> list[_Pair]:
        """Note a difference, or return the pairs of their parts."""
        _, own, theirs, _ = pair
        kind = type(own)
        is_lent = id(theirs) in self._spare.loans
        if (own is theirs and not is_lent) or id(own) in self._of_layers:
            return []
        if type(theirs) is LeftOut or issubclass(kind, gym.Space | EnvSpec):
            return []
        if parts.is_immutable(kind) or id(own) in self._shared:
            if not attributes.is_as(theirs, Given(own)):
                self._edit(pair, Given(own))
            return []
        if kind.__name__ != type(theirs).__name__:  # a copy may be of a subclass with that name
            return self._replace(pair)
        if kind is not tuple:
            self._met.append(pair)
            if id(own) in self._partners or id(theirs) in self._partners:
                is_same_pair = self._partners.get(id(own)) is theirs
                return [] if is_same_pair else self._replace(pair)
            self._partners |= {id(own): theirs, id(theirs): own}
        if kind is types.GeneratorType:
            self._processes.append(pair)
            return []
        if generators.is_generator(own):
            state = attributes.GeneratorState(generators.kind_of(own), generators.state_of(own))
            if not attributes.is_as(theirs, state):
                self._edit(pair, state)
            return []
        if issubclass(kind, np.ndarray) or is_frame(kind):
            return self._compare_tables(pair)
        if issubclass(kind, (dict, set, frozenset, *parts.SEQUENCES)):
            return self._compare_containers(pair) + self._compare_attributes(pair)
        if issubclass(kind, parts.HOLDERS):
            if kind is types.FunctionType and own.__code__ is not theirs.__code__:
                return self._replace(pair)
            return self._in_order(pair, parts.unnamed_parts(own), parts.unnamed_parts(theirs))
        if parts.attributes_of(own) or is_lent:
            return self._compare_attributes(pair)
        return self._compare_pickles(pair)

    def _compare_tables(self, pair: _Pair) -> list[_Pair]:
        _, own, theirs, _ = pair
        if own.size > 8 * self._most_items:  # numbers, which take less time than a list's items
            return []
        if is_frame(type(own)):
            is_same = own.equals(theirs)
        elif (own.shape, own.dtype) != (theirs.shape, theirs.dtype):
            is_same = False
        elif own.dtype == object:
            return self._in_order(pair, list(own.flat), list(theirs.flat))
        else:  # the second test is slower, and takes NaN for equal to itself
            is_same = np.array_equal(own, theirs) or own.tobytes() == theirs.tobytes()
            is_same &= np.array_equal(np.ma.getmask(own), np.ma.getmask(theirs))
        return [] if is_same else self._replace(pair)

    def _compare_containers(self, pair: _Pair) -> list[_Pair]:
        path, own, theirs, holder = pair
        if len(own) > self._most_items or self._is_a_log(pair):
            return []
        if len(own) != len(theirs):
            return self._replace(pair)
        if isinstance(own, set | frozenset):  # objects in them have no order to be paired by
            return self._replace(pair) if are_immutable(own, keys=True) and own != theirs else []
        items = own.values() if isinstance(own, dict) else own
        if len(own) > _LONG and isinstance(next(iter(items)), _PLAIN_DATA):
            with contextlib.suppress(ValueError):  # they hold arrays
                if own == theirs:
                    return []
            pair = pair._replace(holder=own if holder is None else holder)
        if not isinstance(own, dict):
            if type(own) is not list or pair.holder is not None:
                return self._in_order(pair, list(own), list(theirs))
            return [_Pair((*path, i), each, theirs[i]) for i, each in enumerate(own)]
        if pair.holder is not None or not are_immutable(own, keys=True):
            return self._in_order(pair, [*own, *own.values()], [*theirs, *theirs.values()])
        if list(own) != list(theirs):
            return self._replace(pair)
        return [_Pair((*path, key), each, theirs[key]) for key, each in own.items()]

    def _is_a_log(self, pair: _Pair) -> bool:
        past = self._past
        if not self._skips_logs or len(pair.theirs) <= _LONG:
            return False
        if past.lengths.get(pair.path, len(pair.theirs)) != len(pair.theirs):
            past.logs.add(pair.path)
        past.lengths[pair.path] = len(pair.own)
        return pair.path in past.logs

    def _compare_attributes(self, pair: _Pair) -> list[_Pair]:
        own = parts.attributes_of(pair.own)
        loan = self._spare.loans.get(id(pair.theirs))
        theirs = loan[1] if loan else parts.attributes_of(pair.theirs)
        if pair.holder is not None or isinstance(pair.own, (dict, *parts.SEQUENCES)):
            found = [theirs.get(name, parts.MISSING) for name in own]
            return self._in_order(pair, list(own.values()), found)
        if theirs.keys() - own.keys():
            self._edits[pair.path] = Names(frozenset(own))
        return [
            _Pair((*pair.path, name), each, theirs.get(name, parts.MISSING))
            for name, each in own.items()
        ]

    def _compare_pickles(self, pair: _Pair) -> list[_Pair]:
        """A tensor's pickle has its address in it, so it is also compared with its own last one."""
        before = self._past.pickles.get(pair.path)
        if (before[0] if before else math.inf) > 64 * self._most_items:
            return []
        now = _checksum(pair.own)
        if now is None or now == before:
            return []
        self._past.pickles[pair.path] = now
        return [] if now == _checksum(pair.theirs) else self._replace(pair)

    def _in_order(self, pair: _Pair, own: list[Any], theirs: list[Any]) -> list[_Pair]:
        if len(own) != len(theirs):
            return self._replace(pair)
        holder = pair.own if pair.holder is None else pair.holder
        return [_Pair(pair.path, *both, holder) for both in zip(own, theirs, strict=True)]

    def _edit(self, pair: _Pair, value: Given | attributes.GeneratorState) -> None:
        if pair.holder is None:
            self._edits[pair.path] = value
        else:
            self._replace(pair)

    def _replace(self, pair: _Pair) -> list[_Pair]:
        self._replaced[pair.path] = pair.own if pair.holder is None else pair.holder
        return []

    def _copies(self, forced: dict[parts.Path, Any]) -> Values:
        """Of what is replaced, and of all that holds a part of it, so that they still share."""
        if not (self._replaced or forced):
            return {}
        stubs = [gym.Env() for _ in self._layers]
        start = self._shared | dict(zip(map(id, self._layers), stubs, strict=True))

        def copied(value: Any) -> tuple[Any, dict[int, Any]]:
            memo = dict(start)
            return self._copier.independent(value, memo), memo

        def is_whole(memo: dict[int, Any]) -> bool:
            return LeftOut not in set(map(type, memo.values()))

        wanted = self._replaced | forced
        copies, memo = copied(wanted)
        if not is_whole(memo):  # such as a window, which the spare is better off without
            whole = {at: each for at, each in self._replaced.items() if is_whole(copied(each)[1])}
            wanted = whole | forced
            copies, memo = copied(wanted)
        while more := self._holding_a_part(memo, wanted):
            wanted |= more
            copies, memo = copied(wanted)
        return dict.fromkeys(copies, Copied(copies, stubs))

    def _holding_a_part(
        self, memo: dict[int, Any], wanted: dict[parts.Path, Any]
    ) -> dict[parts.Path, Any]:
        found = {}
        for path, own, _, holder in self._met:
            part = base_of(own) if type(own) is np.ndarray else own
            new = memo.get(id(part), part)
            is_inside = any(path[:length] in wanted for length in range(len(path) + 1))
            if new is not part and type(new) is not LeftOut and not is_inside:
                found[path] = own if holder is None else holder
        return found


def _held_by(process: Any) -> list[Any]:
    """The objects in its variables, and those that its loops run over."""
    frame = process.gi_frame
    found = [each for _, each in sorted(frame.f_locals.items())] if frame else []
    pending = [each for each in gc.get_referents(process) if isinstance(each, Iterator)]
    while pending:
        each = pending.pop()
        if type(each) is tuple or (isinstance(each, Iterator) and _is_built_in(each)):
            pending += gc.get_referents(each)
        else:
            found.append(each)
    return [each for each in found if not parts.is_immutable(type(each))]


def _is_built_in(iterator: Any) -> bool:
    return type(iterator).__module__ == "builtins" and type(iterator) is not types.GeneratorType


def _checksum(thing: Any) -> tuple[int, int] | None:
    try:
        pickled = pickle.dumps(thing)
    except Exception:  # its own code may raise any
        return None
    return len(pickled), zlib.crc32(pickled)
