"""The sampled backward sweep's kernel.

U_B(s) = max over a of r(s, a) + U_{B−1}(s′) turns one step's running values into the previous
step's, for every state and length at once. Samples are the innermost axis, in float32, and an
outcome that a sample does not take pays it -inf, so every inner loop is free of branches and
compiles to vector instructions.
"""

import math
from typing import Any

import numpy as np

from lookahead_gym._jit import kernel
from lookahead_gym.model.world import mix

LANES = 256  # samples in a block
STRANDS = 32  # interleaved subsets of the samples, whose spread gives the standard error
DRAW_RANGE = 2**30
_NOTHING = np.float32(-np.inf)
_LANE_CONSTANTS = np.random.SeedSequence(0).generate_state(LANES)


def aligned(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """An empty array of 4-byte numbers that starts on a cache line, so no vector straddles two."""
    spare: np.ndarray = np.empty(math.prod(shape) + 16, dtype)
    return spare[-spare.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)


def workspace(lengths: int) -> tuple[np.ndarray, ...]:
    """One thread's `lanes`, `draws`, `gains` and `best` for `sweep_step`."""
    lanes, floats = aligned((LANES,), np.uint32), aligned((3 + lengths, LANES))
    lanes[:] = _LANE_CONSTANTS
    return lanes, aligned((LANES,), np.int32), floats[:3], floats[3:]


@kernel
def draw_lanes(key: int, lanes: np.ndarray, draws: np.ndarray) -> None:
    """One group's draws in [0, 2^30), by multiply-shift hashing of the lanes' constants.

    Unlike the worlds' hash this needs no 64-bit products, which few processors vectorise.
    """
    shift, factor = np.uint32(key & 0xFFFFFFFF), np.uint32(key >> 31 | 1)
    for n in range(LANES):
        x = np.uint32(lanes[n] + shift)
        x = np.uint32(np.uint32(x ^ np.uint32(x >> np.uint32(15))) * factor)
        draws[n] = np.uint32(x >> np.uint32(2))


@kernel
def _pay_lanes(
    cell: np.ndarray, k: int, offset: float, unit: float, draws: np.ndarray, gains: np.ndarray
) -> None:
    """Outcome k's reward plus `offset` in the lanes that take it, and -inf in the others."""
    low = np.int32(cell[k - 1]["cumulative"] * DRAW_RANGE if k else 0)
    high = np.int32(cell[k]["cumulative"] * DRAW_RANGE)
    pay = np.float32((cell[k]["reward"] + offset) / unit)
    for n in range(LANES):
        gains[n] = pay if (draws[n] >= low) & (draws[n] < high) else _NOTHING
    if cell[k]["width"] > 0 and high > low:
        slope = np.float32(cell[k]["width"] / unit / (high - low))
        for n in range(LANES):
            gains[n] += slope * np.float32(np.int32(draws[n] - low))


@kernel
def sweep_step(
    table: np.ndarray,
    key: int,
    first: int,
    stop: int,
    fresh: int,
    later: np.ndarray,
    old_base: np.ndarray,
    base: np.ndarray,
    unit: float,
    old: np.ndarray,
    new: np.ndarray,
    sums: np.ndarray,
    lanes: np.ndarray,
    draws: np.ndarray,
    gains: np.ndarray,
    best: np.ndarray,
) -> None:
    """One sampled step for the states `first` to `stop`.

    `old` and `new` are running values ``[blocks, S, slots, LANES]``, held in `unit`s above
    `old_base` and `base` so that float32 rounds only small differences. If `fresh` is 1, the
    first length is a one-step batch that ends in the values `later`; the others extend `old`.
    Each length's samples are added to ``sums[S, lengths, STRANDS]``.
    """
    _, n_actions, n_outcomes = table.shape
    for block in range(len(old)):
        for s in range(first, stop):
            best.fill(_NOTHING)
            for a in range(n_actions):
                cell = table[s, a]
                draw_lanes(mix(mix(key, block), cell[0]["group"]), lanes, draws)
                # Three outcomes a pass cost a third of the stores. The last may be repeated.
                for k in range(0, n_outcomes, 3):
                    taken = k, min(k + 1, n_outcomes - 1), min(k + 2, n_outcomes - 1)
                    for j in range(3):
                        offset = old_base[cell[taken[j]]["next_state"]] - base[s]
                        _pay_lanes(cell, taken[j], offset, unit, draws, gains[j])
                    x = cell[taken[0]]["next_state"]
                    y = cell[taken[1]]["next_state"]
                    z = cell[taken[2]]["next_state"]
                    if fresh:
                        at_x = np.float32((later[x] - old_base[x]) / unit)
                        at_y = np.float32((later[y] - old_base[y]) / unit)
                        at_z = np.float32((later[z] - old_base[z]) / unit)
                        for n in range(LANES):
                            best[0, n] = _most(best[0, n], gains, n, at_x, at_y, at_z)
                    for i in range(fresh, len(best)):
                        from_x = old[block, x, i - fresh]
                        from_y = old[block, y, i - fresh]
                        from_z = old[block, z, i - fresh]
                        for n in range(LANES):
                            best[i, n] = _most(
                                best[i, n], gains, n, from_x[n], from_y[n], from_z[n]
                            )
            _keep(best, new[block, s], sums[s])


@kernel
def _most(so_far: float, gains: np.ndarray, n: int, x: Any, y: Any, z: Any) -> float:
    return max(max(max(so_far, gains[0, n] + x), gains[1, n] + y), gains[2, n] + z)


@kernel
def _keep(best: np.ndarray, running: np.ndarray, sums: np.ndarray) -> None:
    for i in range(min(len(best), len(running))):
        for n in range(LANES):
            running[i, n] = best[i, n]
    for i in range(len(best)):
        # Not range(STRANDS): the compiler would unroll a constant into scalar instructions.
        for strand in range(sums.shape[1]):
            total = np.float32(0)
            for row in range(LANES // STRANDS):
                total += best[i, row * STRANDS + strand]
            sums[i, strand] += total
