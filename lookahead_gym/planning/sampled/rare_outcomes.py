"""Outcomes that matter and that samples would miss.

Sampled, such an outcome is absent or far too heavy. So it is taken out of the sampled table and
counted exactly as it is met, by a policy that sees it one step ahead. What steering towards it or
away from it earlier could add is bounded, and goes into the standard error.
"""

from typing import NamedTuple

import numpy as np

from lookahead_gym.planning.exact.one_step import one_step

_FEW = 10  # times that an outcome is expected among the samples
_LARGE = 8  # times the usual spread of a cell's outcomes


class Tamed(NamedTuple):
    table: np.ndarray  # with each rare outcome replaced by its cell's likeliest
    worth: np.ndarray  # [S], what that takes from one step of lookahead
    doubt: float  # the most that seeing further could add to that


def may_be_rare(outcomes: np.ndarray, samples: int) -> bool:
    chances = outcomes["probability"]
    return bool(((chances > 0) & (chances * samples < _FEW)).any())


def tamed(table: np.ndarray, later: np.ndarray, samples: int, depth: int) -> Tamed | None:
    """For a step's table ``[S, A, K]``, seen up to `depth` steps ahead; None if none is rare."""
    chances = table["probability"]
    values = table["reward"] + table["width"] / 2 + later[table["next_state"]]
    likeliest = chances.argmax(axis=2)[..., None]
    surprise = np.abs(values - np.take_along_axis(values, likeliest, 2)) + table["width"] / 2
    common = chances * samples >= _FEW
    spreads = np.where(common, surprise, 0).max(axis=2)
    usual = np.median(spreads[spreads > 0]) if spreads.any() else 0.0
    rare = (chances > 0) & ~common & (surprise > _LARGE * usual)
    # Many rare outcomes in one window, like a tree's prizes, are together common.
    reach = min(len(table), table.shape[1] ** min(depth - 1, 64))
    groups = len(np.unique(table["group"][rare]))
    rare &= chances * samples * min(groups, reach * table.shape[1]) < _FEW
    if not rare.any():
        return None
    tame = table.copy()
    for field in ("reward", "width", "next_state"):
        tame[field] = np.where(rare, np.take_along_axis(table[field], likeliest, 2), table[field])
    tame.flags.writeable = False
    worth = one_step(table, later) - one_step(tame, later)
    if len(np.unique(table["group"][rare])) == 1:
        doubt = np.ptp(worth)
    else:
        doubt = np.sort(worth.clip(0))[-reach:].sum() - worth.min(initial=0)
    return Tamed(tame, worth, float(doubt) * (depth > 1))
