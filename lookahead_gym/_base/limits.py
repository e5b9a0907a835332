"""Size limits. Each is checked from shapes alone, before anything is allocated."""

import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple


class TooLargeError(ValueError):
    """A problem, file or request exceeds a size limit."""


class Limit(NamedTuple):
    """The largest allowed size of something, and the unit that it is counted in."""

    most: int
    unit: str

    def check(self, amount: int, what: str, advice: str) -> None:
        """Refuse an `amount` over the limit, with `advice` on how to get under it."""
        if amount > self.most:
            size = f"{amount:,}" if amount < 10**18 else "over 10^18"
            raise TooLargeError(
                f"{what} is too large: {size} {self.unit}, and the limit is {self.most:,}; {advice}"
            )


def check_memory(needed: int, what: str, advice: str) -> None:
    """Refuse a number of bytes that this machine lacks, or that this process may not reserve."""
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        Limit(installed, "bytes of memory").check(needed, what, advice)
    try:
        mmap.mmap(-1, max(needed, 1)).close()  # which touches none of it
    except (OSError, OverflowError) as error:
        raise TooLargeError(
            f"{what} is too large for the memory available: {needed:,} bytes; {advice}"
        ) from error


@contextmanager
def within_memory(what: str, advice: str) -> Iterator[None]:
    """Refuse what is within the limits, but more than this process may allocate."""
    try:
        yield
    except MemoryError as error:
        raise TooLargeError(f"{what} is too large for the memory available; {advice}") from error


OUTCOMES = Limit(20_000_000, "outcomes")
OBSERVATION = Limit(10_000_000, "observation entries")
VECTOR_OBSERVATION = Limit(50_000_000, "observation entries")
INPUTS = Limit(2**32, "bytes of inputs")
TREE = Limit(20_000, "action sequences")
FEATURES = Limit(100_000, "features")
PLAN = Limit(50_000_000, "table entries")
LEARNER = Limit(30_000_000, "table entries")
SWEEP = Limit(2**32, "bytes of working memory")
SAMPLING = Limit(2 * 10**13, "operations")  # about an hour
ARCHIVE = Limit(2**30, "bytes")
TEXT_FILE = Limit(2**27, "bytes")
SHEET = Limit(30_000_000, "cells")
STEPS = Limit(50_000_000, "steps")
RUNS = Limit(1_000_000, "runs")

MOST_STEPS = 1_000_000
MOST_LOOKAHEAD = 10_000
MOST_EPISODES = 10**12
MOST_SAMPLES = 100_000_000
MOST_REWARD = 1e100
