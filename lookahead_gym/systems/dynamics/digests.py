"""Digests of a step function, which tell whether it or anything that it reads has changed."""

import collections
import contextlib
import contextvars
import dis
import functools
import hashlib
import logging
import os
import random
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from lookahead_gym.systems.dynamics.spaces import Interval

_SCALARS = type(None), bool, int, float, complex, str, bytes, range, np.generic
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
# These change all the time, and are no parameters. A SciPy distribution holds a generator.
_NOT_DATA = logging.Logger, random.Random, np.random.RandomState, np.random.Generator
_LOOKUPS = {"eval", "getattr", "globals", "vars"}
_NOT_FOLLOWED = {
    "__dict__",
    "__weakref__",
    "__annotations__",
    "__dataclass_fields__",
    "__slotnames__",
}
_DEEPEST = 40  # references from the step function; it keeps the recursion within Python's limit

Names = tuple[str, ...]


def state_digest(step: Any) -> str:
    """Covers the code and all the data that it can reach. It holds only within one process."""
    return _digest(_DataWalk(step).all_parts(step))


def code_digest(step: Any) -> str:
    """Covers the code and the numbers that it names, but no comment, docstring or local name.

    It holds across processes that run one version of Python.
    """
    return _digest(_CodeWalk(step).parts(step, (), 0))


def _digest(parts: Iterator[Any]) -> str:
    digest = hashlib.sha1(usedforsecurity=False)
    for part in parts:
        digest.update(part if isinstance(part, bytes | memoryview) else repr(part).encode())
    return digest.hexdigest()


class _Bytecode(NamedTuple):
    """What a function's code does, with that of the functions defined inside it."""

    instructions: bytes
    names: Names  # of globals, attributes and imported modules
    strings: Names  # which `getattr` may use as names
    stored: frozenset[str]  # the outer variables that it assigns to


@functools.lru_cache(maxsize=256)
def _read(code: types.CodeType) -> _Bytecode:
    listed: list[Any] = [code.co_argcount]
    names = list(code.co_names)
    strings = [each for each in code.co_consts if isinstance(each, str)]
    stored = set()
    for each in dis.get_instructions(code):
        if isinstance(each.argval, types.CodeType):
            inner = _read(each.argval)
            listed.append(inner.instructions)
            names += inner.names
            strings += inner.strings
        elif each.opcode in dis.hasconst:
            is_a_set = isinstance(each.argval, frozenset)
            listed.append(sorted(map(repr, each.argval)) if is_a_set else each.argval)
        elif each.opname != "NOP":
            is_attribute = "ATTR" in each.opname or "METHOD" in each.opname
            listed.append((each.opname, each.argval if is_attribute else each.arg))
        if each.opname in ("STORE_GLOBAL", "STORE_DEREF"):
            stored.add(each.argval)
    return _Bytecode(repr(listed).encode(), tuple(names), tuple(strings), frozenset(stored))


def _outer_variables(function: types.FunctionType, names: Names) -> dict[str, Any]:
    """Those of a function's globals that have these names, and the variables of its closure."""
    scope = function.__globals__
    found = {name: scope[name] for name in names if name in scope}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it has no value yet
            found[name] = cell.cell_contents
    return found


def _defaults(function: types.FunctionType) -> list[Any]:
    return [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]


