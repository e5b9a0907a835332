"""`Reading`: all the settings with which a history is read, and then its past and forecasts."""

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym._base import checks
from lookahead_gym._text.rows import header_key
from lookahead_gym.histories.zones import checked_name

if TYPE_CHECKING:
    import pandas as pd

# What the public functions accept as a history, as its forecasts, and as names of columns.
HistorySource: TypeAlias = "str | os.PathLike[str] | pd.Series | pd.DataFrame | ArrayLike"
Forecasts: TypeAlias = "ArrayLike | Mapping[str, ArrayLike] | None"
Columns: TypeAlias = str | Sequence[str] | None
Missing: TypeAlias = float | str | Sequence[float | str] | None

Role: TypeAlias = Literal["the history", "past", "forecast"]


@dataclass(frozen=True)
class SourceHabits:
    """What a whole history showed of how it is written, which a few more rows may not show.

    Attributes:
        inputs: The names of the inputs' columns.
        forecasts: For each input: None, its forecast's column, or a list with one per lead.
        time_columns: Their names, where it takes several to tell the time.
        period_seconds: The length of a day's numbered periods, or 0.
        counts_periods: Whether those were counted from midnight when the clocks last changed.
        row_seconds: The time that a row usually covers, or 0 if that is not known.
        regularity: The share of rows that come just that long after the one before.
        coverage: The share of a step that its rows usually cover.
        late_start, early_end: The most seconds that a whole step has before its first row and after
            its last, or None if there were too few steps to tell.
        usual_end: As `early_end`, but for a meter without the tenth of its steps that end earliest.
    """

    inputs: Sequence[str] = ()
    forecasts: Sequence[Any] = ()
    time_columns: Sequence[str] = ()
    period_seconds: int = 0
    counts_periods: bool | None = None
    day_first: bool | None = None
    at_end: bool = False
    row_seconds: int = 0
    regularity: float = 1.0
    coverage: float = 1.0
    late_start: float | None = 0.0
    early_end: float | None = 0.0
    usual_end: float | None = 0.0


