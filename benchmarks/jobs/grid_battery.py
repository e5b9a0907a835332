"""A grid battery with three hours' notice of its prices."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.jobs.job import Job, first_played
from lookahead_gym import System

CAPACITY, ONE_WAY, NOTICE = 4, 0.9**0.5, 3  # MWh at 1 MW, the share kept, and hours
_WEEK, _AHEAD = 168, 24


def hour(stored: int, change: int, price: float) -> tuple[int, float] | None:
    if not 0 <= stored + change <= CAPACITY:
        return None
    return stored + change, -price * max(change / ONE_WAY, change * ONE_WAY)


class RidgePlan:
    """Regresses the next day on the last two and on that day a week before, and solves it."""

    def __init__(self, prices: np.ndarray, penalty: float, bend: float) -> None:
        self._centre = np.median(prices)
        self._scale = bend * np.median(np.abs(prices - self._centre))
        windows = sliding_window_view(self._tamed(prices), _WEEK + _AHEAD)
        hours = (np.arange(len(windows)) + _WEEK) % 24
        X = self._features(windows[:, :_WEEK], hours)
        ridge = penalty * len(X) * X[:, 0].var() * np.diag(
            np.arange(X.shape[1]) < 72
        ) + 1e-9 * np.eye(X.shape[1])
        self._slopes = np.linalg.solve(X.T @ X + ridge, X.T @ windows[:, _WEEK:])

    def __call__(self, stored: int, time: Any, forecast: Any, past: Any) -> int:
        seen = self._tamed(np.append(np.asarray(past)[-_WEEK:], forecast)[-_WEEK:])
        tame = self._features(seen[None], np.array([len(past) + len(forecast)]) % 24) @ self._slopes
        values, q = np.zeros(CAPACITY + 1), np.full((3, CAPACITY + 1), -np.inf)
        for price in np.append(forecast, self._centre + self._scale * np.sinh(tame[0]))[::-1]:
            q[0], q[1, :-1], q[2, 1:] = (
                values,
                values[1:] - price / ONE_WAY,
                values[:-1] + price * ONE_WAY,
            )
            values = q.max(axis=0)
        return (0, 1, -1)[q[:, stored].argmax()]

    def _tamed(self, prices: np.ndarray) -> np.ndarray:
        return np.arcsinh((prices - self._centre) / self._scale)

    @staticmethod
    def _features(weeks: np.ndarray, hours: np.ndarray) -> np.ndarray:
        return np.hstack([weeks[:, -48:], weeks[:, :_AHEAD], np.eye(24)[hours]])


def grid_battery(prices: pd.Series) -> Job:
    first, values = first_played(prices), prices.to_numpy()
    tuning = first * 3 // 4

    def earned(settings: tuple[float, float]) -> float:
        rule, stored, total = RidgePlan(values[:tuning], *settings), 0, 0.0
        for t in range(tuning, first - NOTICE):
            stored, reward = hour(
                stored, rule(stored, t, values[t : t + NOTICE], values[:t]), values[t]
            ) or (0, 0)
            total += reward
        return total

    best = max(
        ((penalty, bend) for penalty in (0.001, 0.01, 0.1) for bend in (3, 1000)), key=earned
    )
    baselines: Any = {"ridge regression": RidgePlan(values[:first], *best)}
    return Job(
        System(hour, range(CAPACITY + 1), [0, 1, -1]), prices, first, baselines, {"notice": NOTICE}
    )
