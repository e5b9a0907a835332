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
    """The result of `worth`: the gain from forecasts of each length and quality.

    Args:
        name: The problem's name.
        rows: One dict for each ``error`` and ``lookahead``. It has the best ``agent``, its
            ``value`` with the standard error ``stderr``, and its ``gain`` over `blind` with the
            standard error ``gain_stderr``.
        blind: The value of the best policy without lookahead. On a history, that is the better of
            the model's policy and the controller's.
        bound: The value of perfect foresight, which no forecast can beat. It is NaN if the problem
            is too large.
        shortest: For each error, the shortest lookahead that gets 95% of the largest gain, or None
            if no length gains clearly.
        episodes: The number of episodes that each figure is a mean over. For a history with an
            infinite horizon, it is the number of steps.
        held_out: Whether those are held-out parts of a history, and not sampled from the model.
        blind_agent: The agent whose value `blind` is.
        issued_ahead: Whether the history has one forecast per step, which is shown at every lead.
        unit: The length of a step, in words.
        per: What a value is the reward of: an ``"episode"``, or one `unit` for an average reward.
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
        notes = [f"No lookahead earns {blind}, and perfect foresight {bound}."]
        if bound == "nan":
            notes = [f"No lookahead earns {blind}."]
        notes[0] += " Each ± is a standard error."
        for error, length in self.shortest.items():
            found = f"the shortest length with 95% of the best one's gain is {length}"
            notes.append(f"At error {error:g}, {found if length else 'no length gains clearly'}.")
        if _loses(self):
            notes.append(
                "A negative gain is due to chance or to the agent, since a forecast can always be "
                f"ignored. Gains are measured against {self.blind_agent}, the best policy "
                "without lookahead here."
            )
        if self.issued_ahead:
            notes.append(f"The history has one forecast per step: {ISSUED_AHEAD}.")
        if self.episodes < 10:
            notes.append(f"Too few episodes to trust the errors: {self.episodes}.")
        return notes

    def plot(self, path: PathLike) -> None:
        """Draw the gain against the lookahead, with one line for each error.

        Args:
            path: The file to write. Its suffix picks PNG, PDF or SVG.
        """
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
            without_error = "no added error" if worth.held_out else "exact"
            ends.name(y[-1], f"error {error:g}" if error else without_error, look(i)["color"])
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
