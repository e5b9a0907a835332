"""Tables of text, and how a number is written with its error."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from lookahead_gym.planning.ladder import RUNGS

_MOST_LISTED = 6


class TextTable(NamedTuple):
    """Rows of text, of which the first `labels` columns are words and the rest numbers.

    `best` holds the (row, column) of the cells to mark, and `notes` go under the table.
    """

    header: list[str]
    rows: list[list[str]]
    labels: int = 1
    best: Collection[tuple[int, int]] = ()
    notes: Sequence[str] = ()


def with_error(value: float, error: float | None, scale: float = 1.0) -> str:
    """Format ``value ± error``, rounded to the error's second digit and to at most six digits.

    `scale` is the size of the numbers beside it. Anything under a millionth of that is written as
    0.
    """
    if abs(value) + (error or 0) < 1e-6 * scale:
        return "0"
    if not error or not error >= 1e-9 * abs(value):
        return f"{value + 0.0:.6g}"
    places = 1 - math.floor(math.log10(max(error, 1e-4 * abs(value))))
    if not -6 < places < 9:
        return f"{value:.3g} ± {error:.2g}"
    value = round(value, places)
    error = round(error, places)
    decimals = max(places, 0)
    if not error:
        return f"{value:z.{decimals}f}"
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"


def percent(share: float, half: float | None) -> str:
    """A share with half its interval, unless that would round to 0."""
    if not half or half < 0.005:
        return f"{share:z.0%}"
    return f"{100 * share:z.0f} ± {half:.0%}"


def listed(names: Sequence[str]) -> str:
    """As in "a, b and c". A long list ends with how many more there are."""
    if len(names) > _MOST_LISTED:
        names = [*names[: _MOST_LISTED - 1], f"{len(names) - _MOST_LISTED + 1} more"]
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def ladder_table(ladder: dict[str, Any]) -> TextTable:
    ladder = {key: rung for key, rung in ladder.items() if "value" in rung}
    rows = []
    scale = max((abs(rung["value"]) for rung in ladder.values()), default=0)
    for key, rung in ladder.items():
        name = RUNGS[key] + (f" (B={rung['batch']})" if "batch" in rung else "")
        method = "exact" if rung["exact"] else "sampled"
        rows.append([name, method, with_error(rung["value"], rung["stderr"], scale)])
    return TextTable(["policy", "method", "value ± standard error"], rows, 2)
