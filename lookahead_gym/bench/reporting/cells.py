"""The tables as people read them, in a terminal or on the page."""

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from lookahead_gym.bench.reporting.stats import ENOUGH_SEEDS
from lookahead_gym.bench.reporting.tables import Row
from lookahead_gym.planning.ladder import RUNGS

if TYPE_CHECKING:
    from lookahead_gym.bench.forecasts import Worth


FEW_SEEDS = f"* The interval comes from fewer than {ENOUGH_SEEDS} seeds, too few to lean on."
_UNEVEN = "The agents did not all play the same environments, so these scores do not rank them."


class Sheet(NamedTuple):
    """Rows of text, of which the first `labels` columns are words and the rest numbers.

    `best` holds the (row, column) of the cells to mark, and `notes` go under the table.
    """

    header: list[str]
    rows: list[list[str]]
    labels: int = 1
    best: Collection[tuple[int, int]] = ()
    notes: Sequence[str] = ()


def with_error(value: float, error: float | None, scale: float = 1.0) -> str:
    """Rounded to the error's second digit, and to at most six digits.

    What is under a millionth of `scale`, the size of the numbers beside it, is 0.
    """
    if abs(value) + (error or 0) < 1e-6 * scale:
        return "0"
    if not error or not error >= 1e-9 * abs(value):
        return f"{value + 0.0:.6g}"
    places = 1 - math.floor(math.log10(max(error, 1e-4 * abs(value))))
    if not -6 < places < 9:
        return f"{value:.3g} ± {error:.2g}"
    value, error = round(value, places), round(error, places)
    return f"{value:z.{max(places, 0)}f}" + f" ± {error:.{max(places, 0)}f}" * bool(error)


def ladder_sheet(ladder: dict[str, Any]) -> Sheet:
    rows, scale = [], max((abs(rung["value"]) for rung in ladder.values()), default=0)
    for key, rung in ladder.items():
        name = RUNGS[key] + (f" (B={rung['batch']})" if "batch" in rung else "")
        method = "exact" if rung["exact"] else "sampled"
        rows.append([name, method, with_error(rung["value"], rung["stderr"], scale)])
    return Sheet(["policy", "method", "value ± standard error"], rows, 2)


def means_sheet(means: Sequence[Row]) -> Sheet:
    """With the best final policy first."""
    means = sorted(means, key=lambda row: (round(row["final_regret"], 9), row["regret"]))
    rows = [
        [
            row["agent"],
            _model(row),
            str(row["seeds"]),
            *cells,
            _share(row),
            f"{row['steps_revealed']:.1f}",
        ]
        for row, cells in zip(means, _measures(means), strict=True)
    ]
    header = [
        "agent",
        "model",
        "seeds",
        "return",
        "regret",
        "final return",
        "final share",
        "steps seen",
    ]
    best = _best(means, {3: "mean_return", 4: "-regret", 5: "final_return", 6: "final_share"})
    return Sheet(header, rows, 2, best, _notes(means))


def paired_sheet(paired: Sequence[Row]) -> Sheet:
    paired = sorted(paired, key=lambda row: -abs(row["final_return"]))
    rows = [
        [row["agent"], row["other"], str(row["seeds"]), *cells]
        for row, cells in zip(paired, _measures(paired), strict=True)
    ]
    return Sheet(
        ["agent", "minus", "seeds", "return", "regret", "final return"], rows, 2, (), _notes(paired)
    )


def scores_sheet(scores: Sequence[Row]) -> Sheet:
    def score(row: Row, name: str) -> str:
        low, high = row[f"{name}_low"], row[f"{name}_high"]
        return f"{row[name]:z.2f}" + (
            "" if low is None else f" [{low:z.2f}, {high:z.2f}]" + "*" * row["few_seeds"]
        )

    scores = sorted(scores, key=lambda row: -row["final_score"])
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
    header = ["agent", "model", "environments", "while learning", "final policy"]
    notes = [FEW_SEEDS] * any(row[-1].endswith("*") for row in rows)
    if not all(row["played_all"] for row in scores):
        return Sheet(header, rows, 2, notes=[*notes, _UNEVEN])
    return Sheet(header, rows, 2, _best(scores, {3: "score", 4: "final_score"}), notes)


def _model(row: Row) -> str:
    return "known" if row["knows_model"] else "learnt"


def _measures(rows: Sequence[Row]) -> list[list[str]]:
    names = "mean_return", "regret", "final_return"
    scale = max((abs(row[name]) for row in rows for name in names[::2]), default=0)

    def cell(row: Row, name: str) -> str:
        size = scale * row.get("episodes", 1) ** 0.5 if name == "regret" else scale
        text = with_error(row[name], row[f"{name}_ci95"], size)
        return text + "*" * (row["few_seeds"] and "±" in text)

    return [[cell(row, name) for name in names] for row in rows]


def _share(row: Row) -> str:
    share, half = row["final_share"], row["final_share_ci95"]
    if share is None:
        return ""
    return (
        f"{share:z.0%}"
        if not half or half < 0.005
        else f"{100 * share:z.0f} ± {half:.0%}" + "*" * row["few_seeds"]
    )


def _best(rows: Sequence[Row], columns: dict[int, str]) -> set[tuple[int, int]]:
    """The highest in each column, or the lowest where its name starts with a minus."""
    best = set()
    for column, name in columns.items():
        if len(rows) > 1 and rows[0][name.lstrip("-")] is not None:
            values = [-row[name[1:]] if name[0] == "-" else row[name] for row in rows]
            best |= {
                (i, column)
                for i, value in enumerate(values)
                if math.isclose(value, max(values), abs_tol=1e-12)
            }
    return best


def _notes(rows: Sequence[Row]) -> list[str]:
    return [FEW_SEEDS] * any(
        row["few_seeds"] and row["mean_return_ci95"] is not None for row in rows
    )


def worth_sheet(worth: "Worth") -> Sheet:
    rows = [
        [
            f"{row['error']:g}",
            row["agent"],
            str(row["lookahead"]),
            with_error(row["value"], row["stderr"], abs(worth.bound.value)),
            with_error(row["gain"], row["gain_stderr"], abs(worth.bound.value)),
        ]
        for row in worth.rows
    ]
    return Sheet(["error", "agent", "lookahead", "return", "gain over none"], rows, 2)


def worth_notes(worth: "Worth") -> list[str]:
    blind, bound = (with_error(each.value, each.stderr, 0) for each in (worth.blind, worth.bound))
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
