"""A shop with lost sales and a lead time of 2, and no notice of its demand."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.jobs.job import Job, descend, first_played
from lookahead_gym import System

PENALTY = 9  # for a sale lost; a unit held overnight costs 1


def shop(demand: pd.Series) -> Job:
    demand, first = demand.round(), first_played(demand)
    most = int(demand[:first].quantile(0.995))
    room = 2 * most

    def day(stock: tuple[int, int], order: int, sales: int) -> tuple[tuple[int, int], float]:
        shelf, coming = stock
        left = max(shelf - sales, 0)
        return (min(left + coming, room), order), -left - PENALTY * max(sales - shelf, 0)

    def order_up_to(level: int, stock: tuple[int, int]) -> int:
        return min(max(level - sum(stock), 0), most)

    days = list(zip(pd.DatetimeIndex(demand.index).day_of_week, demand.astype(int), strict=True))

    def earned(levels: list[int]) -> float:
        stock, total = (0, 0), 0.0
        for weekday, sales in days[:first]:
            stock, reward = day(stock, order_up_to(levels[weekday], stock), sales)
            total += reward
        return total

    def rule(levels: list[int]) -> Any:
        return lambda stock, date, *_: order_up_to(levels[date.day_of_week], stock)

    flat = [int(np.argmax([earned([level] * 7) for level in range(3 * most)]))] * 7
    baselines = {
        "base stock": rule(flat),
        "base stock by weekday": rule(descend(earned, flat, (-3, -1, 1, 3))),
    }
    states = list(itertools.product(range(room + 1), range(most + 1)))
    return Job(System(day, states, range(most + 1)), demand, first, baselines, {})
