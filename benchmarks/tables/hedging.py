"""`HedgedMPC` beside believing and ignoring the forecast, on common random numbers.

python -m benchmarks.tables.hedging
"""

from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.suite import FINITE
from lookahead_gym.agents import MPC, HedgedMPC, OptimalMarkov
from lookahead_gym.bench.display.text_tables import with_error
from lookahead_gym.bench.playing.run_log import RunLog
from lookahead_gym.bench.playing.vectorized import play_vectorized
from lookahead_gym.envs.config import config_of

ERROR = 0.3
EPISODES = 8192


def returns(kind: Any, name: str, episodes: int = EPISODES, **arguments: Any) -> np.ndarray:
    env: Any = gym.make(f"Lookahead/{name}-v0", protocol=kind.protocol, **arguments)
    agent, config = kind(env), config_of(env)
    return play_vectorized(
        lambda obs: agent.predict(obs)[0], config, RunLog(config, 0, episodes), False
    )


def estimate(values: np.ndarray) -> str:
    return with_error(values.mean(), values.std(ddof=1) / len(values) ** 0.5)


def main() -> None:
    print("| | over believing | over ignoring |\n|---|---|---|")
    for name in FINITE:
        hedged, naive = (returns(kind, name, forecast_error=ERROR) for kind in (HedgedMPC, MPC))
        ignoring = returns(OptimalMarkov, name)
        print(
            f"| {name} | {estimate(hedged - naive)} | {estimate(hedged - ignoring)} |", flush=True
        )


if __name__ == "__main__":
    main()
