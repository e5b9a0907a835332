"""The tables as people read them, in a terminal or on the page."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from lookahead_gym.bench.reporting.tables import Row
from lookahead_gym.planning.ladder import RUNGS

if TYPE_CHECKING:
    from lookahead_gym.bench.forecasts import Worth


class Sheet(NamedTuple):
    """Rows of text, of which the first `labels` columns are words and the rest numbers."""

    header: list[str]
    rows: list[list[str]]
    labels: int = 1


def with_error(value: float, error: float | None) -> str:
    """Rounded to the error's second digit, and to at most six digits."""
    if not error or error < 1e-9 * abs(value):
        return f"{value + 0.0:.6g}"
    places = 1 - math.floor(math.log10(max(error, 1e-4 * abs(value))))
    if not -6 < places < 9:
        return f"{value:.3g} ± {error:.2g}"
    return f"{value:z.{max(places, 0)}f} ± {error:.{max(places, 0)}f}"


def ladder_sheet(ladder: dict[str, Any]) -> Sheet:
    rows = []
    for key, rung in ladder.items():
        name = RUNGS[key] + (f" (B={rung['batch']})" if "batch" in rung else "")
        method = "exact" if rung["exact"] else "sampled"
        rows.append([name, method, with_error(rung["value"], rung["stderr"])])
    return Sheet(["policy", "method", "value ± standard error"], rows, 2)


def means_sheet(means: Iterable[Row]) -> Sheet:
    rows = [
        [
            row["agent"],
            _model(row),
            str(row["seeds"]),
            *_measures(row),
            f"{row['steps_revealed']:.1f}",
        ]
        for row in means
    ]
    return Sheet(
        ["agent", "model", "seeds", "return", "regret", "final return", "steps seen"], rows, 2
    )


def paired_sheet(paired: Iterable[Row]) -> Sheet:
    rows = [[row["agent"], row["other"], str(row["seeds"]), *_measures(row)] for row in paired]
    return Sheet(["agent", "minus", "seeds", "return", "regret", "final return"], rows, 2)


def scores_sheet(scores: Iterable[Row]) -> Sheet:
    def score(row: Row, name: str) -> str:
        low, high = row[f"{name}_low"], row[f"{name}_high"]
        return f"{row[name]:z.3f}" + ("" if low is None else f" [{low:z.3f}, {high:z.3f}]")

    rows = [
        [
            row["agent"],
            _model(row),
            str(row["envs"]),
            score(row, "score"),
            score(row, "final_score"),
        ]
        for row in scores
    ]
    return Sheet(["agent", "model", "environments", "while learning", "final policy"], rows, 2)


def _model(row: Row) -> str:
    return "known" if row["knows_model"] else "learnt"


def _measures(row: Row) -> list[str]:
    names = "mean_return", "regret", "final_return"
    return [with_error(row[name], row[f"{name}_ci95"]) for name in names]


def worth_sheet(worth: "Worth") -> Sheet:
    rows = [
        [
            f"{row['error']:g}",
            row["agent"],
            str(row["lookahead"]),
            with_error(row["value"], row["stderr"]),
            with_error(row["gain"], row["gain_stderr"]),
        ]
        for row in worth.rows
    ]
    return Sheet(["error", "agent", "lookahead", "return", "gain over none"], rows, 2)


def worth_notes(worth: "Worth") -> list[str]:
    blind, bound = (with_error(each.value, each.stderr) for each in (worth.blind, worth.bound))
    notes = [f"No lookahead earns {blind}, and perfect foresight {bound}."]
    for error, length in worth.shortest.items():
        found = (
            f"the shortest length with 95% of the best one's gain is {length}"
            if length
            else "no length gains clearly"
        )
        notes.append(f"At error {error:g}, {found}.")
    return notes + [
        f"Only {worth.episodes} episodes are held out, too few to trust the errors."
    ] * (worth.episodes < 10)
