"""A reservoir with a seasonal demand and a squared cost of shortage, and no notice of its
inflow."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.jobs.job import Job, descend, first_played
from lookahead_gym import Interval, System

_SEASON = 1 + 0.6 * np.cos(2 * np.pi * (np.arange(12) - 6) / 12)  # it peaks in July


def reservoir(flow: pd.Series, years: float = 0.8, draft: float = 0.75) -> Job:
    """It holds `years` of the mean inflow, and is asked for `draft` of it. The unit is a
    month's."""
    first = first_played(flow)
    flow, capacity, demand = flow / flow[:first].mean(), 12 * years, draft * _SEASON
    months = list(zip(pd.DatetimeIndex(flow.index).month - 1, flow, strict=True))[:first]

    def month(level: float, release: float, inflow: float, step: int) -> tuple[float, float]:
        out = min(release, level + inflow)
        return min(level + inflow - out, capacity), -(max(demand[step] - out, 0.0) ** 2)

    def earned(rule: Any) -> float:
        level, last, total = capacity / 2, 1.0, 0.0
        for step, inflow in months:
            level, reward = month(level, rule(level, step, last), inflow, step)
            last, total = inflow, total + reward
        return total

    def hedging(marks: list[float]) -> Any:
        """Below its month's mark, the share of the demand that is met falls in a straight line."""
        least = marks[12]
        return lambda level, step, _: (
            demand[step]
            * min(max(least + (1 - least) * level / max(marks[step] * capacity, 1e-9), 0), 1)
        )

    def baseline(rule: Any) -> Any:
        return lambda level, date, _, past: rule(level, date.month - 1, past.iloc[-1])

    programmes = (_programme(months, capacity, demand, classes) for classes in (3, 5, 8))
    marks = descend(lambda tried: earned(hedging(tried)), [0.5] * 13, (-0.2, -0.05, 0.05, 0.2))
    baselines = {
        "stochastic DP": baseline(max(programmes, key=earned)),
        "hedging rule": baseline(hedging(marks)),
    }
    system = System(month, Interval(0, capacity), Interval(0, demand.max()), initial=capacity / 2)
    return Job(system, flow, first, baselines, {})


def _programme(months: list[Any], capacity: float, demand: np.ndarray, classes: int) -> Any:
    """Periodic value iteration on the level, and on which quantile band last month's inflow was
    in."""
    steps, flows = np.array(months).T
    cuts = [
        np.quantile(flows[steps == step], np.arange(1, classes) / classes) for step in range(12)
    ]
    bands = np.array([cuts[step].searchsorted(inflow) for step, inflow in months])
    levels, shares = np.linspace(0, capacity, 61), np.linspace(0, 1, 41)
    values, best = np.zeros((classes, len(levels))), np.zeros((12, classes, len(levels)))
    for step in [*range(11, -1, -1)] * 15:
        later, values = values, np.empty_like(values)
        for band in range(classes):
            q = np.zeros((len(levels), len(shares)))
            rows = 1 + np.flatnonzero((steps[1:] == step) & (bands[:-1] == band))
            for row in rows:
                water = levels[:, None] + flows[row]
                out = np.minimum(shares * demand[step], water)
                q += np.interp(water - out, levels, later[bands[row]]) - (demand[step] - out) ** 2
            values[band], best[step, band] = q.max(axis=1) / len(rows), shares[q.argmax(axis=1)]
    return lambda level, step, last: (
        demand[step] * np.interp(level, levels, best[step, cuts[step - 1].searchsorted(last)])
    )
