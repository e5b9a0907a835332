"""Whole days of hourly prices, from a history or made up."""

import warnings

import numpy as np

from lookahead_gym.prices.reader import Prices

HOURS = 24
_DAY = 86400


def whole_days(history: Prices) -> tuple[list[str], np.ndarray]:
    """The dates and hourly means ``[days, 24]`` of the days that the history covers evenly.

    Other days, those with a clock change among them, are left out with a warning.
    """
    seconds = history.clock_times.astype(np.int64)
    day = (seconds - history.stamped_at_end) // _DAY
    order = day.argsort(kind="stable")
    numbers, starts = np.unique(day[order], return_index=True)
    dates, days, incomplete = [], [], []
    for number, rows in zip(numbers, np.split(order, starts[1:]), strict=True):
        date = str(np.datetime64(int(number), "D"))
        grid = (np.arange(len(rows)) + history.stamped_at_end) * _DAY / len(rows)
        if len(rows) % HOURS == 0 and np.array_equal(seconds[rows] - number * _DAY, grid):
            dates.append(date)
            days.append(history.prices[rows].reshape(HOURS, -1).mean(axis=1))
        else:
            incomplete.append(date)
    if incomplete:
        count, some = len(incomplete), ", ".join(incomplete[:5]) + ", ..." * (len(incomplete) > 5)
        message = f"{count} incomplete day{'s' * (count > 1)} left out of the fit: {some}"
        warnings.warn(message, stacklevel=2)
    return dates, np.reshape(days, (-1, HOURS))


def synthetic_days(seed: int, count: int = 365) -> tuple[list[str], np.ndarray]:
    """A morning and an evening peak around 70, with persistent noise and occasional jumps."""
    rng = np.random.default_rng(seed)
    hour = np.arange(HOURS)
    shape = 60 + 25 * np.exp(-((hour - 8) ** 2) / 5) + 45 * np.exp(-((hour - 19) ** 2) / 6)
    shocks = 12 * rng.standard_t(4, count * HOURS)
    noise = np.zeros(count * HOURS)
    for t in range(1, len(noise)):
        noise[t] = 0.88 * noise[t - 1] + shocks[t]
    return [f"synthetic day {i}" for i in range(count)], shape + noise.reshape(count, HOURS)
