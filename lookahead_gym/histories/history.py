"""A history of inputs, from an array, a pandas series or a file."""

import inspect
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.histories.episodes import cut
from lookahead_gym.histories.files.columns import NoDatesError
from lookahead_gym.histories.files.reader import Prices, read_series, read_undated
from lookahead_gym.histories.frames import check_aligned, clock_of, column_of

ISSUED_AHEAD = "each is taken to have been issued before the furthest lookahead that shows it"
_LEAST_FITTED = 2  # episodes
_Rows = tuple[np.ndarray | None, bool, np.ndarray]  # any times, whether they end a step, the values


@dataclass(frozen=True)
class History:
    """`inputs` is ``[episodes, H]``. ``forecasts[e, t, b]`` is what was shown of step t when it
    lay b steps ahead. Unless they are `by_lead`, there is one a step, which serves every lead."""

    names: Sequence[str]
    inputs: np.ndarray
    forecasts: np.ndarray | None = None
    by_lead: bool = False

    def split(self, holdout: float, replay: bool) -> tuple[Self, Self]:
        """The episodes to fit, and the last `holdout` share."""
        holdout, replay = checks.number("holdout", holdout, 0, 1), checks.flag("replay", replay)
        count, horizon = self.inputs.shape

        def is_enough(episodes: int) -> bool:
            held = round(episodes * holdout)
            return episodes - held >= _LEAST_FITTED and held >= replay

        fitted = count - round(count * holdout)
        if not is_enough(count):
            needed = next(filter(is_enough, range(count, count + 10_000)), None)
            advice = f"it needs {needed} episodes, {needed * horizon} values" if needed else ""
            raise ValueError(
                f"the history is too short: with holdout={holdout:g}, its {count} whole "
                f"episodes of {horizon} steps "
                f"leave {fitted} to fit and {count - fitted} to replay; a fit needs "
                f"{_LEAST_FITTED} and a replay 1, so {advice or 'change holdout'}"
            )
        return self._part(slice(fitted)), self._part(slice(fitted, None))

    def _part(self, episodes: slice) -> Self:
        forecasts = None if self.forecasts is None else self.forecasts[episodes]
        return type(self)(self.names[episodes], self.inputs[episodes], forecasts, self.by_lead)


