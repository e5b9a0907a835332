"""The sampled backward sweep's kernel.

U_B(s) = max over a of r(s, a) + U_{B−1}(s′) turns one step's running values into the previous
step's, for every state and length at once. Samples are the innermost axis, and an outcome that a
sample does not take pays it -inf, so every inner loop is free of branches and compiles to vector
instructions. Values are held as differences from a base, so that float32 rounds only those.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym._base.jit import kernel
from lookahead_gym.model.sample_path import mix
from lookahead_gym.planning.sampled.strata import DRAW_RANGE, Strata, place


class SweepInputs(NamedTuple):
    """What one step of the sweep reads.

    Running values ``[blocks, S, slots, lanes]`` are held in `unit`s above a base: `old_base` for
    the old ones and `base` for the new. If `fresh` is 1, the first length is a one-step batch that
    ends in the values `later`; the others extend the old running values.
    """

    h: int
    table: np.ndarray
    allowed: np.ndarray
    key: int
    fresh: int
    later: np.ndarray
    old_base: np.ndarray
    base: np.ndarray
    unit: float
    strata: Strata


class Workspace(NamedTuple):
    """One thread's scratch space."""

    draws: np.ndarray  # [lanes]
    gains: np.ndarray  # [3, lanes]
    best: np.ndarray  # [rows, lanes]


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    spare: np.ndarray = np.empty(math.prod(shape) + 16, dtype)
    return spare[-spare.ctypes.data % 64 // spare.itemsize :][: math.prod(shape)].reshape(shape)


def workspace(rows: int, lanes: int, dtype: Any) -> Workspace:
    draws = aligned((lanes,), np.int32)
    floats = aligned((3 + rows, lanes), dtype)
    draws[:] = 0  # a state-action pair that is not random reads whatever was drawn last
    return Workspace(draws, floats[:3], floats[3:])


@kernel
def sweep_step(
    first: int,
    stop: int,
    step: SweepInputs,
    old: np.ndarray,
    new: np.ndarray,
    sums: np.ndarray,
    work: Workspace,
) -> None:
    """Back up one step, for the states from `first` to `stop`.

    Each batch length's samples are added to ``sums[replicate, S, lengths]``.
    """
    table = step.table
    best = work.best[: sums.shape[2]]
    for block in range(len(new)):
        replicate = block % len(sums)
        key = mix(step.key, block)
        group = -1
        for s in range(first, stop):
            for i in range(len(best)):
                for n in range(best.shape[1]):
                    best[i, n] = -np.inf
            for a in range(table.shape[1]):
                pair = table[s, a]
                if pair[0]["group"] != group and (
                    pair[0]["cumulative"] < 1 or pair[0]["width"] > 0
                ):
                    group = pair[0]["group"]
                    column, mask = place(step.strata, mix(key, group), step.h, s, a)
                    for n in range(len(work.draws)):
                        work.draws[n] = column[n] ^ mask
                if step.allowed[s, a]:  # or else it is a copy of one that is
                    _try_action(pair, s, step, old[block], work, best)
            _keep(best, new[block, s], sums[replicate, s])


@kernel
def _try_action(
    pair: np.ndarray,
    s: int,
    step: SweepInputs,
    old: np.ndarray,
    work: Workspace,
    best: np.ndarray,
) -> None:
    """Raise `best` to the values of one state-action pair's outcomes.

    Three outcomes are handled in each pass over the lanes, which needs a third of the stores.
    """
    real = best.dtype.type
    gains = work.gains
    lanes = best.shape[1]
    old_base = step.old_base
    fresh = step.fresh  # 1 or 0: how many rows of `best` are one-step batches
    k = _possible(pair, 0)
    while k < len(pair):
        second = _possible(pair, k + 1)
        third = _possible(pair, second + 1)
        taken = k, second if second < len(pair) else k, third if third < len(pair) else k
        for j in range(3 if second < len(pair) else 1):
            offset = old_base[pair[taken[j]]["next_state"]] - step.base[s]
            _pay_lanes(pair, taken[j], offset, step.unit, work.draws, gains[j])
        x = pair[k]["next_state"]
        y = pair[taken[1]]["next_state"]
        z = pair[taken[2]]["next_state"]
        at_x = real((step.later[x] - old_base[x]) / step.unit)
        if second < len(pair):
            at_y = real((step.later[y] - old_base[y]) / step.unit)
            at_z = real((step.later[z] - old_base[z]) / step.unit)
            for n in range(lanes if fresh else 0):
                best[0, n] = _most(best[0, n], gains, n, at_x, at_y, at_z)
            for i in range(fresh, len(best)):
                from_x = old[x, i - fresh]
                from_y = old[y, i - fresh]
                from_z = old[z, i - fresh]
                for n in range(lanes):
                    best[i, n] = _most(best[i, n], gains, n, from_x[n], from_y[n], from_z[n])
        else:
            # Adding 0 keeps these plain vector stores, not slow masked ones.
            for n in range(lanes if fresh else 0):
                best[0, n] = max(best[0, n], gains[0, n] + at_x) + real(0)
            for i in range(fresh, len(best)):
                from_x = old[x, i - fresh]
                for n in range(lanes):
                    best[i, n] = max(best[i, n], gains[0, n] + from_x[n]) + real(0)
        k = _possible(pair, third + 1)


@kernel
def _possible(pair: np.ndarray, k: int) -> int:
    """The first outcome from k on with a positive probability, or an index past the last."""
    while k < len(pair) and pair[k]["probability"] == 0:
        k += 1
    return k


@kernel
def _pay_lanes(
    pair: np.ndarray, k: int, offset: float, unit: float, draws: np.ndarray, gains: np.ndarray
) -> None:
    """Outcome k's reward plus `offset` in the lanes that take it, and -inf in the others."""
    real = gains.dtype.type
    low = np.int32(pair[k - 1]["cumulative"] * DRAW_RANGE if k else 0)
    high = np.int32(pair[k]["cumulative"] * DRAW_RANGE)
    pay = real((pair[k]["reward"] + offset) / unit)
    nothing = real(-np.inf)
    for n in range(len(draws)):
        gains[n] = pay if (draws[n] >= low) & (draws[n] < high) else nothing
    if pair[k]["width"] > 0 and high > low:
        slope = real(pair[k]["width"] / unit / (high - low))
        for n in range(len(draws)):
            gains[n] += slope * real(np.int32(draws[n] - low))


@kernel
def _most(so_far: float, gains: np.ndarray, n: int, x: Any, y: Any, z: Any) -> float:
    return max(max(max(so_far, gains[0, n] + x), gains[1, n] + y), gains[2, n] + z)


@kernel
def _keep(best: np.ndarray, running: np.ndarray, sums: np.ndarray) -> None:
    """Copy `best` to `running`, and add its sums to `sums`. This overwrites `best`."""
    for i in range(min(len(best), len(running))):
        for n in range(best.shape[1]):
            running[i, n] = best[i, n]
    for i in range(len(best)):
        # Folding is a vector sum whose order, unlike a reduction's, no processor changes.
        half = best.shape[1] // 2
        while half >= 16:
            low, high = best[i, :half], best[i, half:]
            for n in range(half):
                low[n] += high[n]
            half //= 2
        total = 0.0
        for n in range(16):
            total += best[i, n]
        sums[i] += total
