"""Seconds for 10^4 episodes of `ModelLearner` and of `ALUCBPlus`, over the suite.

python -m benchmarks.timings.learning_time
"""

import time
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.timings.precision import SUITE
from lookahead_gym.agents import ALUCBPlus, ModelLearner

EPISODES = 10_000


def seconds(kind: Any, name: str) -> float:
    env = gym.make(f"Lookahead/{name}-v0")
    kind(env, seed=1).learn(env, 10)  # compiles
    start = time.perf_counter()
    kind(env, seed=0).learn(env, EPISODES)
    return time.perf_counter() - start


def show(name: str, ours: float, peer: float) -> None:
    print(f"| {name} | {ours:.1f} | {peer:.1f} | {ours / peer:.2f} |", flush=True)


def main() -> None:
    print("| | `ModelLearner` | `ALUCBPlus` | ratio |\n|---|---|---|---|")
    rows = []
    for name in SUITE:
        rows.append([seconds(kind, name) for kind in (ModelLearner, ALUCBPlus)])
        show(name, *rows[-1])
    show("all", *np.sum(rows, axis=0))


if __name__ == "__main__":
    main()
