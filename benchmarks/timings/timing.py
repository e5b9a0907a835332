"""Timing two things side by side."""

import statistics
import time
from collections.abc import Callable

ROUNDS = 7


def seconds(*calls: Callable[[], object], rounds: int = ROUNDS) -> list[float]:
    """Each call's median time. They take turns, after a round that warms caches and compiles."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds + 1):
        for call, own in zip(calls, times, strict=True):
            start = time.perf_counter()
            call()
            own.append(time.perf_counter() - start)
    return [statistics.median(own[1:]) for own in times]
