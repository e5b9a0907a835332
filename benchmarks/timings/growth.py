"""How time and memory grow: each row at a size and at ten times that size."""

import functools
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.speed import mdp_of, stepper
from benchmarks.timings.timing import seconds
from lookahead_gym import planning
from lookahead_gym.agents import ALUCB, ALUCBPlus, ModelLearner

Work = Callable[[], object]


def steps(states: int) -> Work:
    env = gym.make("Lookahead/Garnet-v0", states=states, actions=4, horizon=100)
    return stepper(
        env, [np.array([a, 3]) for a in np.random.default_rng(0).integers(4, size=30_000)]
    )


def plan(samples: int = 4096, **sizes: int) -> Work:
    mdp = mdp_of("Garnet", **{"states": 200, "actions": 4, "horizon": 20} | sizes)
    return functools.partial(planning.adaptive_batching, mdp, 3, method="sample", samples=samples)


def learning(kind: Any, name: str, episodes: int) -> Work:
    env = gym.make(f"Lookahead/{name}-v0", lookahead=2)
    return lambda: kind(env, seed=0).learn(env, episodes)


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def main() -> None:
    for episodes in (10_000, 100_000):  # first, while the process's peak is still the learner's
        learning(ALUCB, "RiverSwim", episodes)()
        print(f"ALUCB on RiverSwim, {episodes:,} episodes: peak {peak_megabytes():.0f} MB")

    rows: list[tuple[str, int, Callable[[int], Work]]] = [
        ("step, in states", 1000, steps),
        ("sampled plan, in states", 200, lambda n: plan(states=n)),
        ("sampled plan, in horizon", 20, lambda n: plan(horizon=n)),
        ("sampled plan, in samples", 4096, plan),
        ("ALUCB on RiverSwim, in episodes", 5000, lambda n: learning(ALUCB, "RiverSwim", n)),
        ("ALUCBPlus on Prophet, in episodes", 5000, lambda n: learning(ALUCBPlus, "Prophet", n)),
        ("ModelLearner there, in episodes", 5000, lambda n: learning(ModelLearner, "Prophet", n)),
    ]
    print("\n| what | from | time at ten times that |\n|---|---|---|")
    for what, size, work in rows:
        small, large = seconds(work(size), work(10 * size), rounds=3)
        print(f"| {what} | {size:,} | {large / small:.1f} times |", flush=True)

    start = time.perf_counter()
    mdp = mdp_of("Garnet", states=100_000, actions=4, horizon=20)
    result = planning.adaptive_batching(mdp, 3, progress=True)
    print(
        f"\nGarnet with 100,000 states: {result.value:.4f} +/- {result.stderr:.4f} in "
        f"{time.perf_counter() - start:.0f} s, peak {peak_megabytes():.0f} MB"
    )


if __name__ == "__main__":
    main()
