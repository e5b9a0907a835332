import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.histories.calendars import Calendar
from lookahead_gym.histories.reader import read_history
from lookahead_gym.histories.reading import Reading, reading_among
from lookahead_gym.model.objective import check_terminal_values
from lookahead_gym.model.problem import PriceScene
from lookahead_gym.systems.battery import Battery, BatteryDynamics, energy_grid, synthetic_prices
from lookahead_gym.systems.operation import Operation

_MINUTES = (5, 10, 15, 20, 30, 60)
_DAY = 24 * 60


def _default_horizon(prices: Any, step_minutes: int) -> int:
    """The length of an array's rows, or else a day's steps."""
    is_array = isinstance(prices, list | np.ndarray)
    shape: Any = checks.numeric_array("prices", prices).shape if is_array else ()
    if len(shape) != 2:
        return _DAY // step_minutes
    steps: int = shape[1]
    for minutes in _MINUTES:
        if minutes != step_minutes and steps * minutes == _DAY:
            warnings.warn(
                f"each row of prices is taken as {steps} steps of {step_minutes} minutes, which "
                f"is {steps * step_minutes / 60:g} hours. If a row is one day, pass "
                f"step_minutes={minutes}; if not, pass horizon={steps}",
                stacklevel=3,
            )
    return steps


def _minutes_of(every: str, step_minutes: int) -> int:
    """`every` is another way to give `step_minutes`."""
    import pandas as pd

    try:
        minutes = pd.tseries.frequencies.to_offset(every).nanos / 6e10
    except (ValueError, TypeError):
        minutes = 0
    if minutes not in _MINUTES:
        raise ValueError(f'a battery\'s steps run from every="5min" to "1h", not {every!r}')
    if step_minutes not in (60, minutes):
        raise ValueError(f"every={every!r} and step_minutes={step_minutes} disagree; give one")
    return int(minutes)


def battery(
    capacity: float = 4.0,
    power: float = 1.0,
    efficiency: float = 0.9,
    levels: int = 8,
    prices: Any = None,
    price_column: str | None = None,
    time_column: str | Sequence[str] | None = None,
    where: Any = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    missing: Any = None,
    replay: bool = False,
    holdout: float = 0.2,
    instance_seed: int = 0,
    stamped_at_end: bool | None = None,
    horizon: float | None = None,
    step_minutes: int = 60,
    initial_charge: float = 0.0,
    terminal_price: float = 0.0,
    cycle_cost: float = 0.0,
    energy_step: float | None = None,
    forecast_column: Any = None,
    forecasts: Any = None,
    discount: float = 1.0,
    period: int | None = None,
    notice: Any = None,
    column: str | None = None,
    every: str | None = None,
    combine: str | None = None,
    fill: float | None = None,
    timezone: str | None = None,
) -> Operation:
    """Trade a battery through a day of electricity prices.

    It is a `System`, and so can be back-tested on real prices.

    - States: the energy stored and the last price's level, one of `levels`. The level carries
      the prices' correlation, so that steps are independent.
    - Actions: change the energy stored by up to `power` times the step's hours, as far as
      `capacity` allows. Without lookahead, the agent acts before it sees the step's price.
    - Rewards: the price times the energy sold, or minus that for energy bought. Each direction
      keeps the square root of the round-trip `efficiency`. Each unit taken out of the store costs
      `cycle_cost`, and each unit left in it at the end is worth `terminal_price`.
    - Noise: one draw per step, the price, is shared by all states and actions.

    Args:
        capacity: The most energy stored.
        power: The most energy in or out in an hour.
        efficiency: The share of the energy that survives a round trip.
        levels: The number of price levels in the model.
        prices: A history, as for `System.fit`. By default the prices are synthetic.
        replay: Whether to play the held-out episodes in turn, in place of the model's.
        holdout: The share at the history's end that stays out of the fit.
        instance_seed: The seed of the synthetic prices.
        horizon: The steps in an episode, by default a day's, or `math.inf`.
        step_minutes: The length of a step: 5, 10, 15, 20, 30 or 60.
        initial_charge: The energy stored at the start.
        terminal_price: The worth of a unit that is left at the end.
        cycle_cost: The cost of a unit taken out of the store.
        energy_step: The spacing of the grid of energy. By default it fits both limits, or else is a
            near one that a warning states.
        discount: The discount per step.
        forecast_column, forecasts: Real forecasts of the prices, from the history's columns or as
            an array.
        period, notice: The prices' cycle, and how far ahead they are known, as for `System.fit`.
        price_column, column, time_column, where, day_first, decimal, missing, stamped_at_end,
            every, combine, fill, timezone: These say how to read the history, as in `System.fit`.
    """
    if every is not None:
        step_minutes = _minutes_of(every, step_minutes)
    if step_minutes not in _MINUTES:
        raise ValueError(f"step_minutes must be one of {_MINUTES}, not {step_minutes!r}")
    per_hour = 60 // int(step_minutes)
    levels = checks.integer("levels", levels, 1)
    if horizon is None:
        horizon = _default_horizon(prices, int(step_minutes))
    horizon = checks.horizon(horizon)
    steps = 24 * per_hour if horizon == math.inf else int(horizon)
    check_terminal_values(horizon, terminal_price, "terminal_price")
    capacity = checks.number("capacity", capacity, 1e-9)
    power = checks.number("power", power, 1e-9)
    stored, change = energy_grid(
        capacity, power / per_hour, energy_step, limits.OUTCOMES.most // (steps * levels**2)
    )
    dynamics = BatteryDynamics(
        stored=stored,
        change=change,
        efficiency=checks.number("efficiency", efficiency, 1e-6, 1),
        cycle_cost=checks.number("cycle_cost", cycle_cost, 0),
        charge=checks.number("initial_charge", initial_charge, 0, capacity),
        capacity=capacity,
    )

    reading = Reading.of(reading_among(locals()), of_prices=True)
    if prices is None:
        days = 365 * math.ceil(steps / (24 * per_hour))
        hourly = synthetic_prices(checks.integer("instance_seed", instance_seed), days)
        series = hourly.repeat(per_hour)
        series = series[: len(series) - len(series) % steps]
        history = read_history(series, horizon, forecasts, Reading(forecast_column=forecast_column))
        names = [f"synthetic day {i}" for i in range(len(history.names))]
        history = dataclasses.replace(history, names=names)
    else:
        history = read_history(prices, horizon, forecasts, reading, Calendar(3600 // per_hour))
    terminal_values = checks.number("terminal_price", terminal_price) * stored
    if history.is_continuing and not history.calendar:
        period = period or steps
    return Operation(
        system=Battery(dynamics),
        history=history,
        holdout=holdout,
        replay=replay,
        levels=levels,
        discount=discount,
        terminal_values=None if history.is_continuing else terminal_values,
        notice=notice,
        period=period,
        is_linear=True,
        scene=PriceScene(dynamics.sold, stored, dynamics.wear),
    )
