"""What the inventory problems share in choosing their ranges of states and actions."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lookahead_gym._base import limits
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.model.outcomes import check_size


def whole_quantile(quantile: Any, penalty: float) -> int:
    """A quantile of the demand, which a huge `penalty` pushes beyond floating point."""
    if not math.isfinite(quantile):
        raise ValueError(
            f"penalty={penalty:g} calls for stock against demands too rare to compute; "
            "use a smaller penalty"
        )
    return int(quantile)


@contextmanager
def building(*shape: int, smaller: str) -> Iterator[None]:
    """Refuse a table of this shape if it is too large, and name the arguments that size it."""
    advice = f"use a smaller {smaller}"
    check_size(*shape, advice=advice)
    with limits.within_memory("the problem", advice):
        yield


def mark_sized_for(mdp: TabularMDP, lookahead: int) -> None:
    """Record that a new model's ranges are too narrow for more `lookahead`, so planners warn."""
    tables_of(mdp).sized_for = lookahead
