"""`FittedSearch` on problems that users write: four inventories, and storage at real prices.

OMP_NUM_THREADS=1 python -m benchmarks.tables.fitted_elsewhere FOLDER [--workers N]

FOLDER holds Energinet's prices, which docs/results.md names. Finished runs are kept in
results/stored, so the same command resumes.
"""

import itertools
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

from benchmarks import own_problems
from benchmarks.fitted_runs import SEEDS, episodes_of, mean_return, parser_for, run_all, trained
from benchmarks.own_problems import PriceStorage
from benchmarks.stored import stored
from benchmarks.tables.exogenous import interval
from lookahead_gym import ExogenousMDP
from lookahead_gym.agents import SamplingMPC

# Each problem, and its published optimal reward per period.
INVENTORIES = {
    "lost sales": (own_problems.LostDemand, -4.73),
    "backorders": (own_problems.WaitingDemand, -35.022),
    "dual sourcing": (own_problems.TwoSuppliers, -24.30),
    "perishables": (own_problems.ShortLife, 2.22),
}
PERIODS = 50_000  # of each seed's evaluation
STORAGE_LOOKAHEADS = 1, 4, 8
TRAINING_DAYS = 245  # which leaves 17 whole weeks


def custom(mdp: ExogenousMDP, lookahead: int = 1, **arguments: Any) -> gym.Env:
    arguments |= {"mdp": mdp, "lookahead": lookahead, "protocol": "rolling"}
    return gym.make("Lookahead/Custom-v0", **arguments)


@stored
def inventory(name: str, seed: int) -> dict[str, float]:
    problem, _ = INVENTORIES[name]
    agent, seconds = trained(custom(problem()), seed)
    env = custom(problem(), episode_length=PERIODS)
    earned = mean_return(env, agent.predict_one, episodes_of(seed, 1))
    return {"reward": earned / PERIODS, "seconds": seconds}


def split_prices(folder: str) -> tuple[np.ndarray, np.ndarray]:
    """DK1's hours to train on, and ``[weeks, 168]`` later ones."""
    table = pd.read_csv(Path(folder) / "energinet_Elspotprices_2024.csv", sep=";", decimal=",")
    prices = table[table["PriceArea"] == "DK1"].sort_values("HourUTC")["SpotPriceEUR"].to_numpy()
    early, late = np.split(prices, [24 * TRAINING_DAYS])
    return early, late[: len(late) // 168 * 168].reshape(-1, 168)


@stored
def storage(folder: str, lookahead: int, seed: int) -> dict[str, list[float]]:
    """Each policy's earnings in each later week."""
    early, weeks = split_prices(folder)
    env = custom(PriceStorage(early), lookahead)
    agent, _ = trained(env, seed)

    def search_with(price: float | None) -> SamplingMPC:
        """It values the stock at this price, or else at the last one shown."""

        def value(states: np.ndarray, last_input: float = 0.0) -> np.ndarray:
            return PriceStorage.efficiency * (last_input if price is None else price) * states[:, 0]

        return SamplingMPC(env, value, discount=1, seed=seed)

    policies = {
        "`FittedSearch`": agent.predict_one,
        "no values": search_with(0.0).act,
        "stock at the mean price": search_with(early.mean()).act,
        "at the last price shown": search_with(None).act,
    }
    envs = [custom(PriceStorage(week), lookahead) for week in weeks]
    return {
        name: [mean_return(each, policy, range(1)) for each in envs]
        for name, policy in policies.items()
    }


def hindsight(prices: np.ndarray) -> float:
    """The most that a week can earn. Some best plan moves whole MWh."""
    states = np.repeat(np.arange(5.0), 3)[:, None]
    actions = np.tile([-1.0, 0.0, 1.0], 5)[:, None]
    values = np.zeros(5)
    for price in prices[::-1]:
        after, rewards, _ = PriceStorage(prices).step(states, actions, np.full(15, price))
        values = (rewards + values[after[:, 0].astype(int)]).reshape(5, 3).max(axis=1)
    return float(values[0])


def print_inventories() -> None:
    print("| problem | optimum | `FittedSearch` | its gap, % | worst seed's | seconds |")
    print("|---" * 6 + "|")
    for name, (_, optimum) in INVENTORIES.items():
        runs = [inventory(name, seed) for seed in SEEDS]
        rewards = np.array([run["reward"] for run in runs])
        gaps = 100 * (optimum - rewards) / abs(optimum)
        cells = f"{interval(np.abs(rewards), 2)} | {interval(gaps, 1)} | {gaps.max():.1f}"
        print(f"| {name} | {abs(optimum):.2f} | {cells} | {max(r['seconds'] for r in runs):.0f} |")


def print_storage(folder: str) -> None:
    most = np.mean([hindsight(week) for week in split_prices(folder)[1]])
    print(f"\nWith hindsight a week earns {most:,.0f} euros. In percent of that:\n")
    names = list(storage(folder, 1, 0))
    print(f"| ℓ | {' | '.join(names)} | its lead over the best, by week |\n" + "|---" * 6 + "|")
    for lookahead in STORAGE_LOOKAHEADS:
        runs = [storage(folder, lookahead, seed) for seed in SEEDS]
        shares = [100 * np.array([run[name] for run in runs]) / most for name in names]
        cells = [interval(each.mean(axis=1), 1) for each in shares]
        lead = shares[0] - max(shares[1:], key=np.mean)
        print(f"| {lookahead} | {' | '.join(cells)} | {interval(lead.mean(axis=0), 1)} |")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("folder")
    options = parser.parse_args()
    run_all(inventory, itertools.product(INVENTORIES, SEEDS), options.workers)
    run_all(
        storage, itertools.product([options.folder], STORAGE_LOOKAHEADS, SEEDS), options.workers
    )
    print_inventories()
    print_storage(options.folder)


if __name__ == "__main__":
    main()
