"""The report's curves, each with a caption that names only what it draws."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import NullLocator, StrMethodFormatter

from lookahead_gym.bench.display.drawing import LineLabels, look, wrapped
from lookahead_gym.bench.display.stats import mean_interval
from lookahead_gym.bench.studies.records import Run
from lookahead_gym.bench.studies.reporting.choices import batch_lengths, where_it_looks
from lookahead_gym.bench.studies.reporting.pictures import Picture, covering
from lookahead_gym.bench.studies.reporting.sections import Section
from lookahead_gym.bench.studies.reporting.verdict import short

_MOST_BANDS = 8
_WIDTH = 4.6  # of a panel, in inches
_WIDE = 30  # a ratio of regrets past which a linear axis hides the small ones


class Plots:
    """Draws with one look an agent. Call it under ``drawing.style()``."""

    def __init__(self, sections: Sequence[Section]) -> None:
        knows = {
            agent: runs[0].knows_model for each in sections for agent, runs in each.runs.items()
        }
        self._looks = {
            agent: look(i) for i, agent in enumerate(sorted(knows, key=knows.__getitem__))
        }

    def looks_of(self, agents: Iterable[str]) -> list[Any]:
        return [self._looks.get(agent) for agent in agents]

    def of_section(self, section: Section) -> Iterator[tuple[str, Picture]]:
        agents = _learners(section)
        figure, axes = _panel(len(section.runs) + 2)
        yield "return", Picture(figure, self._return(axes, section, agents))
        if agents and section.env.has_model:
            figure, axes = _panel(len(section.runs) + 2)
            yield "regret", Picture(figure, self._regret(axes, section, agents))
        for name, draw in (("batches", batch_lengths), ("looks", where_it_looks)):
            if picture := draw(section):
                yield name, picture

    def overview(self, sections: Sequence[Section]) -> Figure:
        """Each environment's return and regret, side by side in a row."""
        heights = [_height(len(each.runs) + 2) for each in sections]
        figure = Figure(figsize=(2 * _WIDTH, sum(heights)), layout="none")  # type: ignore[arg-type]
        rows = figure.subfigures(len(sections), 2, squeeze=False, height_ratios=heights)
        for section, height, (left, right) in zip(sections, heights, rows, strict=True):
            agents = _learners(section)
            self._return(_axes_in(left, height), section, agents)
            if agents and section.env.has_model:
                self._regret(_axes_in(right, height), section, agents)
        return figure

    def sweep(self, argument: str, sections: Sequence[Section]) -> Picture:
        """The final return against a numeric argument, in which alone `sections` differ."""
        agents = [a for a in self._looks if any(a in each.runs for each in sections)]
        ticks = [each.env.details["args"][argument] for each in sections]
        has_bars = False
        figure, axes = _panel(len(agents))
        ends = LineLabels(axes)
        for agent in agents:
            x = [tick for tick, each in zip(ticks, sections, strict=True) if agent in each.runs]
            played = [each for each in sections if agent in each.runs]
            found = (each.interval("final_return", each.runs[agent]) for each in played)
            means, halves = zip(*found, strict=True)
            axes.errorbar(
                x, means, [half or 0 for half in halves], elinewidth=0.7, **self._looks[agent]
            )
            ends.name(means[-1], agent, self._looks[agent]["color"])
            has_bars |= any(halves)
        if min(ticks) > 0 and max(ticks) >= 8 * min(ticks):
            axes.set_xscale("log")
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
        _name(axes, sections[0].env.settings["id"], argument, f"final {sections[0].unit}")
        ends.write()
        runs = [runs for each in sections for runs in each.runs.values()]
        caption = f"The final policies' return against {argument}."
        return Picture(figure, caption + covering("Bars", runs) if has_bars else caption)

    def _return(self, axes: Axes, section: Section, agents: list[str]) -> str:
        def binned(run: Run) -> tuple[np.ndarray, np.ndarray]:
            wanted = np.geomspace(min(10, run.episodes), run.episodes, 14).round()
            kept = np.unique(np.searchsorted(run.checkpoints, wanted))
            x = np.array(run.checkpoints)[kept]
            totals = np.cumsum([run.returns, run.regrets], axis=1)[:, kept]
            return x, section.expected(*np.diff(totals, prepend=0) / np.diff(x, prepend=0))

        ends = LineLabels(axes)
        levels = {}
        bands = self._curves(ends, section, agents, binned)
        for agent, runs in section.runs.items():
            if runs[0].knows_model:
                levels[agent] = float(np.mean([section.value(run, False) for run in runs]))
        if span := section.span:
            levels |= {"no lookahead": span.floor, span.ceiling_name: span.ceiling}
        for value, names in _together(levels):
            ends.level(value, ", ".join(names))
        _name(axes, section.env.label, "episodes" if agents else "", section.unit)
        if not agents:
            axes.set_xticks([])
        ends.write()
        luck = ", with the variance reduced by common random numbers" if section.is_plain else ""
        caption = f"Return while learning{luck}.{bands}" if agents else ""
        return f"{caption} Dashed levels need no learning." if levels else caption

    def _regret(self, axes: Axes, section: Section, agents: list[str]) -> str:
        ends = LineLabels(axes)
        scale = section.regret_scale
        bands = self._curves(
            ends, section, agents, lambda run: (run.checkpoints, scale * np.cumsum(run.regrets))
        )
        totals = [section.interval("regret", section.runs[agent])[0] for agent in agents]
        if not _scale_regret(axes, totals):
            axes.set_xscale("linear")  # or a straight line would look like an explosion
        _name(axes, section.env.label, "episodes", "cumulative regret")
        ends.write()
        return (
            f"Regret against {section.runs[agents[0]][0].baseline}; a flat line has stopped "
            f"losing.{bands}"
        )

    def _curves(self, ends: LineLabels, section: Section, agents: list[str], curve: Any) -> str:
        """Draw each agent's mean, and say what the bands are, if they are few enough to draw."""
        axes = ends.axes
        runs = [section.runs[agent] for agent in agents]
        # A replay's seeds share their days, so a band over them would be far too narrow.
        has_bands = (
            len(agents) <= _MOST_BANDS
            and not section.env.settings["replay"]
            and all(len(each) > 1 for each in runs)
        )
        for i, agent in enumerate(agents):
            x = curve(runs[i][0])[0]
            style = self._looks[agent]
            mean, half = mean_interval([curve(run)[1] for run in runs[i]])
            axes.plot(x, mean, markevery=(0.03 * i, 0.2) if len(x) > 1 else None, **style)
            ends.name(mean[-1], agent, style["color"])
            if has_bands:
                limits = axes.dataLim.frozen()  # or an early band would set the scale
                axes.fill_between(
                    x, mean - half, mean + half, color=style["color"], alpha=0.14, lw=0
                )
                axes.dataLim.set(limits)
        if agents and x[-1] >= 10 * x[0]:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
            axes.xaxis.set_minor_locator(NullLocator())
            axes.margins(x=0.01)
        return covering("Bands", runs) if has_bands else ""


