"""Sharing a kernel's work among threads. Kernels release the interpreter's lock."""

import functools
import itertools
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import numba


def thread_limit() -> int:
    """From `numba.set_num_threads`, or else ``NUMBA_NUM_THREADS``, or else the cores."""
    # Asking Numba would start its own threads, which setting their number has already done.
    was_set = getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False)
    return numba.get_num_threads() if was_set else numba.config.NUMBA_NUM_THREADS


def share(run: Callable[[int, int], object], count: int, worth: int) -> None:
    """Call ``run(first, stop)`` on pieces of ``range(count)``, on at most `worth` threads."""
    parts = min(count, worth, thread_limit()) if worth > 1 else 1
    if parts < 2:
        run(0, count)
        return
    own, *others = itertools.pairwise(count * part // parts for part in range(parts + 1))
    futures = [_pool().submit(run, *piece) for piece in others]
    try:
        run(*own)
    finally:
        wait(futures)
    for future in futures:
        future.result()


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS - 1)


if hasattr(os, "register_at_fork"):  # a forked child has none of its parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
