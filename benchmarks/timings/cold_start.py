"""The first use of an agent, with an empty kernel cache, beside another checkout's.

python -m benchmarks.timings.cold_start OTHER_CHECKOUT

The two run at the same time, so that both meet the same load. A figure is a median of rounds.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROUNDS = 3
PROGRAM = """
import sys, time
import gymnasium as gym
from lookahead_gym import agents

for episodes in (5, 300, 300, 300):
    start = time.process_time()
    env = gym.make("Lookahead/Routing-v0", protocol="rolling")
    getattr(agents, sys.argv[1])(env, seed=0).learn(env, episodes)
    print(time.process_time() - start)
"""


def seconds(checkout: Path, agent: str) -> dict[str, float]:
    """The processor time of a first short run, and of the quickest of the longer runs after it."""
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout)}
        command = [sys.executable, "-c", PROGRAM, agent]
        done = subprocess.run(command, env=env, cwd=checkout, capture_output=True, check=True)
    first, *later = map(float, done.stdout.split())
    return {"cold": first, "warm": min(later)}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("other", type=Path)
    checkouts = Path(__file__).parents[2], parser.parse_args().other.resolve()
    print("| agent | run | ours | the other | speed-up |\n|---|---|---|---|---|")
    for agent in ("ModelLearner", "MPC"):
        with ThreadPoolExecutor(2) as pool:
            rounds = [list(pool.map(seconds, checkouts, [agent] * 2)) for _ in range(ROUNDS)]
        for run in ("cold", "warm"):
            ours = statistics.median(times[run] for times, _ in rounds)
            other = statistics.median(times[run] for _, times in rounds)
            print(f"| `{agent}` | {run} | {ours:.3g} s | {other:.3g} s | {other / ours:.2f} |")


if __name__ == "__main__":
    main()
