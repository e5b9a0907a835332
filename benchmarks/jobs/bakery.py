"""A bakery that bakes for one day, and knows its opening, the weather and the holidays ahead."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.jobs.job import Job, first_played
from lookahead_gym import System

PRICE, COST = 3.0, 1.2
NOTICE = 7  # days, of every column but the demand


def day(stock: int, bake: int, inputs: tuple[float, ...]) -> tuple[int, float]:
    return 0, PRICE * min(bake, inputs[0]) - COST * bake


def regressors(days: pd.DataFrame, target: pd.Series, closed: pd.Series) -> np.ndarray:
    """The weekday, the season, the known columns, and the demand of earlier open days."""
    index = pd.DatetimeIndex(days.index)
    known = days.iloc[:, 1:].astype(float)
    seen = target.mask(closed)
    lags = [seen.ffill().shift(lag) for lag in (1, 2, 7, 14)]
    lags += [seen.ewm(halflife=life).mean().shift() for life in (3, 7, 28)]
    lags.append(
        seen.groupby(index.day_of_week).transform(lambda x: x.ewm(halflife=6).mean().shift())
    )
    angle = 2 * np.pi * index.day_of_year.to_numpy() / 365.25
    season = [wave(k * angle) for wave in (np.sin, np.cos) for k in (1, 2)]
    X = np.column_stack([np.eye(7)[index.day_of_week], known, *season, *lags])
    return np.where(np.isnan(X), np.nanmean(X[:100], axis=0), X)


def ridge_orders(days: pd.DataFrame, first: int, penalty: float, in_logs: bool) -> np.ndarray:
    """A ridge regression on the days before `first`, plus the newsvendor quantile of its errors."""
    demand = days.iloc[:, 0]
    closed = days["open"] == 0 if "open" in days else demand < 0
    target: Any = np.log1p(demand) if in_logs else demand
    X = regressors(days, target, closed)
    fitted = (np.arange(len(days)) < first) & ~closed.to_numpy()
    X = (X - X[fitted].mean(axis=0)) / X[fitted].std(axis=0).clip(1e-9)
    X[:, ~X[fitted].any(axis=0)] = 0
    y = target.to_numpy()[fitted]
    gram = X[fitted].T @ X[fitted] + penalty * np.eye(X.shape[1])
    forecast = X @ np.linalg.solve(gram, X[fitted].T @ (y - y.mean()))
    orders = forecast + np.quantile(y - forecast[fitted], 1 - COST / PRICE)
    return np.where(closed, 0, np.expm1(orders.clip(max=20)) if in_logs else orders).round().clip(0)


def bakery(days: pd.DataFrame) -> Job:
    """The first column is the demand. The baseline is tuned on the end of the fitted days."""
    first = first_played(days)
    most = int(days.iloc[:first, 0].max())

    def earned(settings: tuple[float, bool]) -> float:
        start = first_played(days[:first])
        orders = ridge_orders(days[:first], start, *settings)[start:]
        return (PRICE * np.minimum(orders, days.iloc[start:first, 0]) - COST * orders).sum()

    best = max(itertools.product((1.0, 10.0, 30.0, 100.0, 300.0), (False, True)), key=earned)
    orders = pd.Series(ridge_orders(days, first, *best).clip(max=most).astype(int), days.index)
    baselines: Any = {"ridge regression": lambda stock, date, *_: orders[date]}
    notice = dict.fromkeys(days.columns[1:], NOTICE) | {days.columns[0]: 0}
    settings = {"column": list(days), "notice": notice}
    return Job(System(day, [0], range(most + 1)), days, first, baselines, settings)
