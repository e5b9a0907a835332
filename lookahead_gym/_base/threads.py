"""Sharing a kernel's work among threads. Kernels release the interpreter's lock."""

import functools
import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import numba

from lookahead_gym._base.numba_internals import has_started_threads


def thread_limit() -> int:
    """The threads to use: `numba.set_num_threads`, or ``NUMBA_NUM_THREADS``, or all cores."""
    return numba.get_num_threads() if has_started_threads() else numba.config.NUMBA_NUM_THREADS


def share(run: Callable[[int, int], object], count: int, most_threads: int) -> None:
    """Call ``run(first, stop)`` on pieces of ``range(count)``, one piece per thread."""
    parts = min(count, most_threads, thread_limit()) if most_threads > 1 else 1
    if parts < 2:
        run(0, count)
        return
    first, *others = itertools.pairwise(count * part // parts for part in range(parts + 1))
    futures = [_pool().submit(run, *piece) for piece in others]
    try:
        run(*first)
    finally:
        wait(futures)
    for future in futures:
        future.result()


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS - 1)


if hasattr(os, "register_at_fork"):  # a forked child has none of its parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
