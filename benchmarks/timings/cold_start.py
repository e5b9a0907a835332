"""The first use of an agent, with an empty kernel cache, beside another checkout's.

python -m benchmarks.timings.cold_start OTHER_CHECKOUT

The two run at the same time, so that both meet the same load.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

PROGRAM = """
import sys, time
import gymnasium as gym
from lookahead_gym import agents

for episodes in (5, 300):
    start = time.process_time()
    env = gym.make("Lookahead/Routing-v0", protocol="rolling")
    getattr(agents, sys.argv[1])(env, seed=0).learn(env, episodes)
    print(time.process_time() - start)
"""


def seconds(checkout: Path, agent: str) -> list[float]:
    """The processor time of a first short run, and then of a longer one."""
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout)}
        command = [sys.executable, "-c", PROGRAM, agent]
        done = subprocess.run(command, env=env, cwd=checkout, capture_output=True, check=True)
    return [float(line) for line in done.stdout.split()]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("other", type=Path)
    checkouts = Path(__file__).parents[2], parser.parse_args().other.resolve()
    print("| agent | run | ours | the other | speed-up |\n|---|---|---|---|---|")
    for agent in ("ModelLearner", "MPC"):
        with ThreadPoolExecutor(2) as pool:
            times = pool.map(seconds, checkouts, [agent] * 2)
        for run, ours, other in zip(("cold", "warm"), *times, strict=True):
            print(f"| `{agent}` | {run} | {ours:.3g} s | {other:.3g} s | {other / ours:.2f} |")


if __name__ == "__main__":
    main()
