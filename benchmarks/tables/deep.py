"""How far PPO ends below the rolling optimum, with an MLP and with `PathPolicy`.

python -m benchmarks.tables.deep

A shortfall is measured against `Rollout` on common random numbers, plus the gap between the bounds.
"""

import argparse
import time
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.suite import FINITE
from lookahead_gym import planning
from lookahead_gym.agents import Rollout, SB3Agent
from lookahead_gym.bench.playing.run_log import RunLog
from lookahead_gym.bench.playing.vectorized import play_vectorized
from lookahead_gym.envs.config import config_of
from lookahead_gym.planning.ladder import ladder
from lookahead_gym.toolkit.episodes import final_policy

_LEAST = 0.005  # of lookahead's gain


class Yardstick:
    """Shortfalls from the optimum, or from its upper bound, as shares of what lookahead gains."""

    def __init__(self, name: str, episodes: int = 2048, **arguments: Any) -> None:
        env: Any = gym.make(f"Lookahead/{name}-v0", protocol="rolling", **arguments)
        self.env = env
        self._episodes = episodes
        rungs = ladder(self.env.mdp, self.env.lookahead, 0.0)[0]
        best = (rungs.get("optimal_rolling") or rungs["rolling_upper"])["value"]
        self._gain = best - planning.markov(self.env.mdp).value
        gap = best - (rungs.get("optimal_rolling") or rungs["rolling_lower"])["value"]
        self._best = self._earned(Rollout(self.env)) + gap

    def __call__(self, agent: Any) -> float:
        return max((self._best - self._earned(agent)) / self._gain, _LEAST)

    def _earned(self, agent: Any) -> float:
        config = config_of(self.env)
        return float(
            play_vectorized(
                final_policy(agent), config, RunLog(config, 99, self._episodes), False
            ).mean()
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=3)
    seeds, rows = range(parser.parse_args().seeds), []
    print("| | MLP | `PathPolicy` | seconds, MLP | `PathPolicy` |\n" + "|---" * 5 + "|")
    for name in FINITE:
        measure, found = Yardstick(name), []
        for policy in ("MlpPolicy", "PathPolicy"):
            start = time.perf_counter()
            agents = [
                SB3Agent(measure.env, policy=policy, seed=seed).learn(measure.env, 1000)
                for seed in seeds
            ]
            found.append(
                [(time.perf_counter() - start) / len(seeds), np.mean(list(map(measure, agents)))]
            )
        rows.append(np.array(found).T[::-1].ravel())
        print("| {} | {:.1%} | {:.1%} | {:.1f} | {:.1f} |".format(name, *rows[-1]), flush=True)
    print(
        "| geometric mean | {:.1%} | {:.1%} | {:.1f} | {:.1f} |".format(
            *np.exp(np.log(rows).mean(axis=0))
        )
    )


if __name__ == "__main__":
    main()
