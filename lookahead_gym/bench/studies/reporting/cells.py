"""The tables as people read them, in a terminal or on the page."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from lookahead_gym.bench.display.stats import ENOUGH_SEEDS
from lookahead_gym.bench.display.text_tables import TextTable, percent, with_error
from lookahead_gym.bench.studies.reporting.tables import Row

FEW_SEEDS = f"* The interval comes from fewer than {ENOUGH_SEEDS} seeds, too few to lean on."
_FREE = "† Its rolling window is free, so it is not ranked against the agents that pay to look."
_UNEVEN = "The agents did not all play the same environments, so these scores do not rank them."


def means_table(means: Sequence[Row]) -> TextTable:
    """With the best final policy first."""
    has_regret = not math.isnan(means[0]["regret"])

    def place(row: Row) -> tuple[Any, ...]:
        losses = (round(row["final_regret"], 9), row["regret"]) if has_regret else ()
        return not row["ranked"], *losses, -row["final_return"]

    means = sorted(means, key=place)
    ranked = [row for row in means if row["ranked"]]
    rows = []
    for row, cells in zip(means, _measures(means), strict=True):
        labels = [row["label"], _model(row), str(row["seeds"])]
        if not row["ranked"]:
            labels[1] += " †"
        rows.append([*labels, *cells, _share(row), f"{row['steps_revealed']:.1f}"])
    header = ["agent", "model", "seeds", "return", "regret"]
    header += ["final return", "final share", "steps seen"]
    best = _best(ranked, {3: "mean_return", 4: "-regret", 5: "final_return", 6: "final_share"})
    notes = _notes(means) + ([] if ranked == means else [_FREE])
    table = TextTable(header=header, rows=rows, labels=2, best=best, notes=notes)
    if has_regret:
        return table
    if ranked == means and not any(row["knows_model"] for row in means):
        table = _without(table, "model")
    return _without(table, "regret", "final share")


def paired_table(paired: Sequence[Row], names: Mapping[str, str]) -> TextTable:
    paired = sorted(paired, key=lambda row: -abs(row["final_return"]))
    rows = [
        [names[row["agent"]], names[row["other"]], str(row["seeds"]), *cells]
        for row, cells in zip(paired, _measures(paired), strict=True)
    ]
    table = TextTable(
        header=["agent", "minus", "seeds", "return", "regret", "final return"],
        rows=rows,
        labels=2,
        best=(),
        notes=_notes(paired),
    )
    has_regret = any(not math.isnan(row["regret"]) for row in paired)
    return table if has_regret else _without(table, "regret")


def gains_table(gains: Sequence[Row], names: Mapping[str, str]) -> TextTable:
    """One sweep's gains, with a column for each lookahead."""
    lookaheads = sorted({row["lookahead"] for row in gains})
    scale = max(abs(row["gain"] or 0) for row in gains)

    def cell(row: Row | None, name: str) -> str:
        if row is None or row[name] is None:
            return ""
        text = with_error(row[name], row[f"{name}_ci95"], scale)
        return f"{text}*" if "±" in text and row[f"{name}_seeds"] < ENOUGH_SEEDS else text

    rows = []
    for agent, group in itertools.groupby(gains, lambda row: row["agent"]):
        own = {row["lookahead"]: row for row in group}
        for name, over in (("gain", f"lookahead {min(own)}"), ("gain_over_control", "its control")):
            cells = [cell(own.get(lookahead), name) for lookahead in lookaheads]
            if any(cells):
                rows.append([names[agent], over, *cells])
    header = ["agent", "gain over", *(f"at {lookahead}" for lookahead in lookaheads)]
    has_star = any(text.endswith("*") for row in rows for text in row[2:])
    return TextTable(header, rows, labels=2, notes=[FEW_SEEDS] if has_star else [])


def scores_table(scores: Sequence[Row]) -> TextTable:
    def score(row: Row, name: str) -> str:
        low, high = row[f"{name}_low"], row[f"{name}_high"]
        if low is None:
            return f"{row[name]:z.2f}"
        return _starred(f"{row[name]:z.2f} [{low:z.2f}, {high:z.2f}]", row)

    scores = sorted(scores, key=lambda row: -row["final_score"])
    rows = []
    for row in scores:
        labels = row["label"], _model(row), str(row["envs"])
        rows.append([*labels, score(row, "score"), score(row, "final_score")])
    header = ["agent", "model", "environments", "while learning", "final policy"]
    notes = [FEW_SEEDS] if any(row[-1].endswith("*") for row in rows) else []
    if not all(row["played_all"] for row in scores):
        return TextTable(header, rows, 2, notes=[*notes, _UNEVEN])
    return TextTable(
        header=header,
        rows=rows,
        labels=2,
        best=_best(scores, {3: "score", 4: "final_score"}),
        notes=notes,
    )


def _without(table: TextTable, *columns: str) -> TextTable:
    """Leave out columns that need a model, where there is none."""
    kept = [i for i, name in enumerate(table.header) if name not in columns]
    return table._replace(
        header=[table.header[i] for i in kept],
        rows=[[row[i] for i in kept] for row in table.rows],
        labels=sum(i < table.labels for i in kept),
        best={(row, kept.index(column)) for row, column in table.best if column in kept},
    )


def _model(row: Row) -> str:
    return "known" if row["knows_model"] else "unknown"


def _measures(rows: Sequence[Row]) -> list[list[str]]:
    names = "mean_return", "regret", "final_return"
    scale = max((abs(row[name]) for row in rows for name in names[::2]), default=0)

    def cell(row: Row, name: str) -> str:
        if math.isnan(row[name]):
            return ""
        size = scale * row.get("episodes", 1) ** 0.5 if name == "regret" else scale
        text = with_error(row[name], row[f"{name}_ci95"], size)
        return _starred(text, row) if "±" in text else text

    return [[cell(row, name) for name in names] for row in rows]


def _share(row: Row) -> str:
    if row["final_share"] is None:
        return ""
    text = percent(row["final_share"], row["final_share_ci95"])
    return _starred(text, row) if "±" in text else text


def _best(rows: Sequence[Row], columns: dict[int, str]) -> set[tuple[int, int]]:
    """The highest in each column, or the lowest where its name starts with a minus."""
    best = set()
    for column, name in columns.items():
        if len(rows) > 1 and rows[0][name.lstrip("-")] is not None:
            values = [-row[name[1:]] if name[0] == "-" else row[name] for row in rows]
            is_top = [math.isclose(value, max(values), abs_tol=1e-12) for value in values]
            best |= {(i, column) for i, top in enumerate(is_top) if top}
    return best


def _notes(rows: Sequence[Row]) -> list[str]:
    has_star = any(row["few_seeds"] and row["mean_return_ci95"] is not None for row in rows)
    return [FEW_SEEDS] if has_star else []


def _starred(text: str, row: Row) -> str:
    """Mark an interval that comes from few seeds."""
    return f"{text}*" if row["few_seeds"] else text
