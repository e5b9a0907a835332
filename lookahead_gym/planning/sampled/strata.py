"""Stratified draws for a block of lanes.

Each noise group's draws fall one into each n-th of the range. Where a window has few enough groups
they are the columns of a Sobol' net, which balances pairs of groups too. Elsewhere a group reads a
stored shuffle from a random place, since shuffling afresh would cost more than the planning.
Either way a random mask makes each lane's draws uniform, and independent between groups.
"""

import functools
from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import kernel

DRAW_RANGE = 2**30
_SHUFFLES = 32


class Strata(NamedTuple):
    table: np.ndarray  # [columns, lanes], or each shuffle twice in a row
    lanes: int
    columns: np.ndarray  # [S, A], each state-action pair's first
    period: int  # steps after which a group has the same column again; 0 for shuffles


def stratify(outcomes: np.ndarray, lanes: int, depth: int) -> Strata:
    """Choose the stratified draws for windows of `depth` steps. `lanes` is a power of 2."""
    groups = outcomes["group"][0, :, :, 0]
    is_random = (outcomes["probability"].max(axis=3) < 1) | outcomes["width"].any(axis=3)
    labels = np.unique(groups[is_random.any(axis=0)])
    if not 0 < len(labels) * depth <= lanes // 2:
        return Strata(_shuffles(lanes), lanes, np.zeros(groups.shape, np.int64), 0)
    return Strata(_net(lanes), lanes, labels.searchsorted(groups) % len(labels) * depth, depth)


@kernel
def place(strata: Strata, key: int, h: int, s: int, a: int) -> tuple[np.ndarray, np.int32]:
    """Derive a state-action pair's column and mask from its noise group's key.

    Lane n draws ``column[n] ^ mask``.
    """
    row = (key >> 30) & (_SHUFFLES - 1)
    start = (key >> 35) & (strata.lanes - 1)
    if strata.period:
        row = strata.columns[s, a] + h % strata.period
        start = 0
    return strata.table[row, start:], np.int32(key & (DRAW_RANGE - 1))


@functools.cache
def _shuffles(lanes: int) -> np.ndarray:
    rng = np.random.default_rng(lanes)
    width = DRAW_RANGE // lanes
    strata = rng.permuted(np.tile(np.arange(lanes), (_SHUFFLES, 1)), axis=1)
    return np.tile(strata * width + rng.integers(width, size=strata.shape), 2).astype(np.int32)


@functools.cache
def _net(lanes: int) -> np.ndarray:
    from scipy.stats.qmc import Sobol

    points = Sobol(lanes // 2, bits=30, seed=lanes).random(lanes)
    return (points.T * DRAW_RANGE).astype(np.int32, order="C")
