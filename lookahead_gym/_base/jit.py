"""Decorators that compile a function with Numba and cache the result on disk."""

import os
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from lookahead_gym._base.numba_internals import NO_REFERENCE_COUNTS, NOT_CALLED_FROM_C, Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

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
    return _compile(function, forceinline=True, **NO_REFERENCE_COUNTS)


def vector_kernel(function: Function) -> Function:
    """Compile a `kernel` that may reorder its sums, so that it can use vector registers.

    All its numbers must be finite.
    """
    liberties = {"nnan", "ninf", "nsz", "reassoc", "contract"}
    return _compile(function, fastmath=liberties, **NO_REFERENCE_COUNTS)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that allocates arrays."""
    return _compile(function)


def _compile(function: Function, **options: object) -> Function:
    if numba.config.DISABLE_JIT:
        return np.errstate(over="ignore")(function)  # the hashes wrap around on purpose
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", **NOT_CALLED_FROM_C}
    return cast(Function, Kernel(function, targetoptions=options))


class _CompileNotice(event.Listener):
    """Says on stderr, once, why a first run is slow."""

    def __init__(self) -> None:
        self._starts: list[float] = []
        self._spent = 0.0
        self._is_said = False

    def on_start(self, happening: event.Event) -> None:
        self._starts.append(time.monotonic())

    def on_end(self, happening: event.Event) -> None:
        elapsed = time.monotonic() - self._starts[0]
        self._starts.pop()
        module = happening.data["dispatcher"].py_func.__module__  # None for generated code
        if not module or not module.startswith("lookahead_gym."):
            return
        is_slow = self._spent + elapsed > _QUIET_SECONDS
        if not self._starts:
            self._spent += elapsed
        if is_slow and not self._is_said and not os.environ.get(QUIET):
            self._is_said = True
            print(_NOTICE, file=sys.stderr)


event.register("numba:compile", _CompileNotice())
