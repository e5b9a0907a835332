"""What each planning agent earns on the held-out days of a price file.

python benchmarks/backtest.py PRICES.csv
"""

import argparse
from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym.agents import MPC, FixedBatching, OptimalABP, OptimalMarkov, Rollout


def earnings(prices: str, kind: Any, lookahead: int = 4, **arguments: Any) -> np.ndarray:
    """By held-out day."""
    env: Any = gym.make(
        "Lookahead/Battery-v0",
        prices=prices,
        replay=True,
        lookahead=lookahead,
        protocol=kind.protocol,
    )
    agent, earned = kind(env, seed=0, **arguments), np.zeros(len(env.days))
    for day in range(len(earned)):
        obs, terminated = env.reset(options={"day": day})[0], False
        while not terminated:
            obs, reward, terminated, _, _ = env.step(agent.act(obs))
            earned[day] += reward
    return earned


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices")
    prices = parser.parse_args().prices
    perfect = earnings(prices, MPC, lookahead=24, terminal_values="zero")
    rows = {
        "perfect foresight": perfect,
        "`Rollout`": earnings(prices, Rollout),
        "`MPC`": earnings(prices, MPC),
        "`OptimalABP`": earnings(prices, OptimalABP),
        "`FixedBatching`": earnings(prices, FixedBatching),
        "`OptimalMarkov`": earnings(prices, OptimalMarkov),
    }
    print(f"{len(perfect)} held-out days\n")
    print("| agent | earned a day | share of perfect foresight | minus `OptimalABP` |")
    print("|---|---|---|---|")
    for name, earned in rows.items():
        gain = earned - rows["`OptimalABP`"]
        paired = f"{gain.mean():.0f} ± {gain.std(ddof=1) / len(gain) ** 0.5:.0f}"
        print(f"| {name} | {earned.mean():.2f} | {earned.sum() / perfect.sum():.1%} | {paired} |")


if __name__ == "__main__":
    main()
