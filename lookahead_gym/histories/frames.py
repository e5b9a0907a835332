"""The columns and dates of a series or data frame, read without importing pandas."""

import re
from datetime import date, datetime
from itertools import pairwise
from typing import Any

import numpy as np

from lookahead_gym._base import checks

_DATE = re.compile(r"\d{4}-\d\d|\d{1,4}([-/. ])\w{1,9}\1\d{2,4}")
_SEVERAL = "as if it held several series; pass one of them"
_UNSORTED = "the history is not in time order; call sort_index() on it, or sort it by its dates"


def column_of(frame: Any, name: Any) -> Any:
    if name not in frame.columns:
        name = checks.choice("column", name, list(map(str, frame.columns)))
    return frame[name]


def clock_of(history: Any, time_column: Any = None) -> np.ndarray | None:
    """The local times in its index, or else in a frame's one column of dates, if it has any."""
    clock = _own_clock(history) if time_column is None else _parsed(column_of(history, time_column))
    # A change of the clocks repeats an hour a year, and no more.
    if clock is not None and len(np.unique(clock)) < 0.9 * len(clock):
        raise ValueError(f"the history's times repeat, {_SEVERAL}")
    return clock


def check_aligned(history: Any, forecasts: Any) -> None:
    if _has_index(history) and _has_index(forecasts) and not history.index.equals(forecasts.index):
        raise ValueError(
            "forecasts and the history have different indexes; pass "
            "forecasts.reindex(history.index), or forecasts.to_numpy() to pair them in order"
        )


def _own_clock(history: Any) -> np.ndarray | None:
    index: Any = history.index if _has_index(history) else ()
    if any(map(_holds_dates, getattr(index, "levels", ()))):
        raise ValueError(f"the history's index has several levels, {_SEVERAL}, by its dates alone")
    if getattr(getattr(index, "dtype", None), "name", "").startswith("period"):
        index = index.to_timestamp()
    if hasattr(index, "tz"):
        if not index.is_monotonic_increasing:
            raise ValueError(_UNSORTED)
        return index.tz_localize(None).to_numpy()
    if _holds_dates(index):
        return _parsed(index)
    dated = [name for name in getattr(history, "columns", ()) if _holds_dates(history[name])]
    if len(dated) > 1:
        raise ValueError(f"the history has dates in {checks.some(dated)}; pass time_column=")
    return _parsed(history[dated[0]]) if dated else None


def _has_index(thing: Any) -> bool:
    return hasattr(getattr(thing, "index", None), "equals")  # a list's `index` is a method


def _holds_dates(values: Any) -> bool:
    first = next(iter(values), None)
    return isinstance(first, date) or (isinstance(first, str) and bool(_DATE.match(first)))


def _parsed(stamps: Any) -> np.ndarray:
    try:
        times = [datetime.fromisoformat(str(each)) for each in stamps]
        in_order = all(first <= second for first, second in pairwise(times))
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"the history's dates are not all like 2024-01-31 ({error}); convert them with "
            "pandas.to_datetime, or pass the file's path"
        ) from None
    if not in_order:
        raise ValueError(_UNSORTED)
    return np.array([each.replace(tzinfo=None) for each in times], "datetime64[s]")
