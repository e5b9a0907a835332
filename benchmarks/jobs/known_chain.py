"""A shop, a reservoir and a battery whose input is a seasonal Markov chain.

Dynamic programming then gives the exact optimum, and each of the controller's actions has an exact
cost against it. None of this uses the library's planners.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from lookahead_gym import System, bench

LEVELS = np.linspace(-2.4, 2.4, 9)  # of a standardised AR(1) process


def shop_day(stock: int, order: int, demand: int) -> tuple[int, float] | None:
    if stock + order > 30:
        return None
    sold = min(stock + order, demand)
    left = stock + order - sold
    return left, 4 * sold - order - 6 * (order > 0) - 0.5 * left


def reservoir_month(stored: int, release: int, inflow: int) -> tuple[int, float]:
    released = min(release, stored + inflow)
    return min(stored + inflow - released, 40), -((10 - released) ** 2)


def battery_hour(stored: int, change: int, price: float) -> tuple[int, float] | None:
    if not 0 <= stored + change <= 4:
        return None
    return stored + change, -price * change - 2 * abs(change)


class ChainJob(NamedTuple):
    """`inputs` ``[period, levels]`` has the input at each step of the period and each level."""

    system: System
    step: Callable[..., Any]
    inputs: np.ndarray
    notice: int
    frequency: str
    fitted: int
    played: int


def _season(period: int) -> np.ndarray:
    return np.sin(2 * np.pi * np.arange(period) / period)[:, None]


JOBS = {
    "shop": ChainJob(
        system=System(shop_day, range(31), range(31)),
        step=shop_day,
        inputs=((8 + 3 * _season(7)) * np.exp(0.35 * LEVELS)).round().astype(int),
        notice=0,
        frequency="D",
        fitted=730,
        played=730,
    ),
    "reservoir": ChainJob(
        system=System(reservoir_month, range(41), range(11), initial=20),
        step=reservoir_month,
        inputs=((8 + 6 * _season(12)) * np.exp(0.5 * LEVELS)).round().astype(int),
        notice=0,
        frequency="MS",
        fitted=720,
        played=1200,
    ),
    "battery": ChainJob(
        system=System(battery_hour, range(5), [0, -1, 1]),
        step=battery_hour,
        inputs=60 + 15 * _season(24) + 15 * LEVELS,
        notice=1,
        frequency="h",
        fitted=24 * 90,
        played=24 * 60,
    ),
}


def transitions(correlation: float) -> np.ndarray:
    """The chain on `LEVELS`, by Tauchen's method."""
    edges = np.concatenate([[-np.inf], (LEVELS[1:] + LEVELS[:-1]) / 2, [np.inf]])
    spread = math.sqrt(1 - correlation**2)
    return np.diff(stats.norm.cdf(edges, correlation * LEVELS[:, None], spread))


def action_gaps(job: ChainJob, correlation: float) -> np.ndarray:
    """What each action loses against the best, ``[period, latest level seen, state, action]``."""
    chain = transitions(correlation)
    states, actions = job.system.states, job.system.actions
    outcomes = np.array(
        [
            [job.step(s, a, x) or (0, -1e6) for s in states for a in actions]
            for x in job.inputs.ravel().tolist()
        ]
    ).reshape(*job.inputs.shape, len(states), len(actions), 2)
    next_states, rewards = outcomes[..., 0].astype(int), outcomes[..., 1]
    values = np.zeros((len(LEVELS), len(states)))  # after a step, by the level that it had
    q = np.empty(rewards.shape)
    for _ in range(10_000):
        before = values
        for h in reversed(range(len(job.inputs))):
            after = values[np.arange(len(LEVELS))[:, None, None], next_states[h]]
            q[h] = rewards[h] + after
            if job.notice:
                values = chain @ q[h].max(axis=2)
            else:
                q[h] = np.tensordot(chain, q[h], 1)
                values = q[h].max(axis=2)
        if np.ptp(values - before) < 1e-8:
            return q.max(axis=3, keepdims=True) - q
        values = (values + before) / 2 - values.max()
    raise RuntimeError("value iteration did not converge")


def shortfall_ratio(job: ChainJob, correlation: float, seed: int | np.random.Generator) -> float:
    """The controller's shortfall from perfect foresight, as a multiple of the exact optimum's.

    The optimum's is the controller's less the sum of its action gaps, which has little noise.
    """
    rng = np.random.default_rng(seed)
    chain = transitions(correlation).cumsum(axis=1)
    levels = [len(LEVELS) // 2]
    for draw in rng.random(job.fitted + job.played - 1):
        levels.append(int(chain[levels[-1], :-1].searchsorted(draw)))
    phases = np.arange(len(levels)) % len(job.inputs)
    times = pd.date_range("1900-01-01", periods=len(levels), freq=job.frequency)  # from a Monday
    history = pd.Series(job.inputs[phases, levels], times)
    test = bench.backtest(job.system, history, times[job.fitted], notice=job.notice)

    seen = levels[job.fitted :] if job.notice else levels[job.fitted - 1 : -1]
    actions = test.steps["action"].map(job.system.actions.index)
    lost = action_gaps(job, correlation)[phases[job.fitted :], seen, test.steps["state"], actions]
    shortfall = -test.rows[-1]["lead"]
    return float(shortfall / (shortfall - lost.sum()))
