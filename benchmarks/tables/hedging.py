"""`HedgedMPC` beside believing and ignoring the forecast, on the same worlds.

python -m benchmarks.tables.hedging
"""

from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.timings.precision import SUITE
from lookahead_gym.agents import MPC, HedgedMPC, OptimalMarkov
from lookahead_gym.bench.display.sheets import with_error
from lookahead_gym.bench.playing.ledger import Ledger
from lookahead_gym.bench.playing.together import follow_together
from lookahead_gym.envs.rules import rules_of

ERRORS = 0.1, 0.3, 0.6
EPISODES = 8192


def returns(kind: Any, name: str, episodes: int = EPISODES, **arguments: Any) -> np.ndarray:
    env: Any = gym.make(f"Lookahead/{name}-v0", protocol=kind.protocol, **arguments)
    agent, rules = kind(env), rules_of(env)
    return follow_together(
        lambda obs: agent.predict(obs)[0], rules, Ledger(rules, 0, episodes), False
    )


def estimate(values: np.ndarray) -> str:
    return with_error(values.mean(), values.std(ddof=1) / len(values) ** 0.5)


def main() -> None:
    print(
        f"| | {' | '.join(f'error {error}: over `MPC` | over none' for error in ERRORS)} "
        f"|\n{'|---' * 7}|"
    )
    for name in SUITE:
        blind, cells = returns(OptimalMarkov, name), []
        for error in ERRORS:
            hedged, naive = (returns(kind, name, forecast_error=error) for kind in (HedgedMPC, MPC))
            cells += [estimate(hedged - naive), estimate(hedged - blind)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
