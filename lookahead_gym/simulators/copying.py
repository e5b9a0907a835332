"""Copying an environment, many times as quickly as `copy.deepcopy`, and more faithfully.

Spaces, specs, random generators and frozen tables are shared. `EzPickle` is ignored, since it
would rebuild the environment and lose its state. Closures are copied with what they refer to, and
a view of an array stays a view of its copy.
"""

import copy
import copyreg
import enum
import logging
import random
import types
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import EzPickle

from lookahead_gym.simulators.recorders import is_bypassed
from lookahead_gym.simulators.streams import GENERATORS, GLOBALS, generators_of_spaces
from lookahead_gym.simulators.tables import FrozenDict, FrozenList

Memo = dict[int, Any]  # each copy by the id of its original, as for `copy.deepcopy`
Copier = Callable[[Any, Memo], Any]

_NEVER_CHANGE = (
    *(type(None), bool, int, float, complex, str, bytes, range, slice, frozenset, type, enum.Enum),
    *(np.number, np.bool_, np.str_, np.datetime64, np.timedelta64, np.dtype, np.ufunc),
    *(types.ModuleType, logging.Logger, EnvSpec, FrozenDict, FrozenList),
)
# A copy never draws, so it does without these packages' objects, except those that hold positions.
_DRAWING_PACKAGES = "pygame", "matplotlib"
_GEOMETRY = "Rect", "FRect", "Vector2", "Vector3"
_HEAP_TYPE = 1 << 9  # CPython's flag on a class that is not built in
_PICKLING_HOOKS = "__reduce__", "__reduce_ex__", "__getstate__", "__setstate__", "__getnewargs__"
_ONLY_FOR_REBUILDING = {"_saved_kwargs", "_ezpickle_args", "_ezpickle_kwargs"}
_SEARCH = 0  # the key of a memo's `_GeneratorSearch`; no object has this id

_shared_types: set[type] = set()
_copiers: dict[type, Copier] = {}


