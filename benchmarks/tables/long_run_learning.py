"""`ModelLearner` on the four inventory problems, with an infinite horizon and a rolling window.

python -m benchmarks.tables.long_run_learning [--seeds N] [PROBLEM ...]

Both figures are on common random numbers with the best policy without lookahead.
"""

import argparse
import time
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from lookahead_gym import planning
from lookahead_gym.agents import ModelLearner, OptimalRolling
from lookahead_gym.toolkit.episodes import final_policy, play_episode

PROBLEMS = "LostSales", "Backorders", "DualSourcing", "Perishables"
EPISODES = 10  # of 1,000 steps
EVALUATED = 3


class Learnt(NamedTuple):
    """Shares of the rolling optimum's gain, and the longest call of `observe` in seconds."""

    while_learning: float  # by `act`, over the second half
    final: float  # by `predict`
    slowest: float


def learn(name: str, seed: int, episodes: int = EPISODES, **arguments: Any) -> Learnt:
    env: Any = gym.make(f"Lookahead/{name}-v0", protocol="rolling", **arguments)
    agent = ModelLearner(env, seed=seed)
    blind_actions = planning.markov(env.unwrapped.mdp).blind_actions
    optimal = OptimalRolling(env)
    times = []

    def observe(*step: Any) -> None:
        start = time.process_time()
        agent.observe(*step)
        times.append(time.process_time() - start)

    def total(act: Any, numbers: range, observer: Any = None) -> float:
        return sum(
            play_episode(env, act, observer, seed=seed, options={"episode": k})[0] for k in numbers
        )

    def share(earned: float, numbers: range) -> float:
        without_lookahead = total(lambda obs: blind_actions[0, obs["state"]], numbers)
        return (earned - without_lookahead) / (total(optimal.act, numbers) - without_lookahead)

    late = range(episodes // 2, episodes)
    fresh = range(episodes, episodes + EVALUATED)
    total(agent.act, range(episodes // 2), observe)
    times.clear()  # they may include compiling
    while_learning = share(total(agent.act, late, observe), late)
    return Learnt(while_learning, share(total(final_policy(agent), fresh), fresh), max(times))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("problems", nargs="*", default=PROBLEMS)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    print(
        "| problem | `act`, steps 5,001 to 10,000 | `predict` | slowest `observe` |\n"
        + "|---" * 4
        + "|"
    )
    for name in options.problems:
        acting, final, slowest = np.transpose([learn(name, seed) for seed in range(options.seeds)])
        print(
            f"| {name} | {acting.min():.0%} to {acting.max():.0%} | "
            f"{final.min():.0%} to {final.max():.0%} | {slowest.max():.1f} s |",
            flush=True,
        )


if __name__ == "__main__":
    main()
