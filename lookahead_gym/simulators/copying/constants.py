"""The objects that a program names in its modules and classes, and may compare by identity.

A board of tiles is tested with ``tile == GOLD``. So a copy of the board must hold `GOLD` itself.
"""

import collections
import functools
import sys
import types
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import gymnasium as gym

from lookahead_gym._discovery import user_code
from lookahead_gym.simulators import parts

_HEAP_TYPE = 1 << 9  # CPython's flag on a class that is not built in
_DEEPEST = 4  # steps from a module's own names
_MOST_ITEMS = 1000  # of a container that is looked into
_MOST_VISITS = 20_000  # more would find constants in a larger program, and slow construction


class Constant(NamedTuple):
    """An object, and the module and the path in it by which another process may find it."""

    thing: Any
    module: str
    path: parts.Path


def constants_of(env: gym.Env) -> dict[int, Constant]:
    """By id, the objects that are named where the classes of an environment's parts are defined."""
    kinds = {type(thing) for _, thing in parts.walk(env)} | set(map(type, parts.layers(env)))
    bases = {base for kind in kinds for base in kind.__mro__ if not _is_standard(base)}
    pending = collections.deque(
        each for kind in sorted(bases, key=repr) for each in _named_beside(kind)
    )
    seen: set[int] = set()
    found = {}
    while pending and len(seen) < _MOST_VISITS:
        constant = thing, module, path = pending.popleft()
        kind = type(thing)
        if id(thing) in seen or issubclass(kind, gym.Env | gym.Space):
            continue
        seen.add(id(thing))
        if is_plain(kind):
            found[id(thing)] = constant
        if len(path) <= _DEEPEST:
            pending += [Constant(each, module, (*path, key)) for key, each in _inside(thing)]
    return found


def find_again(module: str, path: parts.Path) -> Any:
    """What is at a constant's place in this process, or `parts.MISSING`."""
    thing = sys.modules.get(module, parts.MISSING)
    for key in path:
        thing = dict(_inside(thing)).get(key, parts.MISSING)
    return thing


@parts.per_class
def is_plain(kind: type) -> bool:
    """Whether a class is written in Python, and leaves copying and pickling as they are."""
    hooks = {"__reduce__", "__reduce_ex__", "__getstate__", "__setstate__", "__getnewargs__"}
    for each in kind.__mro__[:-1]:
        if _module_of(each) in ("typing", "abc") or each is gym.utils.EzPickle:
            continue  # EzPickle would rebuild the environment, and lose its state
        is_in_python = each.__flags__ & _HEAP_TYPE and "__module__" in vars(each)
        # A frozen dataclass with slots is given hooks that only do the usual thing.
        own_hooks = [name for name in hooks & vars(each).keys() if not _is_generated(each, name)]
        if not is_in_python or own_hooks or "__deepcopy__" in vars(each):
            return False
    return kind.__new__ is object.__new__ and kind.__basicsize__ == _plain_size(kind)


def _plain_size(kind: type) -> int:
    """The size of an instance that has no field in C."""
    slots = list(parts.slots_of(kind))
    if kind.__dictoffset__:
        slots.append("__dict__")
    if kind.__weakrefoffset__:
        slots.append("__weakref__")
    return type("Sample", (), {"__slots__": slots}).__basicsize__


def _is_generated(kind: type, name: str) -> bool:
    return getattr(vars(kind)[name], "__module__", None) == "dataclasses"


def _module_of(kind: type) -> str:
    return str(getattr(kind, "__module__", "builtins"))  # some of SWIG's classes have none


def _is_standard(kind: type) -> bool:
    return _module_of(kind).partition(".")[0] in sys.stdlib_module_names


def _named_beside(kind: type) -> Iterator[Constant]:
    """A class, its module, and what its methods can reach by name."""
    module = kind.__module__
    if module in sys.modules:
        yield Constant(sys.modules[module], module, ())
    yield Constant(kind, "", ())
    for method in vars(kind).values():
        if type(method) is types.FunctionType:
            yield Constant(method.__globals__, "", ())
            for cell in method.__closure__ or ():
                yield Constant(cell, "", ())


def _inside(thing: Any) -> list[tuple[Any, Any]]:
    kind = type(thing)
    if kind is types.CellType:
        return [] if thing == types.CellType() else [("", thing.cell_contents)]
    if issubclass(kind, type | types.ModuleType):
        return _names_in(vars(thing))
    if issubclass(kind, (dict, *parts.SEQUENCES)):
        if kind is dict and "__builtins__" in thing:
            return _names_in(thing)
        if len(thing) > _MOST_ITEMS:
            return []
    elif not is_plain(kind):
        return []
    return [(key, each) for key, each in parts.children(thing) if _may_hold_one(each, "")]


def _names_in(namespace: Mapping[str, Any]) -> list[tuple[Any, Any]]:
    home = namespace.get("__name__") or namespace.get("__module__")
    package = str(home).partition(".")[0]
    return [
        (name, each)
        for name, each in list(namespace.items())
        if not str(name).startswith("__") and _may_hold_one(each, package)
    ]


def _may_hold_one(thing: Any, package: str) -> bool:
    """Of the classes and modules that a module imports, its package's and the user's may."""
    kind = type(thing)
    if not issubclass(kind, type | types.ModuleType):
        return not parts.is_immutable(kind) and kind is not types.FunctionType
    name = _module_of(thing) if issubclass(kind, type) else str(vars(thing).get("__name__"))
    return name.partition(".")[0] == package or _is_the_users(name)


@functools.cache
def _is_the_users(module: str) -> bool:
    return user_code.is_local(sys.modules.get(module))