def reading_among(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of a problem's arguments that say how to read its history."""
    _, *names = inspect.signature(read_series).parameters
    return {name: arguments[name] for name in names}


def read_history(
    history: Any,
    horizon: int | None,
    forecasts: Any,
    reading: dict[str, Any],
    per_day: int | None = None,
) -> History:
    """With `per_day`, a dated series is averaged to that many steps a day."""
    reading = {key: value for key, value in reading.items() if value is not None}
    checks.keywords("history", read_series, reading, also=("column",))
    if isinstance(history, str | os.PathLike):
        if forecasts is not None:
            raise ValueError("a file's forecasts are one of its columns; pass forecast_column=")
        clock, at_end, values = _from_file(history, reading)
    else:
        clock, at_end, values = _from_memory(history, forecasts, reading)
        if values.ndim == 3:
            if horizon not in (None, values.shape[1]):
                raise ValueError(
                    f"the history's episodes have {values.shape[1]} steps, but horizon is {horizon}"
                )
            clock, horizon, values = None, values.shape[1], values.reshape(-1, values.shape[2])
    horizon = checks.integer("horizon", horizon, 1, limits.MOST_STEPS)

    if clock is None:
        episodes = values[: len(values) - len(values) % horizon].reshape(
            -1, horizon, values.shape[1]
        )
        names = [f"episode {i}" for i in range(len(episodes))]
    else:
        names, episodes = cut(clock, at_end, values, horizon, per_day)
    episodes = _by_step_forecast(episodes)
    whole = ~np.isnan(episodes).any(axis=(1, 2))
    if not whole.all():
        warnings.warn(
            f"left out for a missing value: {checks.some(np.array(names)[~whole])}", stacklevel=3
        )
    names, episodes = [names[i] for i in np.flatnonzero(whole)], episodes[whole]
    shown = episodes[..., 1:].copy() if episodes.shape[2] > 1 else None
    by_lead = forecasts is not None and np.ndim(forecasts) > np.ndim(history)
    return History(names, episodes[..., 0].copy(), shown, by_lead)


def _from_file(path: Any, reading: dict[str, Any]) -> _Rows:
    if "column" in reading:
        reading["price_column"] = reading.pop("column")
    try:
        truth, shown, first = read_series(path, **reading)
    except NoDatesError:
        if reading.keys() - {"price_column", "forecast_column", "decimal", "missing"}:
            raise
        return None, False, read_undated(path, **reading)
    columns = [truth.prices] if shown is None else [truth.prices, shown]
    values = np.pad(np.stack(columns, axis=1), ((1, 0), (0, 0)), constant_values=np.nan)
    return np.append(first, truth.clock_times), truth.stamped_at_end, values


def _from_memory(history: Any, forecasts: Any, reading: dict[str, Any]) -> _Rows:
    clock: np.ndarray | None
    if isinstance(history, Prices):
        clock, at_end, history = history.clock_times, history.stamped_at_end, history.prices
    else:
        named = reading.pop("time_column", None) if hasattr(history, "columns") else None
        clock, at_end = clock_of(history, named), reading.pop("stamped_at_end", False)
    if hasattr(history, "columns") and (
        name := reading.pop("column", None) or reading.pop("price_column", None)
    ):
        if "forecast_column" in reading:
            forecasts = column_of(history, reading.pop("forecast_column"))
        history = column_of(history, name)
    elif len(getattr(history, "columns", ())) > 1 and np.asarray(history).dtype == object:
        listed = checks.some(history.columns)
        raise ValueError(f"the history has the columns {listed}; name the input with column=")
    if reading:
        raise ValueError(
            f"{', '.join(reading)} is for a history in a file, not in {type(history).__name__}"
        )
    return clock, at_end, _with_forecasts(history, forecasts)


def _with_forecasts(history: Any, forecasts: Any) -> np.ndarray:
    """The inputs, with the forecasts after them along a new last axis."""
    inputs = _numbers("the history", history)
    if hasattr(history, "columns") and inputs.shape[1] == 1:
        inputs = inputs[:, 0]
    if inputs.ndim not in (1, 2):
        raise ValueError(
            "the history must be [episodes, horizon], a series or a file, not of shape "
            f"{inputs.shape}"
        )
    if forecasts is None:
        return inputs[..., None]
    check_aligned(history, forecasts)
    shown = _numbers("forecasts", forecasts)
    shown = shown[..., None] if shown.shape == inputs.shape else shown
    if shown.shape[:-1] != inputs.shape or not shown.shape[-1]:
        raise ValueError(
            f"forecasts must have the history's shape {inputs.shape}, or that with a last "
            f"axis of leads, not {shown.shape}"
        )
    return np.concatenate([inputs[..., None], shown], axis=-1)


def _numbers(name: str, values: Any) -> np.ndarray:
    array = checks.numeric_array(name, values).astype(float)
    if np.ma.isMaskedArray(values):
        array[np.ma.getmaskarray(values)] = np.nan
    checks.float_array(name, np.nan_to_num(array, posinf=np.inf, neginf=-np.inf))
    return array


def _by_step_forecast(episodes: np.ndarray) -> np.ndarray:
    """File each forecast under the step that it is of, not the one that it was shown at."""
    episodes = episodes.copy()
    for lead in range(1, episodes.shape[2] - 1):
        column = episodes[..., 1 + lead]
        column[:, lead:] = column[:, :-lead].copy()
        column[:, :lead] = episodes[:, :lead, lead]  # never shown that early
    return episodes
