"""A home battery with solar, a fee on imports, and prices published at 13:00."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.jobs.job import Job, first_played
from lookahead_gym import Interval, System

CAPACITY, POWER, ONE_WAY, FEE = 8.0, 3.0, 0.95, 0.15  # kWh, kW, the share kept, and per kWh bought
SOLAR = 4  # times the real home's panels
NOTICE = {"load": 1, "solar": 1, "price": "13:00"}
_FORTNIGHT = 14 * 24


def hour(stored: float, change: float, inputs: tuple[float, float, float]) -> tuple[float, float]:
    load, solar, price = inputs
    after = min(max(stored + change, 0.0), CAPACITY)
    gained = after - stored
    bought = load - solar + max(gained / ONE_WAY, gained * ONE_WAY)
    return after, -price * bought - FEE * max(bought, 0.0)


def self_consumption(stored: float, time: Any, forecast: Any, past: Any) -> float:
    spare = forecast["solar"][0] - forecast["load"][0]
    return min(max(min(spare * ONE_WAY, spare / ONE_WAY), -POWER), POWER)


class RollingPlan:
    """A linear programme over `hours`, on the last two weeks' means where nothing is known."""

    def __init__(self, hours: int) -> None:
        eye, zero = sparse.eye(hours), sparse.csr_array((hours, hours))
        # The variables are each hour's charge, discharge, import and energy stored.
        self._hours = hours
        self._balance = sparse.hstack([-eye, eye, zero, eye - sparse.eye(hours, k=-1)]).tocsc()
        self._meter = sparse.hstack([eye / ONE_WAY, -eye * ONE_WAY, -eye, zero]).tocsc()
        self._bounds = np.array([[0, top] for top in (POWER, POWER, np.inf, CAPACITY)]).repeat(
            hours, 0
        )

    def __call__(self, stored: float, time: Any, forecast: Any, past: Any) -> float:
        means = past.to_numpy()[-_FORTNIGHT:].reshape(-1, 24, 3).mean(axis=0)
        load, solar, price = expected = np.resize(means, (self._hours, 3)).T
        for row, known in zip(expected, forecast.values(), strict=True):
            row[: len(known)] = known[: self._hours]
        cost = np.concatenate(
            [price / ONE_WAY, -price * ONE_WAY, np.full(len(price), FEE), 0 * price]
        )
        start = np.append(stored, np.zeros(self._hours - 1))
        plan = linprog(cost, self._meter, solar - load, self._balance, start, self._bounds).x
        return float(np.clip(plan[0] - plan[self._hours], -POWER, POWER))


def history(meter: pd.DataFrame, prices: pd.Series, shift: int = 0) -> pd.DataFrame:
    """The home is Australian, so its July is laid on the prices' January, or `shift` days on."""
    hourly = np.roll(meter.resample("h").mean().to_numpy(), -24 * shift, axis=0)[: len(prices)]
    columns = {
        "load": hourly[:, 0],
        "solar": SOLAR * hourly[:, 1],
        "price": prices.to_numpy() / 1000,
    }
    return pd.DataFrame(columns, pd.date_range("2024-01-01", periods=len(prices), freq="h"))


def home(inputs: pd.DataFrame) -> Job:
    first = first_played(inputs)

    def earned(hours: int) -> float:
        """Over the fitted part's last three weeks."""
        stored, total, rule = 0.0, 0.0, RollingPlan(hours)
        for t in range(first - 21 * 24, first):
            ahead = {"load": 1, "solar": 1, "price": 24 - t % 24 + 24 * (t % 24 >= 13)}
            known = {
                name: inputs[name].iloc[t : t + count].tolist() for name, count in ahead.items()
            }
            stored, reward = hour(
                stored, rule(stored, None, known, inputs[:t]), tuple(inputs.iloc[t])
            )
            total += reward
        return total

    baselines: Any = {
        "self-consumption": self_consumption,
        "rolling plan": RollingPlan(max((24, 36, 48), key=earned)),
    }
    system = System(hour, Interval(0, CAPACITY), Interval(-POWER, POWER), initial=0)
    return Job(system, inputs, first, baselines, {"column": list(inputs), "notice": NOTICE})
