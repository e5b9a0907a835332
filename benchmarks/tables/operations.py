"""Five operations on real data, each beside the best baseline.

python -m benchmarks.tables.operations FOLDER [--tuning]

FOLDER holds the files that docs/results.md names. The controller's settings were chosen on the
series of --tuning, which end where the reported runs start.
"""

import argparse
import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.jobs import home
from benchmarks.jobs.bakery import bakery
from benchmarks.jobs.grid_battery import grid_battery
from benchmarks.jobs.job import Job, first_played
from benchmarks.jobs.reservoir import reservoir
from benchmarks.jobs.shop import shop
from lookahead_gym import bench, read_prices


def prices(folder: Path, area: str) -> pd.Series:
    if area == "Nord Pool":
        found = read_prices(folder / "nordpool_prices_and_forecasts.csv", "price").prices
    else:
        path = folder / "energinet_Elspotprices_2024.csv"
        found = read_prices(path, "SpotPriceEUR", where={"PriceArea": area}).prices
    return pd.Series(found, pd.date_range("2024-01-01", periods=len(found), freq="h"), name="price")


def dated(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, index_col=0, parse_dates=True, date_format="mixed")


def jobs(folder: Path, tuning: bool) -> dict[str, dict[str, Callable[[], Job]]]:
    def part(history: Any) -> Any:
        return history[: first_played(history)] if tuning else history

    sales, meter = (
        dated(folder / "pharmacy_salesdaily.csv"),
        dated(folder / "solarhome_2011-2012.csv"),
    )
    flow = dated(folder / "feather_monthly_flow.csv")["FNF_AF"]
    groups = dated(folder / "bakery_kiel_long.csv")
    takings = groups[groups["Warengruppe"] == 2]["Umsatz"].asfreq("D", fill_value=0) / 50
    demands = {
        name: sales[name]
        for name in (("N05B", "M01AB", "R06") if tuning else ("N05B", "N02BA", "R03"))
    }
    demands["bakery"] = takings
    homes = {"DK1": 0, "SE3": 120} if tuning else {"DK1": 0, "DE": 180}
    sizes = [(0.8, 0.75), (0.4, 0.6), (2.0, 0.9)]
    areas = ("DK1", "SE3", "NO2") if tuning else ("DK1", "DK2", "DE", "SE4", "Nord Pool")
    return {
        "shop": {name: functools.partial(shop, part(each)) for name, each in demands.items()},
        "bakery": {"Kiel": functools.partial(bakery, part(dated(folder / "bakery_kiel_days.csv")))},
        "home": {
            area: functools.partial(
                home.home, part(home.history(meter, prices(folder, area), shift))
            )
            for area, shift in homes.items()
        },
        "reservoir": {
            f"{size[0]:g} years": functools.partial(reservoir, part(flow), *size) for size in sizes
        },
        "grid battery": {
            area: functools.partial(grid_battery, part(prices(folder, area))) for area in areas
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tuning", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(
        "| job | series | best baseline | its total | our lead | of its shortfall |\n"
        + "|---" * 6
        + "|"
    )
    means = []
    for kind, cases in jobs(options.folder, options.tuning).items():
        shares = []
        for name, make in cases.items():
            system, history, first, baselines, settings = make()
            _, *rows, perfect = bench.backtest(
                system, history, history.index[first], baselines, **settings
            ).rows
            best = max(rows, key=lambda row: row["total"])
            shares.append(best["lead"] / (perfect["total"] - best["total"]))
            lead = f"{best['lead']:.4g} ± {best['lead_ci95']:.2g}"
            print(
                f"| {kind} | {name} | {best['policy']} | {best['total']:.5g} | {lead} | "
                f"{shares[-1]:.0%} |",
                flush=True,
            )
        means.append(np.mean(shares))
    print(
        f"\nBy job: {', '.join(f'{mean:.0%}' for mean in means)}. Their mean: {np.mean(means):.0%}."
    )


if __name__ == "__main__":
    main()