class UncopyableError(ValueError):
    """Part of an environment cannot be copied. `path` names it, from the outside in."""

    def __init__(self, value: Any, cause: Any) -> None:
        super().__init__()
        self.what = f"a {type(value).__name__} ({cause})"
        self.path: list[str] = []

    def __str__(self) -> str:
        return (
            f"AddLookahead must copy the environment, and cannot copy {' → '.join(self.path)}, "
            f"{self.what}. Keep the state in Python objects and arrays, or give its class a "
            "__deepcopy__ method. A wrapper that records belongs outside AddLookahead"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return ValueError, (str(self),)


@dataclass
class _GeneratorSearch:
    """The random generators and the spaces that are met while an environment is copied."""

    shares: bool  # whether the copy shares them with the original
    generators: list[Any] = field(default_factory=list)
    spaces: list[gym.Space] = field(default_factory=list)


def copied(value: Any, memo: Memo) -> Any:
    """A copy of `value`. An object whose id is in `memo` is replaced by its entry there."""
    kind = type(value)
    if kind in _shared_types:
        return value
    if id(value) in memo:
        return memo[id(value)]
    copier = _copiers.get(kind)
    if copier is None:
        copier = _copiers[kind] = _copier_for(kind)
    return copier(value, memo)


def independent_copy(env: Any) -> Any:
    """A copy of an environment with its own random generators and spaces."""
    return copied(env, {_SEARCH: _GeneratorSearch(shares=False)})


def copy_and_generators(env: Any, memo: Memo) -> tuple[Any, list[Any]]:
    """A copy of an environment, and the random generators that it shares with the original.

    The spaces' generators come last, so that seeding a space does not renumber the others.
    """
    search = memo[_SEARCH] = _GeneratorSearch(shares=True)
    new = copied(env, memo)
    # These two may be attributes of the class, which a copy does not visit.
    spaces = [*search.spaces, env.unwrapped.action_space, env.unwrapped.observation_space]
    return new, search.generators + generators_of_spaces(spaces)


def _copier_for(kind: type) -> Copier:
    if kind in _BUILT_IN:
        return _BUILT_IN[kind]
    if issubclass(kind, _NEVER_CHANGE):
        _shared_types.add(kind)
        return lambda value, _: value
    if issubclass(kind, GENERATORS):
        return _generator
    if issubclass(kind, gym.Space):
        return _space
    if kind.__module__.partition(".")[0] in _DRAWING_PACKAGES and kind.__name__ not in _GEOMETRY:
        return lambda *_: None
    if issubclass(kind, gym.Wrapper) and is_bypassed(kind):
        return lambda wrapper, memo: copied(wrapper.env, memo)
    if hasattr(kind, "__deepcopy__"):
        return _by_its_own_method
    if _is_plain(kind):
        return _environment if issubclass(kind, gym.Env) else _plain_object
    return _by_reduction


def _is_plain(kind: type) -> bool:
    """Whether all of an instance's state is in its ``__dict__``."""
    for each in kind.__mro__[:-1]:
        if each.__module__ in ("typing", "abc"):
            continue
        is_in_python = each.__flags__ & _HEAP_TYPE and "__module__" in vars(each)
        has_hooks = each is not EzPickle and not vars(each).keys().isdisjoint(_PICKLING_HOOKS)
        if not is_in_python or has_hooks or vars(each).get("__slots__"):
            return False
    return kind.__new__ is object.__new__ and hasattr(kind, "__weakref__")


def _plain_object(value: Any, memo: Memo) -> Any:
    new = memo[id(value)] = object.__new__(type(value))
    state = new.__dict__
    state.update(value.__dict__)
    for name, each in value.__dict__.items():
        if type(each) not in _shared_types and name not in _ONLY_FOR_REBUILDING:
            try:
                state[name] = copied(each, memo)
            except UncopyableError as error:
                if not isinstance(each, gym.Env):
                    error.path.insert(0, f"{type(value).__name__}.{name}")
                raise
    return new


def _environment(env: Any, memo: Memo) -> Any:
    return _without_a_window(_plain_object(env, memo))


def _list(value: list[Any], memo: Memo) -> list[Any]:
    new = memo[id(value)] = []
    new += [each if type(each) in _shared_types else copied(each, memo) for each in value]
    return new


def _dict(value: dict[Any, Any], memo: Memo) -> dict[Any, Any]:
    new = memo[id(value)] = {}
    for key, each in value.items():
        new[copied(key, memo)] = each if type(each) in _shared_types else copied(each, memo)
    return new


def _tuple(value: tuple[Any, ...], memo: Memo) -> tuple[Any, ...]:
    if _shared_types.issuperset(map(type, value)):
        return value
    return tuple(copied(each, memo) for each in value)


def _array(array: np.ndarray, memo: Memo) -> np.ndarray:
    base = array.base
    if array.dtype.hasobject:
        new = memo[id(array)] = np.empty_like(array)
        for index, each in np.ndenumerate(array):
            new[index] = copied(each, memo)
    elif base is None and not array.flags.writeable:
        return array
    elif type(base) is np.ndarray and base.flags.c_contiguous and array.size:
        offset = array.__array_interface__["data"][0] - base.__array_interface__["data"][0]
        new = np.ndarray(array.shape, array.dtype, copied(base, memo), offset, array.strides)
    else:
        new = array.copy(order="K")
    memo[id(array)] = new
    return new


def _generator(generator: Any, memo: Memo) -> Any:
    """One that was made during a step is in no memo, and is state like any other."""
    if isinstance(generator, random.SystemRandom):
        raise UncopyableError(generator, "its draws cannot be repeated")
    search = memo.get(_SEARCH) or _GeneratorSearch(shares=False)
    is_shared = search.shares or any(generator is each for each in GLOBALS)
    new = memo[id(generator)] = generator if is_shared else copy.deepcopy(generator)
    search.generators.append(new)
    return new


def _space(space: Any, memo: Memo) -> Any:
    """A space is shared, but an environment may draw from its generator."""
    search = memo.get(_SEARCH)
    if search is None:
        return space
    new = memo[id(space)] = space if search.shares else copy.deepcopy(space)
    search.spaces.append(new)
    return new


def _function(function: Any, memo: Memo) -> Any:
    if not function.__closure__:
        return function
    # Several functions may share a cell, and a cell may hold its own function. So the new cells
    # start empty, and are filled once the new function is in the memo.
    unfilled = [cell for cell in function.__closure__ if id(cell) not in memo]
    memo.update({id(cell): types.CellType() for cell in unfilled})
    closure = tuple(memo[id(cell)] for cell in function.__closure__)
    new = types.FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, closure
    )
    new.__kwdefaults__ = function.__kwdefaults__
    new.__dict__.update(function.__dict__)
    memo[id(function)] = new
    for cell in unfilled:
        memo[id(cell)].cell_contents = copied(cell.cell_contents, memo)
    return new


def _method(method: Any, memo: Memo) -> Any:
    owner = copied(method.__self__, memo)
    if isinstance(method, types.MethodType):
        return types.MethodType(method.__func__, owner)
    return method if owner is method.__self__ else getattr(owner, method.__name__)


def _by_its_own_method(value: Any, memo: Memo) -> Any:
    new = memo[id(value)] = value.__deepcopy__(memo)
    return _without_a_window(new)


def _by_reduction(value: Any, memo: Memo) -> Any:
    """Copy by the pickle protocol."""
    try:
        reducer: Any = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception as error:
        raise UncopyableError(value, error) from None
    if isinstance(reduced, str):
        return value
    memo[id(reduced)] = reduced  # kept alive, or a later object could take an id from inside it
    build, arguments, state, items, entries = [*reduced, *[None] * 3][:5]
    assert build is not None
    new = memo[id(value)] = build(*copied(arguments, memo))
    if state is not None:
        state = copied(state, memo)
        if hasattr(new, "__setstate__"):
            new.__setstate__(state)
        else:
            attributes, slots = state if isinstance(state, tuple) else (state, {})
            for name, each in ((attributes or {}) | slots).items():
                object.__setattr__(new, name, each)
    for item in items or ():
        new.append(copied(item, memo))
    for key, each in entries or ():
        new[copied(key, memo)] = copied(each, memo)
    return _without_a_window(new)


def _without_a_window(new: Any) -> Any:
    if isinstance(new, gym.Env) and vars(new).get("render_mode") == "human":
        new.render_mode = None
    return new


_BUILT_IN: dict[type, Copier] = {
    list: _list,
    dict: _dict,
    tuple: _tuple,
    np.ndarray: _array,
    types.FunctionType: _function,
    types.MethodType: _method,
    types.BuiltinMethodType: _method,
}
