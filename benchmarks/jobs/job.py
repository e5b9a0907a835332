"""What the jobs share."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import pandas as pd

from lookahead_gym import System


class Job(NamedTuple):
    """Its baselines are tuned on the rows before `first`, as the controller is fitted to them."""

    system: System
    history: Any
    first: int
    baselines: dict[str, Callable[..., Any]]
    settings: dict[str, Any]


def first_played(history: pd.Series | pd.DataFrame) -> int:
    return len(history) - round(len(history) / 5)


def descend(
    score: Callable[[list[Any]], float], start: list[Any], steps: Iterable[Any]
) -> list[Any]:
    """Change one number at a time, for as long as that raises the score."""
    best, most, steps = start, score(start), list(steps)
    improved = True
    while improved:
        improved = False
        for i in range(len(best)):
            for step in steps:
                tried = [*best[:i], best[i] + step, *best[i + 1 :]]
                if (found := score(tried)) > most + 1e-9:
                    best, most, improved = tried, found, True
    return best