def sweeps(sections: Sequence[Section]) -> Iterator[tuple[str, list[Section]]]:
    """Each numeric argument with the environments that differ in it alone, in its order."""
    groups: dict[tuple[str, ...], list[tuple[float, Section]]] = {}
    for section in sections:
        args = section.env.details["args"]
        settings = section.env.settings
        for name, value in args.items():
            if type(value) in (int, float) and name != "instance_seed":
                rest = sorted((key, str(each)) for key, each in args.items() if key != name)
                key = name, str((settings["id"], settings["episodes"], rest))
                groups.setdefault(key, []).append((value, section))
    for (name, _), group in groups.items():
        if len(group) > 1:
            yield name, [section for _, section in sorted(group, key=lambda pair: pair[0])]


def _learners(section: Section) -> list[str]:
    return [agent for agent, runs in section.runs.items() if not runs[0].knows_model]


def _panel(names: int) -> tuple[Figure, Axes]:
    """Make one pair of axes for all the lines, with room for their names.

    The margins are fixed, since fitting them to the labels would take longer than the drawing.
    """
    height = _height(names)
    figure = Figure(figsize=(_WIDTH, height), layout="none")  # type: ignore[arg-type]
    return figure, _axes_in(figure, height)


def _height(names: int) -> float:
    return max(2.6, 0.9 + 0.17 * names)


def _axes_in(panel: FigureBase, height: float) -> Axes:
    margins = {
        "left": 0.68 / _WIDTH,
        "right": 1 - 1.42 / _WIDTH,
        "bottom": 0.42 / height,
        "top": 1 - 0.33 / height,
    }
    axes = panel.subplots(gridspec_kw=margins)
    axes.xaxis.set_label_coords(0.5, -0.26 / (height - 0.75))
    axes.yaxis.set_label_coords(-0.21, 0.5)
    return axes


def _together(levels: dict[str, float]) -> Iterator[tuple[float, list[str]]]:
    """Levels too close to tell apart share a line."""
    names = sorted(levels, key=levels.__getitem__)
    values = np.sort(list(levels.values()))
    while names:
        count = int(np.sum(values[-len(names) :] <= levels[names[0]] + 0.015 * np.ptp(values)))
        yield float(np.mean([levels[name] for name in names[:count]])), names[:count][::-1]
        names = names[count:]


def _scale_regret(axes: Axes, totals: Sequence[Any]) -> bool:
    """Make the axis logarithmic away from 0 if `totals` need that, and say whether they did."""
    sizes = [abs(total) for total in totals if abs(total) > 1e-9]
    if not sizes or max(sizes) < _WIDE * min(sizes):
        return False
    linear = 10 ** np.floor(np.log10(max(min(sizes), max(sizes) / 1e4)))
    axes.set_yscale("symlog", linthresh=linear, linscale=0.6)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.autoscale(axis="y")  # or a margin from the linear axis stays, and spans decades below 0
    return True


def _name(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(wrapped(short(title), 56), y=1, parse_math=False)
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y)
