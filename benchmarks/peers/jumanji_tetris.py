"""Times Jumanji's Tetris for timings/exogenous.py, in an environment of its own, with JAX.

Reads a number of copies from each line of standard input, and prints the processor seconds of one
copy's step. The actions are random, and a game that ends starts again.
"""

import functools
import sys
import time
from collections.abc import Callable

import jax
import numpy as np
from jumanji.environments import Tetris
from jumanji.wrappers import AutoResetWrapper

SIDE = 10


@functools.cache
def timer(copies: int) -> Callable[[], float]:
    env = AutoResetWrapper(Tetris(num_rows=SIDE, num_cols=SIDE, time_limit=10_000))
    rng = np.random.default_rng(0)
    if copies == 1:
        step = jax.jit(env.step)
        first, _ = env.reset(jax.random.PRNGKey(0))
        drawn = rng.integers([4, SIDE], size=(2000, 2))
    else:
        step = jax.jit(jax.vmap(env.step))
        first, _ = jax.vmap(env.reset)(jax.random.split(jax.random.PRNGKey(0), copies))
        drawn = rng.integers([4, SIDE], size=(200, copies, 2))
    actions = [jax.numpy.asarray(each) for each in drawn]

    def play() -> float:
        state = first
        start = time.process_time()
        for action in actions:
            state, timestep = step(state, action)
            timestep.reward.block_until_ready()
        return (time.process_time() - start) / (len(actions) * copies)

    return play


def main() -> None:
    for line in sys.stdin:
        print(timer(int(line))(), flush=True)


if __name__ == "__main__":
    main()