class _CodeWalk:
    """Goes through the user's code. Other packages' code is known by its name alone."""

    def __init__(self, step: Any) -> None:
        self._package = str(getattr(step, "__module__", "")).partition(".")[0]
        self._seen: dict[Any, Any] = {}  # its values keep each id in use

    def parts(self, value: Any, names: Names, depth: int) -> Iterator[Any]:
        """`names` are the attributes that the code which reads `value` may ask it for."""
        if isinstance(value, _SCALARS):
            yield value.item() if isinstance(value, np.generic) else value
            return
        key = id(value), names if isinstance(value, types.ModuleType) else ()
        if key in self._seen or depth > _DEEPEST:
            yield from self._again(key)
            return
        self._seen[key] = value
        if isinstance(value, types.FunctionType) and self._is_the_user_s(value.__module__):
            yield _read(value.__code__).instructions
            names, inner = self._read_by(value)
        elif isinstance(value, types.MethodType):
            inner = [value.__func__, value.__self__]
        elif isinstance(value, functools.partial):
            inner = [value.func, *value.args, *value.keywords.values()]
        elif isinstance(value, property):
            inner = [value.fget]
        elif isinstance(value, types.ModuleType):
            inner = self._of_a_module(value, names)
        elif isinstance(value, type):
            classes = [each for each in value.__mro__ if self._is_the_user_s(each.__module__)]
            inner = [
                member
                for each in classes
                for name, member in vars(each).items()
                if self._is_followed(name)
            ]
        else:
            inner = self._of_an_object(value)
        for each in inner:
            yield from self.parts(each, names, depth + 1)

    def _again(self, key: Any) -> Iterator[Any]:
        """What stands for a value that is not gone through here."""
        return iter(())

    def _is_followed(self, member: str) -> bool:
        return member == "__call__" or not member.startswith("__")

    def _read_by(self, function: types.FunctionType) -> tuple[Names, list[Any]]:
        """The names that a function uses, and the values that it can start from."""
        code = _read(function.__code__)
        variables = _outer_variables(function, code.names)
        # What a function sets itself, such as a count of its calls, differs between processes.
        values = [value for name, value in variables.items() if name not in code.stored]
        return code.names, values + _defaults(function)

    def _of_a_module(self, module: types.ModuleType, names: Names) -> list[Any]:
        if not self._is_the_user_s(module.__name__):
            return []
        return [vars(module)[name] for name in names if name in vars(module)]

    def _of_an_object(self, value: Any) -> list[Any]:
        if callable(value) and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        if callable(value) and not self._is_the_user_s(type(value).__module__):
            return [getattr(value, "__name__", "")]
        return [type(value)]

    def _is_the_user_s(self, module: str | None) -> bool:
        package = (module or "").partition(".")[0]
        if package == "lookahead_gym" or package in sys.builtin_module_names:
            return False
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        return package == self._package or not file.startswith(_LIBRARIES)


