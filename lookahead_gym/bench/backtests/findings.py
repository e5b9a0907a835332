"""What a back-test found, as a table and a verdict."""

import datetime
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from lookahead_gym._base.storage import PathLike
from lookahead_gym._text.csv_output import csv_text
from lookahead_gym.bench.display.text_tables import TextTable, with_error

if TYPE_CHECKING:
    import pandas as pd
CONTROLLER = "controller"
PERFECT = "perfect foresight"


@dataclass(frozen=True, eq=False)
class Backtest:
    """The result of `backtest`: one continuous run of each policy, on the same inputs.

    Printing it gives the verdict.

    Args:
        rows: One dict per policy, with the controller first and perfect foresight last. Each has
            the name under ``policy``, the ``total`` reward, the reward ``per_step``, the
            controller's ``lead`` over it in total, that lead's standard error ``lead_stderr``, and
            half its 95% interval, ``lead_ci95``. Both allow for correlation between steps.
        steps: The controller's trajectory: the inputs, state, action and reward at each step.
        rewards: Each policy's reward at each step.
        unit: The length of a step, in words.
    """

    rows: list[dict[str, Any]]
    steps: "pd.DataFrame" = field(repr=False)
    rewards: "pd.DataFrame" = field(repr=False)
    unit: str
    _period: int = field(repr=False)
    _words: tuple[str, str] = field(repr=False)
    _caveats: tuple[str, ...] = field(repr=False)
    _offsets: np.ndarray | None = field(default=None, repr=False)

    @property
    def verdict(self) -> str:
        """A sentence for each baseline, at 95% confidence, and one for perfect foresight."""
        own, *baselines, perfect = self.rows
        scale = max(abs(row["total"]) for row in self.rows)
        lines = []
        for row in baselines:
            lead = row["lead"]
            error = row["lead_ci95"]
            name = row["policy"]
            if not abs(lead) > max(error, 1e-9 * scale):
                lines.append(
                    f"Against {name} there is no clear difference: "
                    f"{with_error(lead, error, scale)}."
                )
            elif lead < 0:
                lines.append(
                    f"The controller is behind {name}, by {with_error(-lead, error, scale)}."
                )
            else:
                share = lead / max(perfect["total"] - row["total"], lead)
                lines.append(
                    f"The controller is ahead of {name}, by {with_error(lead, error, scale)}: "
                    f"{share:.0%} of the way to perfect foresight."
                )
        short = with_error(perfect["total"] - own["total"], perfect["lead_ci95"], scale)
        return "\n".join(
            [
                *lines,
                f"Perfect foresight would add {short}. Each ± is a 95% interval.",
                *self._caveats,
            ]
        )

    def plot(self, path: PathLike) -> None:
        """Draw the cumulative saving over the best baseline, and a sample of the controller's run.

        Args:
            path: The file to write. Its suffix picks PNG, PDF or SVG.
        """
        from lookahead_gym.bench.backtests.chart import write_chart

        write_chart(path, self.steps, self.rewards, self._period, self._words, self.unit)

    def __str__(self) -> str:
        return f"{headline(self)}\n{self.verdict}"


def headline(test: Backtest) -> str:
    first, last = (str(each).removesuffix(" 00:00:00") for each in test.steps.index[[0, -1]])
    return f"{len(test.steps):,} {test.unit}s in one run, from {first} to {last}"


def steps_as_csv(test: Backtest) -> str:
    """The controller's steps. Their times have the history's UTC offsets, if it had any."""
    times = test.steps.index.astype(str).tolist()
    if test._offsets is not None:
        zones = (
            datetime.timezone(datetime.timedelta(seconds=each)) for each in test._offsets.tolist()
        )
        times = [
            str(time.tz_localize(zone)) for time, zone in zip(test.steps.index, zones, strict=True)
        ]
    rows = test.steps.itertuples(index=False, name=None)
    header = [test.steps.index.name, *test.steps.columns]
    return csv_text(header, ((time, *row) for time, row in zip(times, rows, strict=True)))


def backtest_table(test: Backtest) -> TextTable:
    scale = max(abs(row["total"]) for row in test.rows)
    rows = [
        [
            row["policy"],
            f"{row['total']:.6g}",
            f"{row['per_step']:.5g}",
            with_error(row["lead"], row["lead_ci95"], scale) if i else "",
        ]
        for i, row in enumerate(test.rows)
    ]
    return TextTable(
        ["policy", "total", f"per {test.unit}", "controller's lead ± 95% interval"], rows
    )
