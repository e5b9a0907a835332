"""Times rlberry's UCBVI for speed.py, in an environment of its own: its pins clash with ours.

Reads the problem as JSON on standard input, and prints the seconds that the episodes took.
"""

import json
import sys
import time

import numpy as np
from rlberry.envs import FiniteMDP
from rlberry_scool.agents import UCBVIAgent


def main() -> None:
    task = json.load(sys.stdin)
    env = FiniteMDP(np.array(task["R"]), np.array(task["P"]))
    times = []
    for _ in range(4):  # the first compiles
        agent = UCBVIAgent(env, gamma=1.0, horizon=task["horizon"], stage_dependent=True)
        agent.set_writer(None)
        start = time.perf_counter()
        agent.fit(task["episodes"])
        times.append(time.perf_counter() - start)
    print(np.median(times[1:]))


if __name__ == "__main__":
    main()
