from typing import Any

from lookahead_gym._discovery import user_code
from lookahead_gym.histories.reader import read_history
from lookahead_gym.histories.reading import Reading, reading_among
from lookahead_gym.systems.operation import Operation
from lookahead_gym.systems.system import System


def system(
    system: System | str | None = None,
    history: Any = None,
    horizon: float | None = None,
    replay: bool = False,
    holdout: float = 0.2,
    levels: int | None = None,
    forecasts: Any = None,
    discount: float = 1.0,
    terminal_values: Any = None,
    column: Any = None,
    forecast_column: Any = None,
    price_column: str | None = None,
    time_column: Any = None,
    where: Any = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    missing: Any = None,
    stamped_at_end: bool | None = None,
    every: str | None = None,
    combine: Any = None,
    fill: Any = None,
    period: int | None = None,
    notice: Any = None,
    timezone: str | None = None,
) -> Operation:
    """Your own step function, driven by a history of its exogenous input.

    - States: the system's, each at one of `levels` levels of the last input. By default there is
      one level, or up to eight if the input is autocorrelated.
    - Noise: one draw per step, the input, is shared by all states and actions.

    Args:
        system: A `System`, or its `module:name`.
        history: The past inputs, as for `System.fit`.
        horizon: The steps in an episode, or `math.inf`.
        replay: Whether to play the held-out episodes in turn, in place of the model's. With an
            infinite horizon they are one episode.
        holdout: The share at the history's end that stays out of the model.
        levels: The number of levels of the last input.
        discount: The discount per step.
        terminal_values: What each state is worth at the horizon.
        forecast_column, forecasts: Real forecasts of the input, from the history's columns or as an
            array.
        period: The steps after which the inputs' pattern repeats.
        notice: How far ahead the inputs are known to `decide`, `backtest` and `worth`. An
            environment shows `lookahead` steps of every input.
        column, price_column, time_column, where, day_first, decimal, missing, stamped_at_end,
            every, combine, fill, timezone: These say how to read the history, as in `System.fit`.
    """
    if isinstance(system, str):
        system = user_code.load("system", system)
    if not isinstance(system, System) or history is None:
        raise ValueError(
            "Lookahead/System-v0 needs system=, a System or its module:name, and history="
        )
    reading = Reading.of(reading_among(locals()), notice=notice)
    read = read_history(history, horizon, forecasts, reading)
    return Operation(
        system=system,
        history=read,
        holdout=holdout,
        replay=replay,
        levels=levels,
        discount=discount,
        terminal_values=terminal_values,
        notice=notice,
        period=period,
    )
