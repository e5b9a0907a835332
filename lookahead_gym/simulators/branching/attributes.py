"""Giving a spare instance the values of the real environment's attributes.

They are counters that outlive a reset, generators, and whatever the user has changed. The spare
keeps its own emulator, world or running processes.
"""

import collections
import contextlib
import enum
import pickle
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym.simulators import generators, parts
from lookahead_gym.simulators.copying.constants import is_plain
from lookahead_gym.simulators.copying.copier import Copier
from lookahead_gym.simulators.copying.tables import base_of, is_frame
from lookahead_gym.simulators.recorders import playing_layers

_DEEPEST = 4  # attributes within attributes
_CONTAINERS = dict, set, *parts.SEQUENCES
_NO_STATE = "render_mode", "_cached_spec"  # a spare opens no window
_ITEM_BYTES = 64  # of an array, which take about as long to compare as one item of a list


class SmallData(NamedTuple):
    """It is compared, and made anew where it differs."""

    pickled: bytes


class GeneratorState(NamedTuple):
    kind: tuple[type, type]
    state: Any


class Given(NamedTuple):
    """It is handed over as it is: a number, a string or a class."""

    value: Any


class Copied(NamedTuple):
    """Each hand-over makes a new copy of it, since a step may change the last.

    Attributes:
        together: By path, it and the values that it may share parts with.
        stubs: What stands for each layer of the environment in them.
    """

    together: dict[parts.Path, Any]
    stubs: list[Any]


class Names(NamedTuple):
    """All the attributes that an object has. Any others are removed."""

    names: frozenset[str]


# By path, which starts with the place of a layer among `playing_layers`.
Values = dict[parts.Path, SmallData | GeneratorState | Given | Copied | Names]
Undo = list[tuple[Any, Any, Any]]  # an owner, a key, and what was there


class Snapshot:
    """The plain data in an environment's attributes, and in those of the objects that it holds.

    Args:
        env: The environment.
        shared: The ids of parts to leave alone.
        most_items: The size of the largest data that is read.

    Attributes:
        values: What was read.
        unread: The attributes of which some part was not.
    """

    def __init__(self, env: Any, shared: Container[int], most_items: int) -> None:
        self.values: Values = {}
        self.unread: set[parts.Path] = set()
        self._shared = shared
        self._most_items = most_items
        self._visits_left = 4 * most_items
        self._holders: dict[int, parts.Path] = {}
        self._entangled: set[parts.Path] = set()
        layers = playing_layers(env)
        self._seen = set(map(id, parts.layers(env)))
        pending: collections.deque[tuple[parts.Path, Any]] = collections.deque()
        for place, layer in enumerate(layers):
            pending += [((place, name), each) for name, each in state_of(layer)]
        for name in ("action_space", "observation_space"):  # these may be the class's
            pending.append(((0, name), getattr(layers[0], name)))
        while pending and self._visits_left > 0:
            self._visits_left -= 1
            pending += self._read(*pending.popleft())
        for path in self._entangled:  # new objects in their place would no longer share their data
            self.values.pop(path, None)
            self.unread.add(path[:2])

    def _read(self, path: parts.Path, thing: Any) -> list[tuple[parts.Path, Any]]:
        """Note a value, or return its parts."""
        kind = type(thing)
        if parts.is_immutable(kind):
            if is_a_value(kind):
                self.values[path] = Given(thing)
        elif id(thing) in self._shared or id(thing) in self._seen:
            pass
        elif generators.is_generator(thing):
            if not generators.is_global(thing):
                state = generators.state_of(thing)
                self.values[path] = GeneratorState(generators.kind_of(thing), state)
        elif parts.is_space(thing):
            self._seen.add(id(thing))
            found = parts.simple_spaces(thing)
            return [((*path, *inside, "np_random"), each.np_random) for inside, each in found]
        elif kind in _CONTAINERS or kind is np.ndarray:
            return self._read_data(path, thing)
        elif is_plain(kind):
            return self._parts(path, thing)
        else:
            self.unread.add(path[:2])
        return []

    def _read_data(self, path: parts.Path, data: Any) -> list[tuple[parts.Path, Any]]:
        mutable = []
        size = 0
        for each in contents(data):
            kind = type(each)
            if kind in _CONTAINERS:
                size += len(each)
            elif kind is np.ndarray and not each.dtype.hasobject:
                size += each.nbytes // _ITEM_BYTES
            elif not is_a_value(kind):
                self.unread.add(path[:2])
                return self._parts(path, data) if type(data) in (dict, list, tuple) else []
            if size > self._most_items:
                return []
            if kind is not tuple and not is_a_value(kind):
                mutable.append(base_of(each) if kind is np.ndarray else each)
        for each in mutable:
            if (holder := self._holders.setdefault(id(each), path)) != path:
                self._entangled |= {holder, path}
        # An enumeration that is defined inside a function has no pickle.
        with contextlib.suppress(pickle.PicklingError, AttributeError):
            self.values[path] = SmallData(pickle.dumps(data))
        return []

    def _parts(self, path: parts.Path, thing: Any) -> list[tuple[parts.Path, Any]]:
        self._seen.add(id(thing))
        if len(path) > _DEEPEST:
            self.unread.add(path[:2])
            return []
        return [((*path, key), each) for key, each in parts.children(thing) if _is_a_key(key)]


def state_of(layer: Any) -> list[tuple[str, Any]]:
    """The attributes of the environment or a wrapper that a spare should have too."""
    return [(name, each) for name, each in parts.children(layer) if name not in _NO_STATE]


