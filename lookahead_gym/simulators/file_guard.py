"""Keeping a branch from writing files."""

import functools
import os
import sys
import threading
from typing import Any

from lookahead_gym.simulators.settings import UnfitError

_WRITES = os.O_WRONLY | os.O_RDWR
_EVENTS = frozenset({"open", "os.remove", "os.rename"})
_guarded: list[int] = []  # the threads that are stepping a branch


class WritingRefused:
    """A context in which this thread may not open a file for writing, rename one or remove one."""

    def __enter__(self) -> None:
        _start_auditing()
        _guarded.append(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        _guarded.remove(threading.get_ident())


@functools.cache  # an audit hook stays for the life of the process
def _start_auditing() -> None:
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS or threading.get_ident() not in _guarded:
        return
    file = arguments[0]
    if isinstance(file, int) or (event == "open" and not arguments[2] & _WRITES):
        return
    name = os.fsdecode(file)
    if name != os.devnull and not _is_a_cache_of_code(name):
        raise UnfitError(
            f"the environment writes to {name}, and so would every branch; do that in a wrapper, "
            "and put it outside AddLookahead, where it sees the real steps alone"
        )


def _is_a_cache_of_code(name: str) -> bool:
    """An import or a Numba function may be compiled during any step."""
    folders = sys.pycache_prefix, os.environ.get("NUMBA_CACHE_DIR")
    return "__pycache__" in name or name.startswith(tuple(filter(None, folders)))
