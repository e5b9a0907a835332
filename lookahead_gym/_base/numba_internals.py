"""Every use of Numba's private parts. `tests/base/test_internals.py` names one that has changed."""

import contextlib
import functools
import gc
import sys
from collections.abc import Callable, Mapping, Sequence
from importlib.machinery import SourceFileLoader
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.np.unsafe.ndarray import to_fixed_tuple as to_fixed_tuple

from lookahead_gym._base.kernel_digest import digest

# Options of `numba.njit`. Each entry point that is left out saves compiling time.
NO_REFERENCE_COUNTS = {"_nrt": False}
NOT_CALLED_FROM_C = {"no_cfunc_wrapper": True}
NOT_CALLED_FROM_PYTHON = {"no_cpython_wrapper": True}

Signature = Sequence[numba.types.Type]


def has_started_threads() -> bool:
    """Whether Numba's thread pool is running. Asking Numba for its size would start it."""
    return getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False)


class _DigestCache(FunctionCache):
    """A cache with a file for each digest and signature.

    Numba's own goes by the kernel's source file. It would miss an edit to another file, and start
    again after any edit to that one.
    """

    def load_overload(self, sig: Signature, target_context: Any) -> CompileResult | None:
        self._choose_file(sig)
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Signature, data: CompileResult) -> None:
        self._choose_file(sig)
        # Numba tests its folder with an empty file, which a full disk still takes.
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)

    def _choose_file(self, sig: Signature) -> None:
        function = self._py_func
        settings = numba.config.BOUNDSCHECK, int(numba.config.OPT)
        # Machines that share a disk may differ, and two writers to one file could mix their code.
        machine = CPUDispatcher.targetdescr.target_context.codegen().magic_tuple()
        arguments = [_described(each) for each in sig]
        key = digest(function.__qualname__, arguments, settings, machine, _toolchain())
        module = function.__module__.rpartition(".")[2]
        name = f"{module}.{function.__name__.strip('<>')}-{key}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, source_stamp=key)


class _CachedDispatcher(CPUDispatcher):
    def __init__(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> None:
        super().__init__(function, *args, **kwargs)
        with contextlib.suppress(RuntimeError):  # Numba found nowhere to write its cache
            self._cache = _DigestCache(function)

    @global_compiler_lock
    def compile(self, sig: Signature) -> Callable[..., Any]:
        # The qualified name goes into the cache's key and into the machine code's symbols.
        self.py_func.__qualname__ = f"{self.py_func.__name__}_{digest(self)}"
        was_enabled = gc.isenabled()
        gc.disable()  # it would scan the compiler's many objects in vain
        try:
            return super().compile(sig)
        finally:
            if was_enabled:
                gc.enable()


class _InnerKernel(_CachedDispatcher):
    """Numba would compile it again for each constant that it is called with."""

    def get_call_template(self, args: Signature, kws: Mapping[str, numba.types.Type]) -> Any:
        return super().get_call_template([numba.types.unliteral(each) for each in args], kws)


class Kernel(_CachedDispatcher):
    """A compiled function, cached on disk under a digest of all that it uses.

    Other kernels call a copy that Python cannot call, which is quicker to compile.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # By digest, so that a caller never gets code from before a constant was changed.
        self._inner: dict[str, _InnerKernel] = {}

    @property
    def _numba_type_(self) -> numba.types.Dispatcher:
        key = digest(self)
        if key not in self._inner:
            options = self.targetoptions | NOT_CALLED_FROM_PYTHON
            self._inner[key] = _InnerKernel(self.py_func, targetoptions=options)
        return numba.types.Dispatcher(self._inner[key])


def _described(argument: numba.types.Type) -> tuple[object, ...]:
    """A type's name, with the class of each named tuple in it, whose fields that name omits."""
    if not isinstance(argument, numba.types.BaseTuple):
        return (str(argument),)
    return getattr(argument, "instance_class", tuple), *map(_described, argument.types)


@functools.cache
def _toolchain() -> str:
    """A digest of the compiler's versions, and of this file's code, which steers it."""
    code = SourceFileLoader(__name__, __file__).get_code(__name__)
    return digest(code, sys.version, numba.__version__, np.__version__)
