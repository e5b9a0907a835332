"""The report's figures, each the width of a paper's column.

Agents differ in dashes and markers as well as colour, and labels are never parsed as mathematics.
"""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from lookahead_gym.bench.reporting.stats import mean_interval
from lookahead_gym.bench.reporting.tables import Section
from lookahead_gym.bench.running.ledger import even_checkpoints
from lookahead_gym.planning.ladder import RUNGS
from lookahead_gym.rendering.style import BLUE, GREY, INK, SERIES, shorten

STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "savefig.dpi": 220,
    "text.usetex": False,
}
_WIDTH = 3.4
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "osD^vPX*<>h"
_WIDE = 30  # a ratio of regrets past which a linear axis hides the small ones


class Plots:
    """Draws with one style an agent. Call it under ``matplotlib.rc_context(STYLE)``."""

    def __init__(self, agents: Sequence[str]) -> None:
        self._styles: dict[str, dict[str, Any]] = {
            agent: {
                "color": SERIES[i % len(SERIES)],
                "linestyle": _DASHES[i // len(SERIES) % len(_DASHES)],
                "marker": _MARKERS[i % len(_MARKERS)],
                "markersize": 3,
                "linewidth": 1.1,
            }
            for i, agent in enumerate(agents)
        }

    def of_section(self, section: Section) -> Iterator[tuple[str, Figure]]:
        for name, draw in (("regret", self._regret), ("return", self._return)):
            figure = self._with_legend(list(section.runs), _WIDTH, 2.4)
            draw(figure.subplots(), section)
            yield name, figure
        if section.ladder:
            yield "ladder", _ladder(section)
        if any(runs[0].protocol == "batched" for runs in section.runs.values()):
            yield "batches", _batch_lengths(section)

    def overview(self, sections: Sequence[Section]) -> Figure:
        """Regret and return side by side, a row an environment."""
        figure = self._with_legend(list(self._styles), 2 * _WIDTH, 2.2 * len(sections))
        rows = figure.subplots(len(sections), 2, squeeze=False)
        for (left, right), section in zip(rows, sections, strict=True):
            self._regret(left, section)
            self._return(right, section)
        return figure

    def sweep(self, argument: str, sections: Sequence[Section]) -> Figure:
        """Total regret against a numeric argument, in which alone `sections` differ."""
        agents = [a for a in self._styles if any(a in section.runs for section in sections)]
        figure = self._with_legend(agents, _WIDTH, 2.4)
        axes, totals = figure.subplots(), []
        for agent in agents:
            played = [section for section in sections if agent in section.runs]
            x = [section.env.details["args"][argument] for section in played]
            intervals = [mean_interval([run.regret for run in each.runs[agent]]) for each in played]
            means, halves = [mean for mean, _ in intervals], [half or 0 for _, half in intervals]
            axes.errorbar(x, means, halves, **self._styles[agent])
            totals += means
        ticks = [section.env.details["args"][argument] for section in sections]
        if min(ticks) > 0 and max(ticks) >= 8 * min(ticks):
            axes.set_xscale("log")
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
        _scale_regret(axes, totals)
        _name(axes, sections[0].env.settings["id"], argument, "total regret")
        return figure

    def _regret(self, axes: Axes, section: Section) -> None:
        totals = self._curves(axes, section, lambda run: (run.checkpoints, np.cumsum(run.regrets)))
        if _scale_regret(axes, totals):
            axes.set_xscale("log")
        _name(axes, section.env.label, "episodes", "cumulative regret")

    def _return(self, axes: Axes, section: Section) -> None:
        def binned(run: Any) -> tuple[np.ndarray, np.ndarray]:
            edges = even_checkpoints(run.episodes, 20)
            sums = np.interp(edges, run.checkpoints, np.cumsum(run.returns))
            return edges, np.diff(sums, prepend=0) / np.diff(edges, prepend=0)

        self._curves(axes, section, binned)
        if section.ladder and not section.env.settings["replay"]:
            for rung in ("markov", "adaptive_batching"):
                axes.axhline(section.ladder[rung]["value"], color=GREY, linewidth=0.8, zorder=0)
        _name(axes, section.env.label, "episodes", "return per episode")

    def _curves(self, axes: Axes, section: Section, curve: Callable[[Any], Any]) -> list[float]:
        """Draw each agent's mean and band, and return where the means end."""
        ends, alpha = [], min(0.2, 0.8 / len(section.runs))
        for i, (agent, runs) in enumerate(section.runs.items()):
            x = curve(runs[0])[0]
            mean, half = mean_interval([curve(run)[1] for run in runs])
            every = (0.02 * (i % 10), 0.25) if len(x) > 1 else None  # staggered, so none is hidden
            axes.plot(x, mean, markevery=every, **self._styles[agent])
            if half is not None:
                limits = axes.dataLim.frozen()  # a band over two seeds would set the scale
                colour = self._styles[agent]["color"]
                axes.fill_between(x, mean - half, mean + half, color=colour, alpha=alpha, lw=0)
                axes.dataLim.set(limits)
            ends.append(mean[-1])
        return ends

    def _with_legend(self, agents: list[str], width: float, height: float) -> Figure:
        labels = [_wrapped(agent, 46) for agent in agents]
        longest = max(len(line) for label in labels for line in label.splitlines())
        columns = max(1, min(len(labels), int(width / (0.45 + 0.052 * longest))))
        lines = -(-sum(label.count("\n") + 1 for label in labels) // columns)
        figure = Figure(figsize=(width, height + 0.15 * lines))
        handles = [Line2D([], [], **self._styles[agent]) for agent in agents]
        legend = figure.legend(
            handles, ["."] * len(labels), loc="outside lower center", ncols=columns, columnspacing=1
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)  # set late: a legend drops "_names"
        return figure


def sweeps(sections: Sequence[Section]) -> Iterator[tuple[str, list[Section]]]:
    """Each numeric argument with the environments that differ in it alone, in its order."""
    groups: dict[tuple[str, ...], list[tuple[float, Section]]] = {}
    for section in sections:
        args, settings = section.env.details["args"], section.env.settings
        for name, value in args.items():
            if type(value) in (int, float) and name != "instance_seed":
                rest = sorted((key, str(each)) for key, each in args.items() if key != name)
                key = name, str((settings["id"], settings["episodes"], rest))
                groups.setdefault(key, []).append((value, section))
    for (name, _), group in groups.items():
        if len(group) > 1:
            yield name, [section for _, section in sorted(group, key=lambda pair: pair[0])]


def _ladder(section: Section) -> Figure:
    figure = Figure(figsize=(_WIDTH, 0.9 + 0.25 * len(section.ladder)))
    axes, rungs = figure.subplots(), section.ladder.values()
    values, rows = [rung["value"] for rung in rungs], range(len(rungs))
    axes.errorbar(values, rows, xerr=[1.96 * rung["stderr"] for rung in rungs], fmt="o", color=BLUE)
    for row, value in enumerate(values):
        axes.annotate(f"{value:.4g}", (value, row), (6, 0), textcoords="offset points", va="center")
    axes.set_yticks(rows, [RUNGS[key] for key in section.ladder])
    axes.margins(x=0.3, y=0.15)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.set_xlabel("expected return")
    figure.suptitle(_wrapped(section.env.label, 50), size=8, parse_math=False)
    return figure


def _batch_lengths(section: Section) -> Figure:
    """The share of each final policy's choices that asked for each length."""
    counts = {
        agent: np.sum([run.final_batch_lengths for run in runs], axis=0)
        for agent, runs in section.runs.items()
        if runs[0].protocol == "batched"
    }
    shares = np.array([each / each.sum() for each in counts.values()])
    shares = shares[:, : max(2, np.flatnonzero(shares.any(axis=0))[-1] + 1)]
    labels = [_wrapped(agent, 24) for agent in counts]
    lines = max(label.count("\n") for label in labels)
    figure = Figure(figsize=(_WIDTH, 0.9 + (0.2 + 0.08 * lines) * len(counts)))
    axes = figure.subplots()
    axes.imshow(shares, colormaps["Blues"], vmin=0, vmax=1, aspect="auto")
    for (row, length), share in np.ndenumerate(shares):
        if share >= 0.005 and shares.shape[1] <= 8:
            colour = "white" if share > 0.6 else INK
            axes.text(length, row, f"{share:.0%}", ha="center", va="center", c=colour, size=6.5)
    axes.set_yticks(range(len(counts)), labels, size=7, parse_math=False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("steps requested (0: blind)")
    figure.suptitle(_wrapped(section.env.label, 50), size=8, parse_math=False)
    return figure


def _scale_regret(axes: Axes, totals: Sequence[float]) -> bool:
    """Make the axis logarithmic away from 0 if `totals` need that, and say whether they did."""
    sizes = [abs(total) for total in totals if abs(total) > 1e-9]
    if not sizes or max(sizes) < _WIDE * min(sizes):
        return False
    linear = 10 ** np.floor(np.log10(max(min(sizes), max(sizes) / 1e4)))
    axes.set_yscale("symlog", linthresh=linear, linscale=0.6)
    axes.autoscale(axis="y")  # or a margin from the linear axis stays, and spans decades below 0
    return True


def _name(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(_wrapped(title, 44), parse_math=False)
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y)


def _wrapped(label: str, width: int) -> str:
    return textwrap.fill(shorten(label, 3 * width), width, break_on_hyphens=False)
