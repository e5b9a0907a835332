"""Mean squared error times seconds of the sampled plan, beside another version of the library."""

import json
import os
import re
import subprocess
import sys
import time
from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym import planning

SUITE = [name[10:-3] for name in gym.registry if re.match("Lookahead/(?!Custom|System)", name)]
SEEDS = 30


def model(name: str) -> tuple[Any, int]:
    env: Any = gym.make(f"Lookahead/{name}-v0")
    return env.mdp, env.lookahead


def sample(name: str, samples: int) -> dict[str, Any]:
    problem, plans, seconds = model(name), [], []
    for seed in range(SEEDS + 1):
        start = time.perf_counter()
        plans.append(
            planning.adaptive_batching(*problem, method="sample", samples=samples, seed=seed)
        )
        seconds.append(time.perf_counter() - start)
    values, errors = zip(*((plan.value, plan.stderr) for plan in plans[1:]), strict=True)
    return {
        "values": values,
        "stderr": float(np.mean(np.square(errors)) ** 0.5),
        "seconds": float(np.median(seconds)),
    }


def compare(peer: str, samples: int = 4096) -> None:
    """The truth is exact where that is quick, and else has 64 times the samples."""
    print(
        "| problem | error | its stated `stderr` | time | the peer's error | its time | gain |\n"
        + "|---" * 7
        + "|"
    )
    gains = []
    for name in SUITE:
        truth = planning.adaptive_batching(*model(name), samples=64 * samples, seed=SEEDS + 1).value
        words = [sys.executable, __file__, name, str(samples)]
        runs = [
            sample(name, samples),
            json.loads(subprocess.check_output(words, env=os.environ | {"PYTHONPATH": peer})),
        ]
        # Below this, an error is float32's rounding.
        errors = [
            max(np.mean((np.array(run["values"]) - truth) ** 2) ** 0.5, 1e-7 * abs(truth))
            for run in runs
        ]
        gains.append(errors[1] ** 2 * runs[1]["seconds"] / (errors[0] ** 2 * runs[0]["seconds"]))
        ours, theirs = (f"{1000 * run['seconds']:.3g} ms" for run in runs)
        print(
            f"| {name} | {errors[0]:.2g} | {runs[0]['stderr']:.2g} | {ours} | "
            f"{errors[1]:.2g} | {theirs} | {gains[-1]:.3g} |",
            flush=True,
        )
    print(f"| geometric mean | | | | | | {np.exp(np.mean(np.log(gains))):.3g} |")


if __name__ == "__main__":
    print(json.dumps(sample(sys.argv[1], int(sys.argv[2]))))
