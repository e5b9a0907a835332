"""The operations classics: published optima beside ours, and what lookahead is worth in each.

python -m benchmarks.tables.classics
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from lookahead_gym import System, TabularMDP, planning
from lookahead_gym.agents import MPC, OptimalRolling
from lookahead_gym.bench.display.text_tables import with_error

_SOURCES = {
    "LostSales": "Zipkin (2008)",
    "Backorders": "Zheng and Federgruen (1991)",
    "DualSourcing": "Böttcher, Asikis and Fragkos (2023)",
    "Perishables": "Hendrix and others (2019)",
}
_SAMPLES = 2048
WANG_AND_TOKTAY = 420.1955945, 377.8074147, 343.8368713  # at ℓ = 0, 1 and 2


class Published(NamedTuple):
    """A cost without lookahead, as printed; for perishables, minus the profit."""

    name: str
    arguments: dict[str, Any]
    cost: str


def published() -> Iterator[Published]:
    lost = {
        ("poisson", 4): "4.04 4.40 4.60 4.73",
        ("poisson", 9): "5.44 6.09 6.53 6.84",
        ("geometric", 4): "9.82 10.24 10.47",
        ("geometric", 9): "14.51 15.50 16.14",
    }
    for (demand, penalty), costs in lost.items():
        for lead, cost in enumerate(costs.split(), 1):
            yield Published(
                "LostSales", {"demand": demand, "penalty": penalty, "lead_time": lead}, cost
            )
    for mean, cost in {
        10: "35.022",
        15: "42.698",
        21: "50.406",
        30: "57.819",
        65: "78.518",
    }.items():
        yield Published("Backorders", {"mean_demand": mean}, cost)
    for penalty, costs in {
        95: "16.77 19.73 22.82 24.30 25.02",
        495: "16.77 19.73 23.07 24.34 25.04",
    }.items():
        cases = zip((2, 2, 2, 3, 4), (5, 10, 20, 20, 20), costs.split(), strict=True)
        for lead, express, cost in cases:
            yield Published(
                "DualSourcing",
                {"lead_time": lead, "express_cost": express, "penalty": penalty},
                cost,
            )
    yield Published("Perishables", {}, "-2.22")


def model(name: str, lookahead: int = 1, **arguments: Any) -> TabularMDP:
    env: Any = gym.make(f"Lookahead/{name}-v0", lookahead=lookahead, **arguments)
    return env.unwrapped.mdp


def advance_orders(lookahead: int) -> float:
    """Wang and Toktay's twelve periods, whose customers order `lookahead` periods ahead."""
    from scipy import stats

    def period(stock: int, order: int, demand: int) -> tuple[int, float] | None:
        left = stock + order - demand
        return (
            None
            if stock + order > 70
            else (max(left, -40), -max(left, -9 * left) - 100 * (order > 0))
        )

    demands = [{0: 1}] * lookahead + [stats.poisson(6)] * (12 - lookahead)
    mdp = System(period, range(-40, 71), range(111), initial=0).mdp(demands)
    return -(planning.optimal_rolling(mdp, lookahead) if lookahead else planning.markov(mdp)).value


def mpc_cost(name: str, lookahead: int, copies: int = 32, steps: int = 600) -> str:
    """The optimum's cost, plus what MPC loses against it on common random numbers."""
    earned = []
    for kind in (MPC, OptimalRolling):
        envs: Any = gym.make_vec(
            f"Lookahead/{name}-v0",
            copies,
            lookahead=lookahead,
            protocol="rolling",
            episode_length=steps,
        )
        agent: Any = MPC(envs, samples=_SAMPLES) if kind is MPC else kind(envs)
        obs, paid = envs.reset(seed=0)[0], np.empty((steps, copies))
        for step in range(steps):
            obs, paid[step], *_ = envs.step(agent.predict(obs)[0])
        earned.append(paid[50:].mean(axis=0))
    lost = earned[1] - earned[0]
    error = lost.std(ddof=1) / math.sqrt(copies)
    cost = lost.mean() - agent.value
    return with_error(cost, error) if error > 1e-5 else f"{cost:z.4f}"


def main() -> None:
    print("| problem | arguments | source | published | ours |\n" + "|---" * 5 + "|")
    for name, arguments, cost in published():
        listed = ", ".join(f"{key}={value}" for key, value in arguments.items())
        ours = -planning.markov(model(name, **arguments)).value
        print(f"| {name} | {listed} | {_SOURCES[name]} | {cost} | {ours:.4f} |", flush=True)
    for lookahead, figure in enumerate(WANG_AND_TOKTAY):
        print(
            f"| twelve periods | ℓ={lookahead} | Wang and Toktay (2008) | {figure} | "
            f"{advance_orders(lookahead):.7f} |"
        )

    print("\n| cost per period | ℓ | optimum | `MPC` |\n" + "|---" * 4 + "|")
    for name in _SOURCES:
        print(f"| {name} | 0 | {-planning.markov(model(name)).value:.4f} | |")
        for lookahead in (1, 2, 3):
            best = -planning.optimal_rolling(model(name, lookahead), lookahead).value
            print(f"| | {lookahead} | {best:z.4f} | {mpc_cost(name, lookahead)} |", flush=True)


if __name__ == "__main__":
    main()
