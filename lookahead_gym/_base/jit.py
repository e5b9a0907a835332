"""Decorators that compile a function with Numba and cache the result on disk."""

import contextlib
import functools
import gc
import hashlib
import os
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from lookahead_gym([\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_QUIET_SECONDS = 3.0  # of compiling, before it is announced
_NOTICE = "lookahead-gym: compiling kernels for their first use. Later runs load them from disk."
# Set in all of a study's workers but one, so that the notice is not repeated.
QUIET = "LOOKAHEAD_GYM_QUIET_COMPILING"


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
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = _Kernel(function, targetoptions=options)
    with contextlib.suppress(RuntimeError):  # Numba found nowhere to write its cache
        compiled.enable_caching()
        # Numba tests its folder with an empty file, which a full disk still takes.
        compiled._cache.save_overload = _IgnoreErrors(OSError)(compiled._cache.save_overload)
    return cast(Function, compiled)


class _InnerKernel(CPUDispatcher):
    """Numba would compile it again for each constant that it is called with."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template([numba.types.unliteral(each) for each in args], kws)


class _Kernel(CPUDispatcher):
    """Other kernels call a copy that Python cannot call, which is quicker to compile."""

    @functools.cached_property
    def _inner(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _InnerKernel(self.py_func, targetoptions=options)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._inner)

    def compile(self, sig: Any) -> Any:
        """Pause the garbage collector, which would scan the compiler's many objects in vain."""
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile(sig)
        finally:
            if was_enabled:
                gc.enable()


class _CompileNotice(event.Listener):
    """Says on stderr, once, why a first run is slow."""

    def __init__(self) -> None:
        self._starts: list[float] = []
        self._spent = 0.0
        self._is_said = False

    def on_start(self, happening: Any) -> None:
        self._starts.append(time.monotonic())

    def on_end(self, happening: Any) -> None:
        elapsed = time.monotonic() - self._starts[0]
        self._starts.pop()
        if not happening.data["dispatcher"].py_func.__module__.startswith("lookahead_gym."):
            return
        is_slow = self._spent + elapsed > _QUIET_SECONDS
        if not self._starts:
            self._spent += elapsed
        if is_slow and not self._is_said and not os.environ.get(QUIET):
            self._is_said = True
            print(_NOTICE, file=sys.stderr)


event.register("numba:compile", _CompileNotice())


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
