"""What a back-test found, as a table and a verdict."""

from dataclasses import dataclass, field
from typing import Any

from lookahead_gym._base.storage import PathLike
from lookahead_gym.bench.display.stats import blocks_of, t_factor
from lookahead_gym.bench.display.text_tables import TextTable, with_error

CONTROLLER = "controller"
PERFECT = "perfect foresight"


@dataclass(frozen=True, eq=False)
class Backtest:
    """One unbroken run of each policy, on the same inputs. Printed, it gives the verdict.

    Attributes:
        rows: each `policy`'s `total` reward and that `per_step`; and the controller's `lead` over
            it in total, with a `lead_stderr` that allows for the correlation between steps. The
            controller comes first, and perfect foresight last.
        steps: a pandas frame of the controller's run: the inputs, state, action and reward.
        rewards: a pandas frame of each policy's reward at each step.
        unit: a step, in words.
    """

    rows: list[dict[str, Any]]
    steps: Any = field(repr=False)
    rewards: Any = field(repr=False)
    unit: str
    _period: int = field(repr=False)
    _words: tuple[str, str] = field(repr=False)
    _caveats: tuple[str, ...] = field(repr=False)

    @property
    def verdict(self) -> str:
        """A sentence for each rival, at 95% confidence, and one for perfect foresight."""
        own, *baselines, perfect = self.rows
        scale = max(abs(row["total"]) for row in self.rows)
        lines = []
        factor = t_factor(blocks_of(len(self.steps), self._period))
        for row in baselines:
            lead = row["lead"]
            error = row["lead_stderr"]
            name = row["policy"]
            if not abs(lead) > max(factor * error, 1e-9 * scale):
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
        short = with_error(perfect["total"] - own["total"], perfect["lead_stderr"], scale)
        return "\n".join([*lines, f"Perfect foresight would add {short}.", *self._caveats])

    def plot(self, path: PathLike) -> None:
        """Write the saving as it accumulates, and a sample of the run, as a PNG, PDF or SVG
        file."""
        from lookahead_gym.bench.backtests.chart import write_chart

        write_chart(path, self.steps, self.rewards, self._period, self._words, self.unit)

    def __str__(self) -> str:
        return f"{headline(self)}\n{self.verdict}"


def headline(test: Backtest) -> str:
    first, last = (str(each).removesuffix(" 00:00:00") for each in test.steps.index[[0, -1]])
    return f"{len(test.steps):,} {test.unit}s in one run, from {first} to {last}"


def backtest_table(test: Backtest) -> TextTable:
    scale = max(abs(row["total"]) for row in test.rows)
    rows = [
        [
            row["policy"],
            f"{row['total']:.6g}",
            f"{row['per_step']:.5g}",
            with_error(row["lead"], row["lead_stderr"], scale) * bool(i),
        ]
        for i, row in enumerate(test.rows)
    ]
    return TextTable(
        ["policy", "total", f"per {test.unit}", "controller's lead ± standard error"], rows
    )
