"""Progress on standard error: a bar in a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
_SECONDS_PER_LINE = 10


def tracked(items: Iterable[Item], what: str, total: int, shown: bool) -> Iterable[Item]:
    """Iterate over `items`, reporting progress under the title `what` if `shown`."""
    if not shown or not total:
        return items
    if not sys.stderr.isatty():
        return _logged(items, what, total)
    from rich.console import Console
    from rich.progress import track

    return track(items, what, total, console=Console(stderr=True), transient=True)


def _logged(items: Iterable[Item], what: str, total: int) -> Iterator[Item]:
    last = time.monotonic() - _SECONDS_PER_LINE + 1
    for done, item in enumerate(items, 1):
        yield item
        if time.monotonic() - last > _SECONDS_PER_LINE:
            last = time.monotonic()
            share = f"/{total} ({done / total:.0%})" if done <= total else ""
            print(f"{what}: {done}{share}", file=sys.stderr, flush=True)
