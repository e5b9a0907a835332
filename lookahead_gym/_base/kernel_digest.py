"""A digest of all that Numba builds into a kernel, and of nothing else.

It reads live objects, as Numba does. So it follows a constant or another kernel into any module,
and it ignores comments, line numbers and the rest of their files.
"""

import functools
import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType

import numpy as np
from numba.extending import is_jitted


def digest(*things: object) -> str:
    """A digest of some functions and values, with the globals and kernels that they refer to."""
    found = hashlib.sha256()
    seen: dict[object, int] = {}
    for part in _parts(things, (), seen):
        found.update(part.encode() + b"\0")
    return found.hexdigest()[:16]


def _parts(thing: object, names: tuple[str, ...], seen: dict[object, int]) -> Iterator[str]:
    """Describe a value. `names` are all that the function which refers to it mentions."""
    if is_jitted(thing):
        options = vars(thing)["targetoptions"], vars(thing)["locals"]
        yield from _parts((vars(thing)["py_func"], options), (), seen)
    elif isinstance(thing, FunctionType):
        yield from _function_parts(thing, seen)
    elif isinstance(thing, ModuleType):
        yield from _module_parts(thing, names, seen)
    elif isinstance(thing, CodeType):
        yield _code_text(thing)
    elif isinstance(thing, type):
        # A named tuple's fields are compiled into positions.
        yield f"{thing.__module__}.{thing.__qualname__}{getattr(thing, '_fields', '')}"
        yield from _parts(getattr(thing, "_field_defaults", None), names, seen)
    elif isinstance(thing, tuple | list):
        yield from _parts(type(thing), names, seen)
        yield str(len(thing))
        for item in thing:
            yield from _parts(item, names, seen)
    elif isinstance(thing, dict):
        yield from _parts(list(thing.items()), names, seen)
    elif isinstance(thing, np.ndarray | np.generic):
        yield f"{thing.dtype}{thing.shape}{thing.strides}{thing.tobytes().hex()}"
    else:
        # The text of an unknown object has its address, so a kernel that used one would be
        # compiled in every process, and never be out of date.
        yield _constant_text(thing)


def _function_parts(function: FunctionType, seen: dict[object, int]) -> Iterator[str]:
    if function in seen:
        yield f"function {seen[function]}"
        return
    seen[function] = len(seen)
    yield _code_text(function.__code__, function.__doc__)
    names = _names(function.__code__)
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    yield from _parts((function.__defaults__, function.__kwdefaults__, cells, used), names, seen)


def _module_parts(
    module: ModuleType, names: tuple[str, ...], seen: dict[object, int]
) -> Iterator[str]:
    """Describe the members that a function may read. A library's version stands for its own."""
    yield module.__name__
    package = module.__name__.partition(".")[0]
    if package in ("numba", "numpy") or package in sys.stdlib_module_names:
        yield str(vars(sys.modules[package]).get("__version__"))
    elif (module, names) not in seen:
        seen[module, names] = len(seen)
        used = {name: vars(module)[name] for name in names if name in vars(module)}
        yield from _parts(used, names, seen)


@functools.cache
def _names(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that some code mentions, in its inner functions too."""
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return (*code.co_names, *(name for each in inner for name in _names(each)))


def _code_text(code: CodeType, docstring: str | None = None) -> str:
    constants = [_constant_text(each) for each in code.co_consts]
    if docstring is not None and code.co_consts[:1] == (docstring,):
        constants[0] = ""
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_flags
    variables = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    return repr((code.co_code, code.co_exceptiontable, constants, arguments, variables))


def _constant_text(constant: object) -> str:
    if isinstance(constant, CodeType):
        return _code_text(constant)
    if isinstance(constant, set | frozenset):  # whose order differs between processes
        return repr(sorted(map(_constant_text, constant)))
    return repr(constant)
