"""The arguments that say how a history is read."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias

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


@dataclass(frozen=True)
class Reading:
    """The arguments that say how to read a history. docs/histories.md explains each.

    Only Battery and `read_prices` set `of_prices`. The fields' names are keys of a saved
    controller.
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
    combine: str | None = None
    fill: float | None = None
    timezone: str | None = None
    of_prices: bool = False

    @classmethod
    def of(cls, arguments: Mapping[str, Any], of_prices: bool = False) -> Self:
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
            checks.choice("combine", given["combine"], ("sum", "mean", "hold"))
        if "fill" in given:
            given["fill"] = checks.number("fill", given["fill"])
        if "timezone" in given:
            given["timezone"] = checked_name(given["timezone"])
        return cls(**given, of_prices=of_prices)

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
    def forecast_columns(self) -> list[Any]:
        """For each input: None, a name, or a list with a name for each lead."""
        given = self.forecast_column
        inputs = list(map(str, self.columns))
        if isinstance(given, Mapping):
            for name in given:
                checks.choice("input in forecast_column", str(name), inputs)
            return [given.get(name) for name in self.columns] or [None]
        if len(inputs) > 1 and given is not None:
            raise ValueError(
                f"with several inputs, forecast_column is a dict, as { {inputs[0]: given} } is"
            )
        return [given] * max(len(inputs), 1)

    @property
    def filters(self) -> list[tuple[Any, Any]]:
        return _filters(self.where)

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


ARGUMENTS = (*(each.name for each in fields(Reading)[:-1]), "price_column")
FOR_DATES = ("time_column", "day_first", "stamped_at_end", "every", "combine", "timezone")


def reading_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a problem's arguments that say how to read its history."""
    return {name: arguments[name] for name in ARGUMENTS if name in arguments}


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
