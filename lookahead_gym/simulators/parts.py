"""Finding and naming the parts of an environment."""

import collections
import datetime
import decimal
import enum
import fractions
import functools
import gc
import logging
import pathlib
import re
import types
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from lookahead_gym.simulators.generators import is_generator, is_generator_class, is_global

Path = tuple[Any, ...]  # attributes' names, keys and indices, from the outside in
MISSING: Any = object()
Fact = TypeVar("Fact")

VALUES = (
    *(type(None), bool, int, float, complex, str, bytes, range, slice),
    *(np.number, np.bool_, np.datetime64, np.dtype, decimal.Decimal, fractions.Fraction),
    *(datetime.date, datetime.time, datetime.timedelta, datetime.tzinfo, pathlib.PurePath),
)
# These are part of the program, and not of an environment's state.
DEFINITIONS = type, enum.Enum, types.ModuleType, np.ufunc, re.Pattern, logging.Logger, EnvSpec
SEQUENCES = list, tuple, collections.deque
_LONG = 200  # items; searching more at each step would slow one beside a table or a log
# What these hold has no name.
HOLDERS = (
    *(types.FunctionType, types.CellType, types.MethodType, types.BuiltinMethodType),
    functools.partial,
)
# Gymnasium keeps a constructor's arguments in these, and no step reads them.
ONLY_FOR_REBUILDING = {"_saved_kwargs", "_ezpickle_args", "_ezpickle_kwargs"}


def per_class(function: Callable[[type], Fact]) -> Callable[[type], Fact]:
    """Cache a fact about each class."""
    return functools.cache(function)


def layers(env: Any) -> Iterator[Any]:
    """The wrappers from the outermost in, and then the environment."""
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env
    yield env


@per_class
def slots_of(kind: type) -> dict[str, Any]:
    """The descriptor of each name in a class's ``__slots__``."""
    return {
        name: each
        for base in kind.__mro__
        if "__slots__" in vars(base)
        for name, each in vars(base).items()
        if type(each) is types.MemberDescriptorType
    }


def attributes_of(thing: Any) -> dict[str, Any]:
    """An instance's own attributes, in a new dict. None of its class's code is run."""
    kind: type = type(thing)
    found = dict(object.__getattribute__(thing, "__dict__")) if kind.__dictoffset__ else {}
    for name, slot in slots_of(kind).items():
        try:
            found[name] = slot.__get__(thing)
        except AttributeError:
            continue
    return found


def set_attributes(thing: Any, attributes: Mapping[str, Any]) -> None:
    """Give an instance these attributes and no others, even if its class is frozen."""
    kind: type = type(thing)
    slots = slots_of(kind)
    if kind.__dictoffset__:
        own = object.__getattribute__(thing, "__dict__")
        own.clear()
        own.update({name: each for name, each in attributes.items() if name not in slots})
    for name, slot in slots.items():
        slot.__set__(thing, attributes.get(name))
        if name not in attributes:
            slot.__delete__(thing)


def children(thing: Any) -> Iterable[tuple[Any, Any]]:
    """A container's items or an instance's attributes, each with its key."""
    kind = type(thing)
    if issubclass(kind, dict):
        return dict.items(thing)
    if issubclass(kind, SEQUENCES):
        return enumerate(thing)
    found = attributes_of(thing).items()
    return [(name, each) for name, each in found if name not in ONLY_FOR_REBUILDING]


def walk(env: Any, skips: Callable[[Any], bool] = lambda _: False) -> Iterator[tuple[Path, Any]]:
    """Every object that an environment holds, depth first, and the unwrapped one's before others.

    A path starts at the layer that holds the object. One inside a closure, a running generator or
    the like has the path of that holder. The walk does not enter what `skips` is true of.
    """
    outside_in = list(layers(env))
    seen = {id(layer): layer for layer in outside_in}
    pending: list[tuple[Path, Any]] = []
    for layer in outside_in:
        pending += reversed([((name,), each) for name, each in children(layer)])
    while pending:
        path, thing = pending.pop()
        kind = type(thing)
        if is_immutable(kind) or id(thing) in seen:
            continue
        seen[id(thing)] = thing
        yield path, thing
        if is_generator_class(kind) or skips(thing):
            continue
        inside = [
            ((*path, key), each) for key, each in children(thing) if not is_immutable(type(each))
        ]
        pending += reversed(inside + [(path, each) for each in unnamed_parts(thing)])


@per_class
def is_immutable(kind: type) -> bool:
    # Reading an attribute makes Python finish a type that C code has left unfinished, as with
    # SciPy 1.13's Fortran routines. Asking an abstract class about such a type would crash.
    _ = kind.__mro__
    return issubclass(kind, VALUES + DEFINITIONS)


def generators_in(env: Any, searches_all: bool = True) -> Iterator[tuple[Path, Any]]:
    """An environment's generators, apart from the global ones.

    Unless it `searches_all`, a long container is searched only if its first item holds a generator.
    """

    def is_skipped(thing: Any) -> bool:
        if searches_all or not issubclass(type(thing), (dict, np.ndarray, *SEQUENCES)):
            return False
        if isinstance(thing, np.ndarray):
            return thing.size > _LONG and _holds_no_generator(thing.flat[0])
        return len(thing) > _LONG and _holds_no_generator(next(iter(children(thing)))[1])

    for path, thing in walk(env, skips=is_skipped):
        if is_generator(thing) and not is_global(thing):
            yield path, thing


def _holds_no_generator(item: Any) -> bool:
    if is_immutable(type(item)):
        return True
    return not any(map(is_generator, [item, *(each for _, each in children(item))]))


def is_space(thing: Any) -> bool:
    return issubclass(type(thing), gym.Space)


def simple_spaces(space: Any) -> list[tuple[Path, gym.Space]]:
    """The spaces within a space that draw their own samples."""
    if not hasattr(space, "spaces"):
        return [((), space)]
    return [
        (("spaces", key, *path), each)
        for key, part in children(space.spaces)
        for path, each in simple_spaces(part)
    ]


def dotted(path: Path) -> str:
    """A path as a user writes it, in `streams` or `shared`."""
    return ".".join("np_random" if key == "_np_random" else str(key) for key in path)


def look_up(env: Any, name: str) -> Any:
    """The attribute with a dotted name, from the unwrapped environment or else from a wrapper."""
    first, *rest = name.split(".")
    found = getattr(env.unwrapped, first, MISSING)
    if found is MISSING and env.has_wrapper_attr(first):
        found = env.get_wrapper_attr(first)
    for key in rest:
        if isinstance(found, Mapping):
            found = {str(each): item for each, item in found.items()}.get(key, MISSING)
        elif isinstance(found, Sequence) and key.isdigit():
            found = found[int(key)] if int(key) < len(found) else MISSING
        else:
            found = getattr(found, key, MISSING)
    return found


def unnamed_parts(thing: Any) -> list[Any]:
    kind = type(thing)
    if kind is types.FunctionType:
        return [*(thing.__closure__ or ()), thing.__defaults__, thing.__kwdefaults__]
    if kind is types.GeneratorType:
        return list(thing.gi_frame.f_locals.values()) if thing.gi_frame else []
    if kind is np.ndarray:
        return list(thing.flat) if thing.dtype == object else []
    return gc.get_referents(thing) if issubclass(kind, (*HOLDERS, set)) else []
