"""From a list of outcomes, in any order, to padded tables."""

import math
from typing import Any

import numpy as np

from lookahead_gym.model.outcomes import check_size


def padded(
    pairs: np.ndarray, shape: tuple[int, ...], probs: Any, next_states: Any, rewards: Any
) -> dict[str, Any]:
    """Arrange a list of outcomes as tables ``[*shape, K]``.

    Outcome i belongs to the state-action pair with the flat index ``pairs[i]``. The outcomes of a
    pair keep their order.
    """
    check_size(*shape)
    counts = np.bincount(pairs, minlength=math.prod(shape))
    most = max(1, int(counts.max()))
    check_size(*shape, most)
    places = np.empty(len(pairs), np.int32)
    places[pairs.argsort(kind="stable")] = np.flatnonzero(np.arange(most) < counts[:, None])
    tables = {}
    for name, column in (("probs", probs), ("next_states", next_states), ("rewards", rewards)):
        tables[name] = np.zeros((*shape, most), np.int32 if name == "next_states" else np.float64)
        tables[name].reshape(-1)[places] = column
    return tables
