"""The first use of an agent with an empty kernel cache, beside the same with a full one.

python -m benchmarks.timings.cold_start

Each is a new process, and a figure is the median of its processor time over some rounds.
"""

import os
import statistics
import subprocess
import sys
import tempfile

ROUNDS = 3
PROGRAM = """
import sys, time
import gymnasium as gym
from lookahead_gym import agents

start = time.process_time()
env = gym.make("Lookahead/Routing-v0", protocol="rolling")
getattr(agents, sys.argv[1])(env, seed=0).learn(env, 5)
print(time.process_time() - start)
"""


def seconds(agent: str, cache: str) -> float:
    env = os.environ | {"NUMBA_CACHE_DIR": cache}
    command = [sys.executable, "-c", PROGRAM, agent]
    return float(subprocess.run(command, env=env, capture_output=True, check=True).stdout)


def main() -> None:
    print("| agent | empty cache | full cache | ratio |\n|---|---|---|---|")
    for agent in ("ModelLearner", "MPC"):
        rounds = []
        for _ in range(ROUNDS):
            with tempfile.TemporaryDirectory() as cache:
                rounds.append((seconds(agent, cache), seconds(agent, cache)))
        empty, full = map(statistics.median, zip(*rounds, strict=True))
        print(f"| `{agent}` | {empty:.3g} s | {full:.2g} s | {empty / full:.0f} |")


if __name__ == "__main__":
    main()
