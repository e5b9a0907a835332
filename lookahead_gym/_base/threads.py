"""Sharing a kernel's work among threads. Kernels release the interpreter's lock."""

import functools
import itertools
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import numba


def thread_limit() -> int:
    """The threads to use: `numba.set_num_threads`, or ``NUMBA_NUM_THREADS``, or all cores."""
    # `get_num_threads` starts Numba's thread pool, so it is called only if that is running.
    was_set = getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False)
    return numba.get_num_threads() if was_set else numba.config.NUMBA_NUM_THREADS


def share(run: Callable[[int, int], object], count: int, most_threads: int) -> None:
    """Call ``run(first, stop)`` on pieces of ``range(count)``, one piece per thread."""
    parts = min(count, most_threads, thread_limit()) if most_threads > 1 else 1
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
