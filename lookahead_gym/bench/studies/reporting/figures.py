"""The report's curves, each with a caption that names only what it draws."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter
from matplotlib.transforms import ScaledTranslation

from lookahead_gym.bench.display.drawing import LineLabels, look, wrapped
from lookahead_gym.bench.display.stats import mean_interval
from lookahead_gym.bench.studies.records import Run
from lookahead_gym.bench.studies.reporting.choices import batch_lengths, where_it_looks
from lookahead_gym.bench.studies.reporting.curves import Curves, regret_curves, return_curves
from lookahead_gym.bench.studies.reporting.pictures import Picture, covering
from lookahead_gym.bench.studies.reporting.sections import Section, played_by, short
from lookahead_gym.bench.studies.reporting.sweeps import SweepGroup

_MOST_BANDS = 8
_WIDTH = 4.6  # of a panel, in inches
_SWEEP_WIDTH = 2.5  # of its axes
_DODGE = 0.04  # the most inches between two lines of a sweep
_WIDE = 30  # a ratio of regrets past which a linear axis hides the small ones


class Plots:
    """Draws with one look an agent. Call it under ``drawing.style()``."""

    def __init__(self, sections: Sequence[Section], sweeps: Sequence[SweepGroup]) -> None:
        self._swept = {each.env.label for sweep in sweeps for each in sweep.with_controls}
        knows = {
            agent: runs[0].knows_model for each in sections for agent, runs in each.runs.items()
        }
        self._looks = {
            agent: look(i) for i, agent in enumerate(sorted(knows, key=knows.__getitem__))
        }

    def looks_of(self, agents: Iterable[str]) -> list[Any]:
        return [self._looks.get(agent) for agent in agents]

    def has_curves(self, section: Section) -> bool:
        """Whether its returns would show anything that a sweep's figure does not."""
        return bool(_learners(section) or section.span) or section.env.label not in self._swept

    def of_section(self, section: Section) -> Iterator[tuple[str, Picture]]:
        agents = _learners(section)
        if self.has_curves(section):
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
        columns = 2 if any(_learners(each) and each.env.has_model for each in sections) else 1
        size = columns * _WIDTH, sum(heights)
        figure = Figure(figsize=size, layout="none")  # type: ignore[arg-type]
        rows = figure.subfigures(len(sections), columns, squeeze=False, height_ratios=heights)
        for section, height, row in zip(sections, heights, rows, strict=True):
            agents = _learners(section)
            self._return(_axes_in(row[0], height), section, agents)
            if agents and section.env.has_model:
                self._regret(_axes_in(row[1], height), section, agents)
        return figure

    def sweep(self, sweep: SweepGroup) -> Picture:
        """The final return against the sweep's argument, with a dotted line for each control."""
        lines = [
            (agent, sections)
            for agent in self._looks
            for sections in (sweep.sections, sweep.controls)
            if played_by(agent, sections)
        ]
        figure, axes = _panel(2 * len(lines))
        ends = LineLabels(axes)
        ticks = sorted(sweep.sections | sweep.controls)
        # Each line is moved sideways a little, so that no interval hides another.
        gap = min(_DODGE, _SWEEP_WIDTH / len(ticks) / len(lines) / 2)
        has_bars = False
        for place, (agent, sections) in enumerate(lines):
            played = played_by(agent, sections)
            found = [each.interval("final_return", each.runs[agent]) for each in played.values()]
            means = [mean for mean, _ in found]
            halves = [half or 0 for _, half in found]
            name = played[max(played)].names[agent]
            style = self._looks[agent]
            if sections is sweep.controls:
                name += ", control"
                style = style | {"linestyle": ":", "markerfacecolor": "white"}
            bars = axes.errorbar(list(played), means, halves, elinewidth=0.7, **style)
            middle = (len(lines) - 1) / 2
            shift = ScaledTranslation(gap * (place - middle), 0, figure.dpi_scale_trans)
            for artist in bars.get_children():
                artist.set_transform(axes.transData + shift)
            ends.name(means[-1], name, style["color"])
            has_bars |= any(halves)
        if min(ticks) > 0 and max(ticks) >= 8 * min(ticks):
            axes.set_xscale("log")
        axes.margins(x=0.05 + gap * len(lines) / _SWEEP_WIDTH / 2)
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
        x_name = sweep.argument
        if x_name == "lookahead" and not sweep.is_one_problem:
            x_name += ", which changes the problem too"
        _name(axes, sweep.title, x_name, f"final {sweep.with_controls[0].unit}")
        ends.write()
        caption = f"The final policies' return against {sweep.argument}."
        if sweep.controls:
            caption += " A control has forecast_error=1."
        if has_bars:
            runs = [runs for each in sweep.with_controls for runs in each.runs.values()]
            caption += covering("Bars", runs)
        return Picture(figure, caption)

    def _return(self, axes: Axes, section: Section, agents: list[str]) -> str:
        ends = LineLabels(axes)
        levels = {}
        bands = self._curves(ends, section, agents, return_curves)
        for agent, runs in section.runs.items():
            if runs[0].knows_model:
                values = [section.value(run, final=False) for run in runs]
                levels[section.names[agent]] = float(np.mean(values))
        if span := section.span:
            levels |= {"no lookahead": span.floor, span.ceiling_name: span.ceiling}
        for value, names in _together(levels):
            ends.level(value, ", ".join(names))
        x_name = f"{section.progress_unit}s" if agents else ""
        _name(axes, section.env.label, x_name, section.unit)
        if not agents:
            axes.set_xticks([])
        ends.write()
        luck = ", with the variance reduced by common random numbers" if section.is_plain else ""
        caption = f"Return while learning{luck}.{bands}" if agents else ""
        if agents and section.counts_steps and not section.env.has_model:
            caption += " A point is the mean of the episodes that began since the one before."
        return f"{caption} Dashed levels need no learning." if levels else caption

    def _regret(self, axes: Axes, section: Section, agents: list[str]) -> str:
        ends = LineLabels(axes)
        bands = self._curves(ends, section, agents, regret_curves)
        totals = [section.interval("regret", section.runs[agent])[0] for agent in agents]
        if not _scale_regret(axes, totals):
            axes.set_xscale("linear")  # or a straight line would look like an explosion
        _name(axes, section.env.label, f"{section.progress_unit}s", "cumulative regret")
        ends.write()
        return (
            f"Regret against {section.runs[agents[0]][0].baseline}; a flat line has stopped "
            f"losing.{bands}"
        )

    def _curves(
        self,
        ends: LineLabels,
        section: Section,
        agents: list[str],
        curves_of: Callable[[Section, Sequence[Run]], Curves],
    ) -> str:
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
            x, values = curves_of(section, runs[i])
            style = self._looks[agent]
            mean, half = mean_interval(values)
            axes.plot(x, mean, markevery=(0.03 * i, 0.2) if len(x) > 1 else None, **style)
            ends.name(mean[-1], section.names[agent], style["color"])
            if has_bands:
                limits = axes.dataLim.frozen()  # or an early band would set the scale
                axes.fill_between(
                    x, mean - half, mean + half, color=style["color"], alpha=0.14, lw=0
                )
                axes.dataLim.set(limits)
        if agents and section.counts_steps:
            axes.set_xlim(0, 1.01 * section.progress(runs[0][0])[-1])
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        elif agents and x[-1] >= 10 * x[0]:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
            axes.xaxis.set_minor_locator(NullLocator())
            axes.margins(x=0.01)
        return covering("Bands", runs) if has_bands else ""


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
