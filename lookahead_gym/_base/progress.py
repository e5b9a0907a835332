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
    return _with_a_bar(items, what, total)


def _with_a_bar(items: Iterable[Item], what: str, total: int) -> Iterator[Item]:
    from rich import progress
    from rich.console import Console

    # The title may hold a user's name for something, in which brackets are not markup.
    title = progress.TextColumn("{task.description}", markup=False)
    columns = title, *progress.Progress.get_default_columns()[1:]
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        yield from bar.track(items, total, description=what)


def _logged(items: Iterable[Item], what: str, total: int) -> Iterator[Item]:
    last = time.monotonic() - _SECONDS_PER_LINE + 1
    for done, item in enumerate(items, 1):
        yield item
        if time.monotonic() - last > _SECONDS_PER_LINE:
            last = time.monotonic()
            share = f"/{total} ({done / total:.0%})" if done <= total else ""
            print(f"{what}: {done}{share}", file=sys.stderr, flush=True)
