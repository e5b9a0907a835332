"""The agents that know the model as shares of the bound, and `ModelLearner` with a rolling window.

python benchmarks/rolling_learner.py [PROBLEM]...
"""

import sys
from typing import Any

import gymnasium as gym
import numpy as np
from precision import SUITE

from lookahead_gym import planning
from lookahead_gym.agents import MPC, ModelLearner, OptimalABP, Rollout
from lookahead_gym.bench.reporting.cells import with_error
from lookahead_gym.bench.running.ledger import Ledger
from lookahead_gym.bench.running.play import final_policy, play_episode
from lookahead_gym.bench.running.together import follow_together

EPISODES = 1000
MOVES = 100_000  # of evaluation


def returns(agent: Any, env: Any, seed: int, episodes: int) -> np.ndarray:
    return follow_together(
        final_policy(agent), env._rules, Ledger(env._rules, seed, episodes), False
    )


def mean(values: np.ndarray) -> str:
    return with_error(values.mean(), values.std(ddof=1) / len(values) ** 0.5)


def main() -> None:
    columns = (
        "`OptimalABP`",
        "`MPC`",
        "`ModelLearner`, final",
        f"its first {EPISODES:,} episodes, over `OptimalABP`",
    )
    print(f"| | `Rollout`'s gain | {' | '.join(columns)} |\n{'|---' * 6}|")
    for name in sys.argv[1:] or SUITE:
        env, batched = (
            gym.make(f"Lookahead/{name}-v0", protocol=each) for each in ("rolling", "batched")
        )
        mdp, learner, optimal = env.mdp, ModelLearner(env), OptimalABP(batched)  # type: ignore[attr-defined]
        env.reset(seed=0)
        lead = np.array([play_episode(env, learner) for _ in range(EPISODES)]) - returns(
            optimal, batched, 0, EPISODES
        )
        count = MOVES // mdp.horizon
        best, batching = returns(Rollout(env), env, 1, count), returns(optimal, batched, 1, count)
        # The batching plan's value is known, so only the difference from it need be sampled.
        gain = optimal.plan.value + (best - batching).mean() - planning.markov(mdp).value
        others = batching, *(returns(agent, env, 1, count) for agent in (MPC(env), learner))
        shares = [mean(100 + 100 * (each - best) / gain) for each in others]
        print(
            f"| {name} | {gain:.3g} | {' | '.join(shares)} | {mean(EPISODES * lead)} |", flush=True
        )


if __name__ == "__main__":
    main()
