"""Decorators that compile a function with Numba and cache the result on disk."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from lookahead_gym([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that allocates no arrays.

    It is inlined and has reference counting turned off, which makes kernels that call kernels twice
    as fast. An allocating kernel must therefore not call a plain one that returns an array, since
    it would free memory that it does not own.
    """
    return _compile(function, forceinline=True, _nrt=False)


def vector_kernel(function: Function) -> Function:
    """Compile a `kernel` that may reorder its sums, so that it can use vector registers.

    All its numbers must be finite.
    """
    return _compile(function, _nrt=False, fastmath={"nnan", "ninf", "nsz", "reassoc", "contract"})


def allocating_kernel(function: Function) -> Function:
    """Compile a function that allocates arrays."""
    return _compile(function)


def _compile(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return np.errstate(over="ignore")(function)  # the hashes wrap around on purpose
    # Numba checks only a kernel's own file, but names its cache after the qualified name.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename))
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found nowhere to write its cache
        return cast(Function, numba.njit(**options)(function))
    # Numba tests its folder with an empty file, which a full disk still takes.
    compiled._cache.save_overload = _IgnoreErrors(OSError)(compiled._cache.save_overload)
    return cast(Function, compiled)


class _IgnoreErrors(contextlib.suppress, contextlib.ContextDecorator):
    """`contextlib.suppress`, usable as a decorator."""


@functools.cache
def _digest(path: Path) -> str:
    """A digest of a file and of all the package's files that it imports, directly or not."""
    files = [path]
    digest = hashlib.sha256()
    for file in files:
        source, imported = _read(file)
        digest.update(source)
        files += [each for each in imported if each not in files]
    return digest.hexdigest()[:12]


@functools.cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A file's source, and the package's files that it imports."""
    source = path.read_bytes() if path.is_file() else b""
    found = []
    for module, names in _IMPORT.findall(source):
        parts = module.decode().split(".")[1:]
        linked = parts[:1] != ["agents"] or (_PACKAGE / "agents").is_dir()
        stem = (_PACKAGE if linked else _PACKAGE.parent).joinpath(*parts)
        if parts:
            found += [stem.with_suffix(".py"), stem / "__init__.py"]
        found += [stem / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
    return source, [each for each in dict.fromkeys(found) if each.is_file()]
