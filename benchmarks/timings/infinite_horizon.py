"""Infinite-horizon problems and a year's back-test, each beside a peer in the same run.

pip install mdpsolver quantecon
python -m benchmarks.timings.infinite_horizon FOLDER

FOLDER holds the files that docs/results.md names.
"""

import argparse
import functools
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.jobs import home
from benchmarks.peers.solvers import mdpsolver_seconds, quantecon_seconds
from benchmarks.tables.classics import model
from benchmarks.tables.operations import dated, prices
from benchmarks.timings.timing import seconds
from lookahead_gym import Interval, System, bench, planning
from lookahead_gym.planning.induction import exact_tolerance
from lookahead_gym.systems.dynamics.step_function import dynamics_of


def show(work: str, peer: str, ours: float, theirs: float) -> None:
    print(f"| {work} | {peer} | {ours:.3g} s | {theirs:.3g} s | {theirs / ours:.3g} |", flush=True)


def lost_sales() -> None:
    for lookahead, lead_time, discount in ((0, 4, 1), (0, 4, 0.99), (1, 3, 1), (2, 2, 1)):
        mdp = model("LostSales", max(lookahead, 1), lead_time=lead_time, discount=discount)
        solve: Any = functools.partial(planning.optimal_rolling, mdp, lookahead)
        (ours,) = seconds(solve if lookahead else functools.partial(planning.markov, mdp))
        work = f"lost sales, ℓ = {lookahead}, lead time {lead_time}" + ", discounted" * (
            discount < 1
        )
        tolerance = 2 * exact_tolerance(mdp)  # theirs is on the span, and ours on half of it
        show(work, "mdpsolver", ours, mdpsolver_seconds(mdp, lookahead, tolerance))
        if discount < 1:
            show(work, "QuantEcon", ours, quantecon_seconds(mdp, tolerance))


def tabulating() -> None:
    def day(stock: int, order: int, demand: int) -> tuple[int, float]:
        sold = min(stock + order, demand)
        left = min(stock + order - sold, 999)
        return left, 4 * sold - order - 3 * (order > 0) - 0.5 * left

    dynamics, times = dynamics_of(System(day, range(1000), range(100))), []
    for calls in (0, -np.inf):  # the second is as if it could not be compiled
        start, dynamics._calls = time.perf_counter(), calls
        dynamics.outcomes(list(range(100)), np.zeros(100, int))
        times.append(time.perf_counter() - start)
    show("tabulating 10 million outcomes, with compiling", "the Python loop", *times)


def a_year_at_home(folder: Path) -> None:
    year = home.history(dated(folder / "solarhome_2011-2012.csv"), prices(folder, "DK1"))
    inputs = pd.concat([year, year]).set_axis(
        pd.date_range("2023-01-01", periods=2 * len(year), freq="h")
    )
    system = System(home.hour, Interval(0, home.CAPACITY), Interval(-home.POWER, home.POWER))
    plan, spent = home.RollingPlan(36), []

    def timed(*arguments: Any) -> float:
        start = time.perf_counter()
        action = plan(*arguments)
        spent.append(time.perf_counter() - start)
        return action

    settings: Any = {
        "start": inputs.index[len(year)],
        "column": list(inputs),
        "notice": home.NOTICE,
    }
    bench.backtest(system, inputs, against=timed, **settings)
    start = time.perf_counter()
    bench.backtest(system, inputs, **settings)
    ours = time.perf_counter() - start
    show(
        "a year of the home: fit, compiling and perfect foresight too",
        "SciPy's LP",
        ours,
        sum(spent),
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    print("| work | peer | ours | theirs | speed-up |\n" + "|---" * 5 + "|")
    lost_sales()
    tabulating()
    a_year_at_home(folder)


if __name__ == "__main__":
    main()