class _DataWalk(_CodeWalk):
    """Also goes through the data, of any class. Taking in too much costs only a new table."""

    def __init__(self, step: Any) -> None:
        super().__init__(step)
        self._numbers: dict[Any, int] = {}  # of the values that have been seen, in order
        self._names: dict[str, None] = {}  # that any function uses
        self._modules: dict[types.ModuleType, set[str]] = {}  # the user's, and the names looked up

    def all_parts(self, step: Any) -> Iterator[Any]:
        yield from self.parts(step, (), 0)
        # A module may be passed to a function, which then asks it for other names.
        while late := [
            value
            for module in list(self._modules)
            for value in self._of_a_module(module, tuple(self._names))
        ]:
            yield from self.parts(late, (), 0)

    def parts(self, value: Any, names: Names, depth: int) -> Iterator[Any]:
        yield b"("  # or else 1 and 23 would pass for 12 and 3
        if isinstance(value, type | types.ModuleType):
            yield value.__name__
        elif isinstance(value, functools.partial):
            yield tuple(value.keywords)
        if not isinstance(value, _SCALARS):
            self._numbers.setdefault(id(value), len(self._numbers))
        yield from super().parts(value, names, depth)
        is_plain = type(value).__module__ in ("builtins", "numpy")
        if isinstance(value, _SCALARS) and not is_plain and id(value) not in self._seen:
            self._seen[id(value)] = value  # such as an IntEnum's member, which has attributes
            yield from self.parts([type(value), getattr(value, "__dict__", {})], names, depth + 1)

    def _again(self, key: Any) -> Iterator[Any]:
        """Which of the values seen so far a name refers to can change too."""
        yield self._numbers[key[0]]

    def _is_followed(self, member: str) -> bool:
        return member not in _NOT_FOLLOWED

    def _read_by(self, function: types.FunctionType) -> tuple[Names, list[Any]]:
        code = _read(function.__code__)
        names = code.names + code.strings
        if _LOOKUPS.intersection(code.names):
            names += self._put_together(function, code)
        self._names |= dict.fromkeys(names)
        values = [*_outer_variables(function, names).values(), *vars(function).values()]
        modules = [sys.modules.get(name) for name in code.names]  # which it may import itself
        return names, values + modules + _defaults(function)

    def _put_together(self, function: types.FunctionType, code: _Bytecode) -> Names:
        """The names of globals and modules' settings that start or end with one of its strings."""
        pieces = tuple(filter(None, code.strings))
        variables = _outer_variables(function, code.names).values()
        modules = (each for each in variables if isinstance(each, types.ModuleType))
        scopes = [function.__globals__, *map(vars, modules)]
        return tuple(
            name
            for scope in scopes
            for name in scope
            if name.startswith(pieces) or name.endswith(pieces)
        )

    def _of_a_module(self, module: types.ModuleType, names: Names) -> list[Any]:
        """A library's settings count too, such as ``os.environ``."""
        if self._is_the_user_s(module.__name__):
            seen = self._modules.setdefault(module, set())
            names = tuple(name for name in names if name not in seen)
            seen.update(names)
        return [vars(module)[name] for name in names if name in vars(module)]

    def _of_an_object(self, value: Any) -> list[Any]:
        inner = self._contents(value)
        return [len(inner), *inner]

    def _contents(self, value: Any) -> list[Any]:
        package = type(value).__module__.partition(".")[0]
        if isinstance(value, _NOT_DATA):
            return []
        if package == "lookahead_gym":  # ours do not change, but a name may be given another
            return [repr(value) if isinstance(value, Interval) else id(value)]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [str((value.shape, value.dtype)), value.tobytes()]
        if isinstance(value, np.ndarray):
            return value.ravel().tolist()
        if package == "pandas" and hasattr(value, "to_numpy"):  # without its caches
            return [value.to_numpy(), *map(np.asarray, getattr(value, "axes", ()))]
        # A container's own class may have methods, attributes and a default.
        own: list[Any] = [] if package == "builtins" else [type(value)]
        if isinstance(value, collections.defaultdict):
            own.append(value.default_factory)
        if isinstance(value, Mapping):
            return [*value.keys(), *value.values(), *own, *self._attributes(value)]
        if isinstance(value, list | tuple | set | frozenset):
            return [*value, *own, *self._attributes(value)]
        if value is os.getenv:
            return [os.environ]
        if isinstance(value, contextvars.ContextVar):
            return [value.get()] if value in contextvars.copy_context() else []
        if isinstance(value, types.FunctionType):  # a library's, which may wrap the user's
            return [value.__qualname__, *_outer_variables(value, ()).values()]
        if is_jitted(value):  # without its compiled code
            return [value.py_func]
        return [type(value), *getattr(value, "__dict__", {}).values(), *_pickled_state(value)]

    def _attributes(self, container: Any) -> list[Any]:
        is_own = self._is_the_user_s(type(container).__module__)
        return list(getattr(container, "__dict__", {}).values()) if is_own else []


def _pickled_state(value: Any) -> list[Any]:
    """What `pickle` would store of an object, which includes state that is kept in C."""
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # a static method cannot be pickled
        return [getattr(value, "__wrapped__", None)]
    if isinstance(reduced, str):
        return [reduced]
    arguments_and_state = reduced[1:3]
    items_and_entries = [list(each or ()) for each in reduced[3:5]]
    return [*arguments_and_state, *items_and_entries]