@parts.per_class
def is_a_value(kind: type) -> bool:
    return issubclass(kind, (*parts.VALUES, enum.Enum))


def contents(data: Any) -> Iterator[Any]:
    """Some data and all that its containers hold. A container comes before it is looked into."""
    pending = [data]
    seen = set()
    while pending:
        each = pending.pop()
        yield each
        if type(each) in _CONTAINERS and id(each) not in seen:
            seen.add(id(each))
            pending += each
            if type(each) is dict:
                pending += each.values()


def pickled_data(thing: Any) -> bytes | None:
    """Its pickle if it is made of containers, arrays, frames and values, and otherwise None."""
    for kind in set(map(type, contents(thing))):
        if not (kind in _CONTAINERS or kind is np.ndarray or is_frame(kind) or is_a_value(kind)):
            return None
    try:
        return pickle.dumps(thing)
    except (pickle.PicklingError, TypeError, AttributeError):  # an array of objects can hold any
        return None


def names_in(env: Any) -> Values:
    layers = playing_layers(env)
    return {(place,): Names(frozenset(vars(layer))) for place, layer in enumerate(layers)}


def add_to(values: Values, later: Values) -> None:
    """Add values, to be handed over after those that they do not outdate."""
    whole = {path for path, each in later.items() if type(each) is not Names}
    for path in list(values):
        if any(path[:length] in whole for length in range(len(path) + 1)):
            del values[path]
    # Names go in place of no value, since that may be of the same object.
    values.update({path: each for path, each in later.items() if path not in values})


def hand_over(values: Values, env: Any, copier: Copier) -> tuple[Values, Undo]:
    """Give `env` these values. Return those that it did not have, and how to undo that."""
    layers = playing_layers(env)
    new: Values = {}
    undo: Undo = []
    copies: dict[int, dict[parts.Path, Any]] = {}
    for path, value in values.items():
        owner = follow(layers, path[:-1])
        if owner is parts.MISSING:
            continue
        old = _item(owner, path[-1])
        if type(value) is Names:
            for name in parts.attributes_of(old).keys() - value.names:
                undo.append((old, name, _item(old, name)))
                _put(old, name, parts.MISSING)
                new[path] = value
            continue
        if is_as(old, value):
            continue
        new[path] = value
        if type(value) is GeneratorState:
            is_alike = generators.is_generator(old) and generators.kind_of(old) == value.kind
            made = old if is_alike else generators.new_generator(value.kind)
            generators.set_state(made, value.state)
        elif type(value) is SmallData:
            made = pickle.loads(value.pickled)
        elif type(value) is Copied:
            if id(value.together) not in copies:
                own_layers = dict(zip(map(id, value.stubs), layers, strict=True))
                memo = copier.shared_parts(env) | own_layers
                copies[id(value.together)] = copier.independent(value.together, memo)
            made = copies[id(value.together)][path]
        else:
            made = value[0]
        if made is not old:
            _put(owner, path[-1], made)
            undo.append((owner, path[-1], old))
    return new, undo


def take_back(undo: Undo) -> None:
    while undo:
        _put(*undo.pop())


def _is_a_key(key: Any) -> bool:
    return type(key) in (str, int)


def is_as(old: Any, value: Any) -> bool:
    if type(value) is Given:
        given = value.value
        is_comparable = type(old) is type(given) and is_a_value(type(old))
        return old is given or (is_comparable and (old == given or repr(old) == repr(given)))
    if type(value) is Copied:
        return False
    if type(value) is SmallData:
        return type(old) in (*_CONTAINERS, np.ndarray) and _is_same_data(old, value.pickled)
    if not generators.is_generator(old) or generators.kind_of(old) != value.kind:
        return False
    return generators.is_same_state(generators.state_of(old), value.state)


def _is_same_data(old: Any, pickled: bytes) -> bool:
    if type(old) is np.ndarray and old.nbytes > len(pickled):
        return False
    if type(old) is not np.ndarray and len(old) > len(pickled):
        return False
    if pickled_data(old) == pickled:
        return True
    # Equal sets may be listed in different orders.
    return type(old) is set and old == pickle.loads(pickled)


def follow(layers: list[Any], path: parts.Path) -> Any:
    thing: Any = layers
    for key in path:
        thing = _item(thing, key)
        if thing is parts.MISSING:
            break
    return thing


def _item(owner: Any, key: Any) -> Any:
    kind = type(owner)
    if issubclass(kind, dict):
        return dict.get(owner, key, parts.MISSING)
    if issubclass(kind, list | tuple):
        return owner[key] if type(key) is int and key < len(owner) else parts.MISSING
    if parts.is_immutable(kind) or type(key) is not str:
        return parts.MISSING
    try:
        return object.__getattribute__(owner, key)
    except AttributeError:
        return parts.MISSING


def _put(owner: Any, key: Any, value: Any) -> None:
    """Where the spare has no such place, as in a shorter list, nothing is done."""
    kind = type(owner)
    is_a_dict = issubclass(kind, dict)
    if is_a_dict or (kind.__dictoffset__ and key not in parts.slots_of(kind)):
        items = owner if is_a_dict else vars(owner)
        if parts.is_immutable(kind):
            return
        if value is parts.MISSING:
            items.pop(key, None)
        else:
            items[key] = value
    elif value is parts.MISSING:
        return
    elif kind is list and type(key) is int and key < len(owner):
        owner[key] = value
    elif key in parts.slots_of(kind):
        object.__setattr__(owner, key, value)
