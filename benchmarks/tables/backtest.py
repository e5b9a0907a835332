"""What a battery earns on the held-out days of real markets, beside a plain regression.

python -m benchmarks.tables.backtest FOLDER

FOLDER holds the three price files that docs/results.md names.
"""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.peers.regression import Regression
from lookahead_gym.agents import MPC, OptimalMarkov, ScenarioMPC

LENGTHS = (1, 2, 4)
AREAS = ("DK1", "DK2", "DE", "NO2", "SE3", "SE4", "SYSTEM")
NORD_POOL = {"prices": "nordpool_prices_and_forecasts.csv", "price_column": "price"}
MARKETS: dict[str, dict[str, Any]] = {
    **{
        area: {
            "prices": "energinet_Elspotprices_2024.csv",
            "price_column": "SpotPriceEUR",
            "where": f"PriceArea={area}",
        }
        for area in AREAS
    },
    "AEMO SA1": {"prices": "aemo_PRICE_AND_DEMAND_202407_SA1.csv"},
    "Nord Pool": NORD_POOL,
}


def earnings(
    market: dict[str, Any], kind: Callable[..., Any], lookahead: int, **arguments: Any
) -> np.ndarray:
    """By held-out day."""
    protocol = getattr(kind, "protocol", "rolling")
    env: Any = gym.make(
        "Lookahead/Battery-v0",
        replay=True,
        lookahead=lookahead,
        protocol=protocol,
        observe_inputs=True,
        **market,
    )
    agent, earned = kind(env, **arguments), np.zeros(len(env.days))
    for day in range(len(earned)):
        obs, terminated = env.reset(options={"day": day})[0], False
        while not terminated:
            obs, reward, terminated, _, _ = env.step(agent.act(obs))
            earned[day] += reward
    return earned


def with_error(days: np.ndarray) -> str:
    return f"{days.mean():.2f} ± {days.std(ddof=1) / len(days) ** 0.5:.2f}"


def exact_lookahead(folder: Path) -> None:
    kinds: dict[str, Callable[..., Any]] = {
        "`ScenarioMPC`": ScenarioMPC,
        "regression": Regression,
        "`MPC`": MPC,
    }
    print(
        "| market | days | no lookahead | "
        f"{' | '.join(f'{name}, ℓ = 1, 2, 4' for name in kinds)} |\n{'|---' * 6}|"
    )
    shares = []

    def show(name: str, days: Any, row: np.ndarray) -> None:
        cells = [
            ", ".join(f"{each:.1f}" for each in part) for part in row[1:].reshape(len(kinds), -1)
        ]
        print(f"| {name} | {days} | {row[0]:.1f} | {' | '.join(cells)} |", flush=True)

    for name, market in MARKETS.items():
        market = market | {"prices": folder / market["prices"]}
        perfect = earnings(market, MPC, 24, terminal_values="zero")
        row = [
            earnings(market, OptimalMarkov, 1),
            *(earnings(market, kind, n) for kind in kinds.values() for n in LENGTHS),
        ]
        shares.append(100 * np.sum(row, axis=1) / perfect.sum())
        show(name, len(perfect), shares[-1])
    show("mean", "", np.mean(shares, axis=0))


def real_forecasts(folder: Path) -> None:
    exact = NORD_POOL | {"prices": folder / NORD_POOL["prices"]}
    market = exact | {"forecast_column": "forecast"}
    believed = earnings(market, MPC, 24, terminal_values="zero")
    rows = {
        "perfect foresight": earnings(exact, MPC, 24, terminal_values="zero"),
        "`ScenarioMPC`": earnings(market, ScenarioMPC, 24),
        "believing the forecast": believed,
        "each hour's mean price": earnings(exact | {"levels": 1}, OptimalMarkov, 1),
    }
    print("\n| | a day | minus believing it |\n|---|---|---|")
    for name, earned in rows.items():
        print(f"| {name} | {earned.mean():.2f} | {with_error(earned - believed)} |")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.filterwarnings("ignore", ".*incomplete day")
    exact_lookahead(folder)
    real_forecasts(folder)


if __name__ == "__main__":
    main()
