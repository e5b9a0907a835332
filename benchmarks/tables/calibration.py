"""The true error of a sampled plan beside the one that it states.

python -m benchmarks.tables.calibration

Both are root mean squares over seeds, so bias counts. The truth is exact where that is quick, and
else has 64 times the samples.
"""

from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.suite import FINITE
from lookahead_gym import planning

SEEDS, SAMPLES = 30, 4096


def main() -> None:
    print("| | error | stated `stderr` | ratio |\n|---|---|---|---|")
    for name in FINITE:
        env: Any = gym.make(f"Lookahead/{name}-v0")
        problem = env.mdp, env.lookahead
        truth = planning.adaptive_batching(*problem, samples=64 * SAMPLES, seed=SEEDS).value
        plans = [
            planning.adaptive_batching(*problem, method="sample", samples=SAMPLES, seed=seed)
            for seed in range(SEEDS)
        ]
        squares = np.square([(plan.value - truth, plan.stderr) for plan in plans])
        error, stated = np.sqrt(squares.mean(axis=0))
        print(f"| {name} | {error:.2g} | {stated:.2g} | {error / stated:.2f} |", flush=True)


if __name__ == "__main__":
    main()
