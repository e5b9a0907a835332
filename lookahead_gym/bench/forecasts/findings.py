"""What `worth` found, as a chart, a table and sentences."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lookahead_gym._base.storage import PathLike
from lookahead_gym.bench.display.stats import t_factor
from lookahead_gym.bench.display.text_tables import TextTable, with_error
from lookahead_gym.histories.history import ISSUED_AHEAD
from lookahead_gym.planning import Estimate


@dataclass(frozen=True)
class Worth:
    """What forecasts are worth in one problem.

    Attributes:
        rows: for each error and length, the best `agent`, its `value` and `stderr`, and its `gain`
            over `blind` with that gain's `gain_stderr`.
        blind: the best policy without lookahead. On a history it is the better of the model's and
            the controller's with no forecast.
        bound: perfect foresight of the whole episode, which no forecast beats; NaN if too large.
        shortest: by error, the least length with 95% of the most that any length tried gains; None
            where none gains clearly.
        episodes: how many each figure is the mean of.
        held_out: whether they are a history's held-out ones, and not the model's.
        blind_agent: whose return `blind` is. Another agent can earn less with a short forecast.
        issued_ahead: whether the history's one forecast a step is shown at every lead.
        unit: a step, in words.
        per: what a value is the reward of: an ``"episode"``, or with no end one `unit`, in which
            case a history's `episodes` counts its steps.
    """

    name: str
    rows: list[dict[str, Any]]
    blind: Estimate
    bound: Estimate
    shortest: dict[float, int | None]
    episodes: int
    held_out: bool
    blind_agent: str = "markov"
    issued_ahead: bool = False
    unit: str = "step"
    per: str = "episode"

    @property
    def notes(self) -> list[str]:
        """What to know in reading the rows, in sentences."""
        blind, bound = (with_error(each.value, each.stderr, 0) for each in (self.blind, self.bound))
        notes = [
            f"No lookahead earns {blind}"
            + f", and perfect foresight {bound}" * (bound != "nan")
            + "."
        ]
        for error, length in self.shortest.items():
            found = f"the shortest length with 95% of the best one's gain is {length}"
            notes.append(f"At error {error:g}, {found if length else 'no length gains clearly'}.")
        if _loses(self):
            notes.append(
                "A gain below 0 is chance or the agent's doing, and no harm in the forecast, which "
                f"can be ignored: it is against {self.blind_agent} with no lookahead, the best "
                "such policy here."
            )
        if self.issued_ahead:
            notes.append(f"The history has one forecast a step: {ISSUED_AHEAD}.")
        if self.episodes < 10:
            notes.append(f"Too few episodes to trust the errors: {self.episodes}.")
        return notes

    def plot(self, path: PathLike) -> None:
        """Write the chart as a PNG, PDF or SVG file."""
        _write_chart(self, path)


def worth_table(worth: Worth) -> TextTable:
    rows = []
    scale = max(abs(row["value"]) for row in worth.rows)
    for row in worth.rows:
        value = with_error(row["value"], row["stderr"], scale)
        gain = with_error(row["gain"], row["gain_stderr"], scale)
        rows.append([f"{row['error']:g}", row["agent"], str(row["lookahead"]), value, gain])
    return TextTable(
        ["error", "agent", "lookahead", f"return per {worth.per}", "gain over none"], rows, 2
    )


def played(worth: Worth) -> str:
    what = worth.per if worth.held_out else "episode"
    return f"{worth.episodes:,} {'held-out' if worth.held_out else 'sampled'} {what}s"


def _loses(worth: Worth) -> bool:
    return any(row["gain"] < -1e-9 * abs(row["value"]) for row in worth.rows)


def _write_chart(worth: Worth, path: PathLike) -> None:
    from matplotlib.figure import Figure

    from lookahead_gym.bench.display.drawing import LineLabels, look, style, write_figure

    with style():
        figure = Figure(figsize=(4.6, 3))
        axes = figure.subplots()
        ends = LineLabels(axes)
        for i, error in enumerate(worth.shortest):
            rows = [row for row in worth.rows if row["error"] == error]
            x, y, stderr = (
                np.array([row[key] for row in rows]) for key in ("lookahead", "gain", "gain_stderr")
            )
            axes.errorbar(
                x, y, t_factor(worth.episodes) * stderr, capsize=2, elinewidth=0.7, **look(i)
            )
            ends.name(
                y[-1],
                f"error {error:g}" if error else "no added error" if worth.held_out else "exact",
                look(i)["color"],
            )
        ends.level(0, "no lookahead")
        if np.isfinite(worth.bound.value):
            ends.level(worth.bound.value - worth.blind.value, "perfect foresight")
        axes.set_xticks(x)
        axes.set_title(
            "What a forecast is worth in "
            f"{worth.name.removeprefix('Lookahead/').removesuffix('-v0')}",
            parse_math=False,
        )
        axes.set(
            xlabel=f"{worth.unit}s forecast\nbars: 95% intervals, over {played(worth)}",
            ylabel=f"gain per {worth.per}",
        )
        if _loses(worth):
            figure.supxlabel(
                f"Below no lookahead, {worth.blind_agent} does better by ignoring it.", size=7
            )
        ends.write()
        write_figure(figure, path)
