"""Timing two things side by side."""

import functools
import statistics
import time
from collections.abc import Callable

ROUNDS = 7


def timed(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def in_turns(*timers: Callable[[], float], rounds: int = ROUNDS) -> list[float]:
    """Each timer's median. They take turns, after a round that warms caches and compiles."""
    times = [[timer() for timer in timers] for _ in range(rounds + 1)]
    return [statistics.median(each) for each in zip(*times[1:], strict=True)]


def seconds(*calls: Callable[[], object], rounds: int = ROUNDS) -> list[float]:
    """`in_turns`, for calls that are timed whole."""
    return in_turns(*(functools.partial(timed, call) for call in calls), rounds=rounds)
