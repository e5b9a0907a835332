"""A way to switch off each of the controller's heuristics, and inputs that drift or spike."""

import contextlib
import math
from unittest import mock

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.jobs import known_chain
from lookahead_gym import Interval, System, bench
from lookahead_gym.systems.control import planner
from lookahead_gym.systems.forecasting import cycles, forecaster, grid, regression, scenarios

FORESIGHT = planner.Planner._foresight
DRAW = forecaster.Forecaster.draw
SLOPES = regression.shrunk_slopes

OFF = {
    "scenarios persist": (planner.Planner, "_foresight", lambda *x: (0.0, FORESIGHT(*x)[1])),
    "seen persistence is capped": (planner, "_MOST_STAY", 1),
    "a plan's end has values": (planner.Planner, "_settled", lambda p, *_: [p.ending] * p.period),
    "listed systems get more scenarios": (planner, "_LISTED_WORK", 0),
    "the action is refined": (planner, "_ZOOMS", 0),
    "recent errors count more": (cycles, "_HALF_LIFE", math.inf),
    "recent periods count more in the fit": (cycles, "_MEMORY", math.inf),
    "amounts are on a log scale": (forecaster, "_AMOUNTS", ()),
    "spikes are damped": (forecaster, "_BEND", 1e4),
    "each step of the period has its slopes": (forecaster, "_MOST_SLOPES", 0),
    "their pooling is validated": (regression, "_POOLED", (32, 32)),
    "the latest deviations are regressors": (
        forecaster,
        "shrunk_slopes",
        lambda *x: 0 * SLOPES(*x),
    ),
    "scenarios stay in the range seen": (
        forecaster.Forecaster,
        "draw",
        lambda f, x, e, w, _, __, out: DRAW(f, x, e, w, -1e9, 1e9, out),
    ),
    "the base drifts": (scenarios, "SLOW", 1e-9),
    "days of the week differ": (
        scenarios,
        "ContinuingCycle",
        lambda p, week, drift: cycles.ContinuingCycle(p, p, drift),
    ),
    "the grid of inputs is widened": (grid.Grid, "widened", lambda own: own),
}


@contextlib.contextmanager
def without(heuristic):
    cycles.by_age.cache_clear()
    with mock.patch.object(*OFF[heuristic]):
        yield
    cycles.by_age.cache_clear()


def ar(rng, correlation, count):
    return lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], rng.normal(size=count))


def totals(system, values, frequency, first, notice, **options):
    """What the controller and perfect foresight earn from the step `first` on."""
    times = pd.date_range("2001-01-01", periods=len(values), freq=frequency)
    history = pd.DataFrame(values, times) if np.ndim(values) > 1 else pd.Series(values, times)
    own, perfect = bench.backtest(system, history, times[first], notice=notice, **options).rows
    return own["total"], perfect["total"]


KIOSK = System(lambda s, bake, sold: (0, 3 * min(bake, sold) - bake), [0], range(0, 200, 2))
BATTERY = known_chain.JOBS["battery"].system
DAILY = np.sin(np.arange(24 * 400) * 2 * np.pi / 24)


def growing_demand(rng):
    mean = 10 * np.exp(np.arange(600).clip(300) / 150 - 2)
    return totals(KIOSK, rng.poisson(mean), "D", 350, 0)


def demand_that_turns_persistent(rng):
    noise = np.append(rng.normal(size=2100), ar(rng, 0.9, 900))
    return totals(KIOSK, (100 + 20 * noise).round(), "D", 2600, 0)


def demand_that_swings_with_its_size(rng):
    mean = 25 * np.exp(1.2 * np.sin(np.arange(1000) / 25))
    return totals(KIOSK, (mean * rng.lognormal(0, 0.25, 1000)).round().clip(max=198), "D", 600, 0)


def demand_that_shifts(rng):
    return totals(
        KIOSK,
        rng.poisson(np.where(np.arange(700) < 400, 100, 30) + (np.arange(700) == 0)),
        "D",
        380,
        0,
    )


def demand_with_typing_errors(rng):
    """Centred on 0, so that it is no amount and gets no log scale."""
    values = 20 * ar(rng, 0.9, 700)
    values[:500][rng.random(500) < 0.02] = 5000
    kiosk = System(lambda s, guess, x: (0, -abs(guess - x)), [0], range(-60, 61, 2))
    return totals(kiosk, values, "D", 500, 0)


def prices_that_invert_at_weekends(rng):
    count = 24 * 7 * 16
    sign = np.where(np.arange(count) // 24 % 7 < 5, 1, -1)
    return totals(
        BATTERY, 60 + 20 * sign * DAILY[:count] + 5 * rng.normal(size=count), "h", 24 * 7 * 12, 1
    )


def demand_that_persists_on_some_days(rng):
    noise = rng.normal(size=(150, 7))
    noise[:, 1], noise[:, 3], noise[:, 5] = noise[:, 0], -noise[:, 2], noise[:, 4]
    return totals(KIOSK, (100 + 20 * noise.ravel()).round(), "D", 700, 0)


def goods_that_keep(rng):
    def day(stock, order, sold):
        if stock + order > 60:
            return None
        left = max(stock + order - sold, 0)
        return left, 3 * min(stock + order, sold) - order - 20 * (order > 0) - 0.01 * left

    return totals(System(day, range(61), range(0, 61, 5)), rng.poisson(0.7, 700), "D", 300, 0)


def any_amount_may_be_ordered(rng):
    kiosk = System(lambda s, bake, sold: (0, 3 * min(bake, sold) - bake), [0], Interval(0, 200))
    return totals(kiosk, 28.3 + 0.3 * rng.normal(size=300), "D", 200, 0)


def peak_hour(state, change, inputs):
    stored, peak = state
    load, is_new_month = inputs
    if not 0 <= stored + change <= 6:
        return None
    peak = 0 if is_new_month else peak
    bought = max(load + (change / 0.9 if change > 0 else change), 0.0)
    new_peak = min(max(peak, math.ceil(bought)), 11)
    return (stored + change, new_peak), -0.1 * bought - 15 * (new_peak - peak)


def monthly_demand_charge(rng):
    times = pd.date_range("2001-01-01", "2001-06-30", freq="h")
    load = rng.choice([2, 3, 8], len(times), p=[0.48, 0.48, 0.04])
    states = [(stored, peak) for stored in range(7) for peak in range(12)]
    inputs = np.column_stack([load, (times.day == 1) & (times.hour == 0)])
    system = System(peak_hour, states, range(-2, 3), (6, 0))
    return totals(system, inputs, "h", 24 * 120, [1, 48], column=[0, 1])


def chain(name, correlation, rng):
    """What is lost against the exact optimum, as a share of its shortfall; and its own 0."""
    job = known_chain.JOBS[name]
    ratio = known_chain.shortfall_ratio(job._replace(played=job.played // 2), correlation, rng)
    return 1 - ratio, 0


def persistent_inflow(rng):
    return chain("reservoir", 0.9, rng)


def persistent_prices(rng):
    return chain("battery", 0.9, rng)