@dataclass(frozen=True)
class Reading:
    """The user's arguments, which docs/histories.md explains, and what else a reading depends on.

    The fields' names are keys of a saved controller.

    Attributes:
        of_prices: Whether the values are known to be prices.
        notice: The controller's, which tells the inputs whose rows may lie in the future.
        role: What is being read. A history's `habits` are found, and the others are read by them.
        now: For a past, the local time at which the step that is being decided starts.
    """

    column: Any = None
    forecast_column: Any = None
    time_column: Any = None
    where: Any = None
    day_first: bool | None = None
    decimal: str | None = None
    missing: Any = None
    stamped_at_end: bool | None = None
    every: Any = None
    combine: str | Mapping[str, str] | None = None
    fill: float | Mapping[str, float | None] | None = None
    timezone: str | None = None
    of_prices: bool = field(default=False, kw_only=True)
    notice: Any = field(default=None, kw_only=True)
    role: Role = field(default="the history", kw_only=True)
    now: int | None = field(default=None, kw_only=True)
    habits: SourceHabits = field(default=SourceHabits(), kw_only=True)

    @classmethod
    def of(cls, arguments: Mapping[str, Any], of_prices: bool = False, notice: Any = None) -> Self:
        given = {name: value for name, value in arguments.items() if value is not None}
        for name in given.keys() - ARGUMENTS:
            raise checks.unknown_argument("history", name, ARGUMENTS)
        if "price_column" in given:
            given.setdefault("column", given.pop("price_column"))
        for name in given.keys() & {"day_first", "stamped_at_end"}:
            given[name] = checks.flag(name, given[name])
        if "decimal" in given:
            checks.choice("decimal mark", given["decimal"], (".", ","))
        if "combine" in given:
            given["combine"] = _checked_each("combine", given["combine"])
        if "fill" in given:
            given["fill"] = _checked_each("fill", given["fill"])
        if "timezone" in given:
            given["timezone"] = checked_name(given["timezone"])
        return cls(**given, of_prices=of_prices, notice=notice)

    @property
    def is_the_history(self) -> bool:
        """Whether the history itself is being read, and not a past or a forecast."""
        return self.role == "the history"

    @property
    def noun(self) -> str:
        return "price" if self.of_prices else "value"

    @property
    def placeholders(self) -> list[Any]:
        """What stands for a missing value, besides the usual spellings."""
        return list(self.missing) if isinstance(self.missing, set) else _listed(self.missing)

    @property
    def columns(self) -> list[Any]:
        """The inputs' column names, or an empty list if none was given."""
        columns = _listed(self.column)
        if (self.column is not None and not columns) or len(set(columns)) < len(columns):
            raise ValueError(f"column must name each input once, not {self.column!r}")
        return columns

    @property
    def filters(self) -> list[tuple[Any, Any]]:
        return _filters(self.where)

    def forecast_columns(self, inputs: Sequence[str]) -> list[Any]:
        """For each input: None, a name, or a list with a name for each lead."""
        given = self.forecast_column
        if len(inputs) > 1 and not isinstance(given, Mapping | None):
            raise ValueError(
                f"with several inputs, forecast_column is a dict, as { {inputs[0]: given} } is"
            )
        return self._by_input("forecast_column", given, inputs)

    def combines(self, inputs: Sequence[str]) -> list[str | None]:
        """How each input's rows make steps, or None if each row must be one."""
        found = self._by_input("combine", self.combine, inputs)
        if isinstance(self.combine, Mapping) and None in found:
            raise ValueError(
                f"combine does not say how the rows of {inputs[found.index(None)]!r} make steps; "
                'give each input "sum", "mean" or "hold"'
            )
        return [each or ("mean" if self.of_prices else None) for each in found]

    def fills(self, inputs: Sequence[str]) -> np.ndarray:
        """The value that each input has in a gap, or NaN."""
        return np.array(self._by_input("fill", self.fill, inputs), float)

    def is_ahead(self, inputs: Sequence[str]) -> np.ndarray:
        """Which inputs are known further ahead than another, and so run on past the present."""
        notices = [None] * len(inputs)
        if isinstance(self.notice, Mapping):
            named = {str(name): each for name, each in self.notice.items()}
            notices = [named.get(name) for name in inputs]
        elif isinstance(self.notice, list | tuple) and len(self.notice) == len(inputs):
            notices = list(self.notice)
        steps = np.array([_steps_of_notice(each) for each in notices])
        return steps > steps.min()

    def with_habits(self, **found: Any) -> Self:
        """With what a stage has found out, if this is the history's own reading."""
        return replace(self, habits=replace(self.habits, **found)) if self.is_the_history else self

    def for_more(self, role: Role, names: Sequence[str]) -> Self:
        """The reading of some of the history's inputs from another source."""
        shown = dict(zip(self.habits.inputs, self.habits.forecasts, strict=True))
        forecasts = [shown.get(name) for name in names]
        return replace(
            self, role=role, habits=replace(self.habits, inputs=names, forecasts=forecasts)
        )

    def check_unused(self, names: tuple[str, ...], reason: str) -> None:
        if used := [name for name in names if getattr(self, name) is not None]:
            raise ValueError(f"{', '.join(used)} cannot be used: {reason}")

    def for_table(self, names: Sequence[str]) -> Self:
        """With ``column="a,b"`` split into two inputs, unless a column has that very name."""
        if not isinstance(self.column, str) or "," not in self.column:
            return self
        if header_key(self.column) in map(header_key, names):
            return self
        return replace(self, column=[each.strip() for each in self.column.split(",")])

    def _by_input(self, argument: str, given: Any, inputs: Sequence[str]) -> list[Any]:
        """From one value for all inputs, or a dict whose names match as a table's columns do."""
        if not isinstance(given, Mapping):
            return [given] * len(inputs)
        keys = list(map(header_key, inputs))
        found: list[Any] = [None] * len(inputs)
        for name, value in given.items():
            if str(name) in inputs:
                found[inputs.index(str(name))] = value
            elif header_key(str(name)) in keys:
                found[keys.index(header_key(str(name)))] = value
            elif self.is_the_history:
                checks.choice(f"input in {argument}", str(name), inputs)
        return found


ARGUMENTS = (*(each.name for each in fields(Reading) if not each.kw_only), "price_column")
FOR_DATES = ("time_column", "day_first", "stamped_at_end", "every", "combine", "timezone")


def reading_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a problem's arguments that say how to read its history."""
    return {name: arguments[name] for name in ARGUMENTS if name in arguments}


def _checked_each(argument: str, given: Any) -> Any:
    """`combine` or `fill`, for all inputs or as a dict by input."""

    def checked(value: Any) -> Any:
        if argument == "fill":
            return checks.number("fill", value)
        return checks.choice("combine", value, ("sum", "mean", "hold"))

    if not isinstance(given, Mapping):
        return checked(given)
    return {str(name): checked(each) for name, each in given.items() if each is not None} or None


def _steps_of_notice(notice: Any) -> float:
    """Only their order matters, and a time of day means whole days."""
    if notice is None:
        return 0
    return float(notice) if isinstance(notice, numbers.Real) else math.inf


def _listed(names: Any) -> list[Any]:
    if names is None:
        return []
    return list(names) if isinstance(names, list | tuple) else [names]


def _filters(where: Any) -> list[tuple[Any, Any]]:
    if isinstance(where, str) and "=" in where:
        name, _, value = where.partition("=")
        return [(name.strip(), value.strip())]
    if isinstance(where, list | tuple):
        return [pair for each in where for pair in _filters(each)]
    if where is not None and not isinstance(where, Mapping):
        raise ValueError(f'where must be like {{"Area": "DK1"}} or "Area=DK1", not {where!r}')
    return list((where or {}).items())
