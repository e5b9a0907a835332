"""Invented inputs that drift, persist or spike, each with a system for the controller to run."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.jobs import known_chain
from lookahead_gym import Interval, System, bench

Totals = tuple[float, float]  # what the controller earns, and what the best policy does


def ar(rng: np.random.Generator, correlation: float, count: int) -> np.ndarray:
    return lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], rng.normal(size=count))


def totals(
    system: System,
    values: np.ndarray,
    frequency: str,
    first: int,
    notice: int | list[int],
    **options: Any,
) -> Totals:
    """What the controller and perfect foresight earn from the step `first` on."""
    times = pd.date_range("2001-01-01", periods=len(values), freq=frequency)
    history = pd.DataFrame(values, times) if np.ndim(values) > 1 else pd.Series(values, times)
    controller, perfect = bench.backtest(
        system, history, times[first], notice=notice, **options
    ).rows
    return controller["total"], perfect["total"]


KIOSK = System(lambda s, bake, sold: (0, 3 * min(bake, sold) - bake), [0], range(0, 200, 2))
BATTERY = known_chain.JOBS["battery"].system
DAILY = np.sin(np.arange(24 * 400) * 2 * np.pi / 24)


def growing_demand(rng: np.random.Generator) -> Totals:
    mean = 10 * np.exp(np.arange(600).clip(300) / 150 - 2)
    return totals(KIOSK, rng.poisson(mean), "D", 350, 0)


def demand_that_turns_persistent(rng: np.random.Generator) -> Totals:
    noise = np.append(rng.normal(size=2100), ar(rng, 0.9, 900))
    return totals(KIOSK, (100 + 20 * noise).round(), "D", 2600, 0)


def demand_that_swings_with_its_size(rng: np.random.Generator) -> Totals:
    mean = 25 * np.exp(1.2 * np.sin(np.arange(1000) / 25))
    return totals(KIOSK, (mean * rng.lognormal(0, 0.25, 1000)).round().clip(max=198), "D", 600, 0)


def demand_that_shifts(rng: np.random.Generator) -> Totals:
    return totals(
        KIOSK,
        rng.poisson(np.where(np.arange(700) < 400, 100, 30) + (np.arange(700) == 0)),
        "D",
        380,
        0,
    )


def demand_with_typing_errors(rng: np.random.Generator) -> Totals:
    """Centred on 0, so that it is no amount and gets no log scale."""
    values = 20 * ar(rng, 0.9, 700)
    values[:500][rng.random(500) < 0.02] = 5000
    kiosk = System(lambda s, guess, x: (0, -abs(guess - x)), [0], range(-60, 61, 2))
    return totals(kiosk, values, "D", 500, 0)


def prices_that_invert_at_weekends(rng: np.random.Generator) -> Totals:
    count = 24 * 7 * 16
    sign = np.where(np.arange(count) // 24 % 7 < 5, 1, -1)
    return totals(
        BATTERY, 60 + 20 * sign * DAILY[:count] + 5 * rng.normal(size=count), "h", 24 * 7 * 12, 1
    )


def demand_that_persists_on_some_days(rng: np.random.Generator) -> Totals:
    noise = rng.normal(size=(150, 7))
    noise[:, 1], noise[:, 3], noise[:, 5] = noise[:, 0], -noise[:, 2], noise[:, 4]
    return totals(KIOSK, (100 + 20 * noise.ravel()).round(), "D", 700, 0)


def goods_that_keep(rng: np.random.Generator) -> Totals:
    def day(stock: int, order: int, sold: int) -> tuple[int, float] | None:
        if stock + order > 60:
            return None
        left = max(stock + order - sold, 0)
        return left, 3 * min(stock + order, sold) - order - 20 * (order > 0) - 0.01 * left

    return totals(System(day, range(61), range(0, 61, 5)), rng.poisson(0.7, 700), "D", 300, 0)


def any_amount_may_be_ordered(rng: np.random.Generator) -> Totals:
    kiosk = System(lambda s, bake, sold: (0, 3 * min(bake, sold) - bake), [0], Interval(0, 200))
    return totals(kiosk, 28.3 + 0.3 * rng.normal(size=300), "D", 200, 0)


def peak_hour(
    state: tuple[int, int], change: int, inputs: tuple[float, float]
) -> tuple[tuple[int, int], float] | None:
    stored, peak = state
    load, is_new_month = inputs
    if not 0 <= stored + change <= 6:
        return None
    peak = 0 if is_new_month else peak
    bought = max(load + (change / 0.9 if change > 0 else change), 0.0)
    new_peak = min(max(peak, math.ceil(bought)), 11)
    return (stored + change, new_peak), -0.1 * bought - 15 * (new_peak - peak)


def monthly_demand_charge(rng: np.random.Generator) -> Totals:
    times = pd.date_range("2001-01-01", "2001-06-30", freq="h")
    load = rng.choice([2, 3, 8], len(times), p=[0.48, 0.48, 0.04])
    states = [(stored, peak) for stored in range(7) for peak in range(12)]
    inputs = np.column_stack([load, (times.day == 1) & (times.hour == 0)])
    system = System(peak_hour, states, range(-2, 3), (6, 0))
    return totals(system, inputs, "h", 24 * 120, [1, 48], column=[0, 1])


def chain(name: str, correlation: float, rng: np.random.Generator) -> Totals:
    """What is lost against the exact optimum, as a share of its shortfall; and its own 0."""
    job = known_chain.JOBS[name]
    ratio = known_chain.shortfall_ratio(job._replace(played=job.played // 2), correlation, rng)
    return 1 - ratio, 0


def persistent_inflow(rng: np.random.Generator) -> Totals:
    return chain("reservoir", 0.9, rng)


def persistent_prices(rng: np.random.Generator) -> Totals:
    return chain("battery", 0.9, rng)
