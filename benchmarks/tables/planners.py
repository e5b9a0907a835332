"""The rolling optimum over the suite, or bounds on it, and each agent's share of it.

python -m benchmarks.tables.planners [PROBLEM]...
"""

import sys
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.suite import FINITE
from lookahead_gym import planning
from lookahead_gym._base.limits import TooLargeError
from lookahead_gym.agents import MPC, FixedBatching, ModelLearner, OptimalABP, Rollout
from lookahead_gym.bench.display.text_tables import with_error
from lookahead_gym.bench.playing.run_log import RunLog
from lookahead_gym.bench.playing.vectorized import play_vectorized
from lookahead_gym.envs.config import config_of
from lookahead_gym.toolkit.episodes import final_policy

EPISODES = 1000  # of learning
STEPS = 400_000  # of evaluation
COLUMNS = (
    *("no lookahead", "rolling optimum"),
    *("`FixedBatching`", "`OptimalABP`", "`MPC`", "`Rollout`", "`ModelLearner`"),
    "the largest error of a share",
)


def returns(agent: Any, env: Any, seed: int, episodes: int) -> np.ndarray:
    ledger = RunLog(config_of(env), seed, episodes)
    return play_vectorized(final_policy(agent), config_of(env), ledger, False)


def stderr(values: np.ndarray) -> float:
    return values.std(ddof=1) / len(values) ** 0.5


def rolling_optimum(mdp: Any, lookahead: int) -> tuple[str, float]:
    """The table's entry, and the optimum itself or else its upper bound."""
    try:
        value = planning.optimal_rolling(mdp, lookahead).value
    except TooLargeError:
        bounds = planning.rolling_bounds(mdp, lookahead)
        sides = [with_error(side.value, side.stderr) for side in (bounds.lower, bounds.upper)]
        return " to ".join(sides), bounds.upper.value
    return f"{value:.6g}", value


def row(name: str) -> list[str]:
    rolling: Any = gym.make(f"Lookahead/{name}-v0", protocol="rolling")
    batched, mdp = gym.make(f"Lookahead/{name}-v0"), rolling.mdp
    markov = planning.markov(mdp).value
    optimum, ceiling = rolling_optimum(mdp, rolling.lookahead)
    percent = 100 / (ceiling - markov)

    learner, optimal = ModelLearner(rolling, seed=0), OptimalABP(batched)
    learner.learn(rolling, EPISODES)

    players: list[tuple[Any, Any]] = [(FixedBatching(batched), batched), (optimal, batched)]
    players += [(agent, rolling) for agent in (MPC(rolling), Rollout(rolling), learner)]
    played = [returns(agent, env, 1, STEPS // mdp.horizon) for agent, env in players]
    # The batching plan's value is known, so only the difference from it need be sampled.
    shares = [percent * (optimal.plan.value - markov + each - played[1]) for each in played]
    return [
        f"{markov:.4g}",
        optimum,
        *(f"{each.mean():z.1f}" for each in shares),
        f"{max(map(stderr, shares)):.1f}",
    ]


def main() -> None:
    print(f"| | {' | '.join(COLUMNS)} |\n{'|---' * (len(COLUMNS) + 1)}|")
    for name in sys.argv[1:] or FINITE:
        print(f"| {name} | {' | '.join(row(name))} |", flush=True)


if __name__ == "__main__":
    main()
