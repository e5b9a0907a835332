"""A figure with its caption, and the ranking that a report opens with."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lookahead_gym.bench.display.drawing import wrapped
from lookahead_gym.bench.display.stats import ENOUGH_SEEDS
from lookahead_gym.bench.studies.records import Run
from lookahead_gym.bench.studies.reporting.verdict import Verdict
from lookahead_gym.rendering.style import BLUE, DARK_GREY, GREY, INK


class Picture(NamedTuple):
    figure: Figure
    caption: str


def covering(what: str, runs: Sequence[Sequence[Run]]) -> str:
    has_few = any(len(each) < ENOUGH_SEEDS for each in runs)
    few = f", from fewer than {ENOUGH_SEEDS} seeds" if has_few else ""
    return f" {what} are 95% intervals{few}."


def ranking(verdict: Verdict) -> Picture:
    """Each agent between no lookahead and the bound."""
    ranks = verdict.ranks
    least = -0.25
    figure = Figure(figsize=(5, 1.3 + 0.27 * len(ranks)))
    axes = figure.subplots()
    for row, rank in enumerate(ranks):
        colour = DARK_GREY if rank.knows_model else BLUE
        final = max(rank.final, least)
        axes.barh(row, final, 0.6, color=colour, alpha=0.55 if rank.knows_model else 0.85)
        if rank.half and rank.final > least:
            axes.errorbar(final, row, xerr=rank.half, color=INK, linewidth=0.9, capsize=2)
        if not rank.knows_model:
            at = max(rank.learning, least)
            marker = "o" if rank.learning > least else "<"
            axes.plot(at, row, marker, color=INK, mfc="white", ms=4, mew=0.8, clip_on=False)
        beside = (1, row), (30, 0), ("axes fraction", "data"), "offset points"
        axes.annotate(f"{rank.final:z.0%}", *beside, ha="right", va="center")
    for x in (0, 1):
        axes.axvline(x, color=GREY, linewidth=0.8, zorder=0)
    axes.set_yticks(range(len(ranks)), [wrapped(rank.name, 26) for rank in ranks], parse_math=False)
    lowest = max(least, min(0, *(min(rank.final, rank.learning) - 0.03 for rank in ranks)))
    axes.set(ylim=(len(ranks) - 0.4, -0.6), xlim=(lowest, max(1.05, ranks[0].final + 0.05)))
    ceilings = {each.span.ceiling_name for each in verdict.sections if each.span}
    top = ceilings.pop() if len(ceilings) == 1 else "bound on the optimum"
    axes.set_xticks(
        [0, 0.25, 0.5, 0.75, 1], ["no lookahead", "25%", "50%", "75%", wrapped(top, 12)]
    )
    axes.tick_params(axis="y", length=0, pad=7)
    axes.spines["left"].set_visible(False)
    axes.set_title("Share of what lookahead can add")

    learners = [rank for rank in ranks if not rank.knows_model]
    runs = [each.runs[rank.agent] for each in verdict.sections for rank in ranks]
    caption = "The final policies."
    if len(verdict.sections) > 1:
        caption = f"The final policies, as the mean over {len(verdict.sections)} environments."
    ring: Any = {"color": INK, "mfc": "white", "ms": 4, "mew": 0.8, "linestyle": ""}
    marks = [
        (learners, Patch(color=BLUE, alpha=0.85, label="learnt: final policy")),
        (len(learners) < len(ranks), Patch(color=DARK_GREY, alpha=0.55, label="given the model")),
        (
            any(each.learning > least for each in learners),
            Line2D([], [], marker="o", label="while learning", **ring),
        ),
        (
            any(each.learning <= least for each in learners),
            Line2D([], [], marker="<", label="while learning, off the scale", **ring),
        ),
        (
            any(rank.half for rank in ranks),
            Line2D([], [], color=INK, linewidth=0.9, label="95% interval"),
        ),
    ]
    figure.legend(
        handles=[mark for is_drawn, mark in marks if is_drawn], loc="outside lower center", ncols=3
    )
    if any(rank.half for rank in ranks):
        caption += covering("Whiskers", runs)
    return Picture(figure, caption)
