"""Digests of a step function, which tell whether it or anything that it reads has changed."""

import dis
import functools
import hashlib
import pickle
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_SCALARS = type(None), bool, int, float, complex, str, bytes, range, np.generic
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_DEEPEST = 12


def state_digest(step: Any) -> str:
    """Covers the code and all the data that it can reach. It holds only within one process."""
    return _digest(_Walk(step, with_data=True).parts(step, (), 0))


def code_digest(step: Any) -> str:
    """Covers the code and the numbers that it names, but no comment, docstring or local name.

    It holds across processes that run one version of Python.
    """
    return _digest(_Walk(step, with_data=False).parts(step, (), 0))


def _digest(parts: Iterator[Any]) -> str:
    digest = hashlib.sha1(usedforsecurity=False)
    for part in parts:
        digest.update(part if isinstance(part, bytes | memoryview) else repr(part).encode())
    return digest.hexdigest()


@functools.lru_cache(maxsize=256)
def _read(code: types.CodeType) -> tuple[bytes, tuple[str, ...], frozenset[str]]:
    """A function's instructions, the globals and attributes that it names, and those it sets."""
    listed: list[Any] = [code.co_argcount]
    names = list(code.co_names)
    stored = set()
    for each in dis.get_instructions(code):
        if isinstance(each.argval, types.CodeType):
            instructions, inner_names, _ = _read(each.argval)
            listed.append(instructions)
            names += inner_names
        elif each.opcode in dis.hasconst:
            is_a_set = isinstance(each.argval, frozenset)
            listed.append(sorted(map(repr, each.argval)) if is_a_set else each.argval)
        elif each.opname != "NOP":
            is_attribute = "ATTR" in each.opname or "METHOD" in each.opname
            listed.append((each.opname, each.argval if is_attribute else each.arg))
        if each.opname in ("STORE_GLOBAL", "STORE_DEREF"):
            stored.add(each.argval)
    return repr(listed).encode(), tuple(names), frozenset(stored)


class _Walk:
    """Goes through the user's code and data. Other packages' code is known by its name alone."""

    def __init__(self, step: Any, with_data: bool) -> None:
        self._package = str(getattr(step, "__module__", "")).partition(".")[0]
        self._with_data = with_data
        self._seen: dict[Any, Any] = {}  # its values keep each id in use

    def parts(self, value: Any, names: tuple[str, ...], depth: int) -> Iterator[Any]:
        """`names` are the attributes that the code which reads `value` may ask it for."""
        if isinstance(value, _SCALARS):
            yield value.item() if isinstance(value, np.generic) else value
            return
        key = id(value), names if isinstance(value, types.ModuleType) else ()
        if key in self._seen or depth > _DEEPEST:
            return
        self._seen[key] = value
        inner: Any = ()
        if isinstance(value, types.FunctionType) and self._is_the_user_s(value.__module__):
            instructions, names, _ = _read(value.__code__)
            yield instructions
            inner = self._read_by(value)
        elif isinstance(value, types.MethodType):
            inner = value.__func__, value.__self__
        elif isinstance(value, functools.partial):
            inner = value.func, *value.args, *value.keywords.values()
        elif isinstance(value, property):
            inner = [value.fget]
        elif isinstance(value, types.ModuleType):
            if self._is_the_user_s(value.__name__):
                inner = [vars(value)[name] for name in names if name in vars(value)]
        elif isinstance(value, type):
            classes = [each for each in value.__mro__ if self._is_the_user_s(each.__module__)]
            inner = [
                member
                for each in classes
                for name, member in vars(each).items()
                if name == "__call__" or not name.startswith("__")
            ]
        elif hasattr(type(value), "__call__") and hasattr(value, "__wrapped__"):  # noqa: B004
            inner = [value.__wrapped__]
        elif callable(value) and not self._is_the_user_s(type(value).__module__):
            yield getattr(value, "__name__", "")
            inner = [getattr(value, "__self__", None)] if self._with_data else ()
        elif self._with_data:
            yield from self._data(value, names, depth)
        else:
            inner = [type(value)]
        for each in inner:
            yield from self.parts(each, names, depth + 1)

    def _read_by(self, function: types.FunctionType) -> list[Any]:
        code = function.__code__
        _, names, stored = _read(code)
        scope = function.__globals__
        found = {name: scope[name] for name in names if name in scope}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                found[name] = cell.cell_contents
            except ValueError:  # it has no value yet
                continue
        # What a function sets itself, such as a count of its calls, is not one of its parameters.
        values = [value for name, value in found.items() if name not in stored]
        return [*values, *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]

    def _data(self, value: Any, names: tuple[str, ...], depth: int) -> Iterator[Any]:
        package = type(value).__module__.partition(".")[0]
        inner: Any = ()
        if isinstance(value, np.ndarray) and value.dtype != object:
            yield value.shape
            yield value.tobytes()
        elif package == "pandas" and hasattr(value, "to_numpy"):
            inner = [value.to_numpy(), *map(np.asarray, getattr(value, "axes", ()))]
        elif isinstance(value, np.ndarray):
            inner = value.ravel()
        elif isinstance(value, Mapping):
            inner = [*value.keys(), *value.values()]
        elif isinstance(value, list | tuple | set | frozenset):
            inner = value
        elif package == "datetime":
            yield pickle.dumps(value)
        elif package != "lookahead_gym":
            slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
            inner = [type(value), *slots, *getattr(value, "__dict__", {}).values()]
        yield len(inner)
        for each in inner:
            yield from self.parts(each, names, depth + 1)

    def _is_the_user_s(self, module: str | None) -> bool:
        package = (module or "").partition(".")[0]
        if package == "lookahead_gym" or package in sys.builtin_module_names:
            return False
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        return package == self._package or not file.startswith(_LIBRARIES)
