"""The report's figures, each with a caption that names only what it draws."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter

from lookahead_gym.bench.display.drawing import Ends, look, wrapped
from lookahead_gym.bench.display.stats import ENOUGH_SEEDS, mean_interval
from lookahead_gym.bench.studies.records import Run
from lookahead_gym.bench.studies.reporting.sections import Section
from lookahead_gym.bench.studies.reporting.verdict import Verdict, short
from lookahead_gym.rendering.style import BLUE, DARK_GREY, GREY, INK

_PANEL = 4.2, 2.6  # inches
_MOST_LINES = 5  # in a panel
_MOST_BANDS = 4
_WIDE = 30  # a ratio of regrets past which a linear axis hides the small ones


class Picture(NamedTuple):
    figure: Figure
    caption: str


class Plots:
    """Draws with one look an agent. Call it under ``matplotlib.rc_context(STYLE)``."""

    def __init__(self, sections: Sequence[Section]) -> None:
        knows = {
            agent: runs[0].knows_model for each in sections for agent, runs in each.runs.items()
        }
        self._looks = {
            agent: look(i) for i, agent in enumerate(sorted(knows, key=knows.__getitem__))
        }

    def of_section(self, section: Section) -> Iterator[tuple[str, Picture]]:
        groups = _panels(_learners(section))
        for name, draw in (("return", self._return), ("regret", self._regret)):
            if groups[0] or name == "return":
                figure = Figure(figsize=(_PANEL[0], _PANEL[1] * len(groups)))
                panels = figure.subplots(len(groups), squeeze=False)[:, 0]
                captions = [
                    draw(axes, section, agents) for axes, agents in zip(panels, groups, strict=True)
                ]
                yield name, Picture(figure, captions[0])
        if picture := _batch_lengths(section):
            yield "batches", picture

    def overview(self, sections: Sequence[Section]) -> Figure:
        """Return and regret side by side, a row for each environment and few learners."""
        rows = [(section, agents) for section in sections for agents in _panels(_learners(section))]
        columns = 1 + any(agents for _, agents in rows)
        figure = Figure(figsize=(_PANEL[0] * columns, _PANEL[1] * len(rows)))
        for (left, *right), (section, agents) in zip(
            figure.subplots(len(rows), columns, squeeze=False), rows, strict=True
        ):
            self._return(left, section, agents)
            for axes in right:
                self._regret(axes, section, agents) if agents else axes.set_visible(False)
        return figure

    def sweep(self, argument: str, sections: Sequence[Section]) -> Picture:
        """The final return against a numeric argument, in which alone `sections` differ."""
        groups = _panels([a for a in self._looks if any(a in each.runs for each in sections)])
        figure = Figure(figsize=(_PANEL[0], _PANEL[1] * len(groups)))
        ticks, has_bars = [each.env.details["args"][argument] for each in sections], False
        for axes, agents in zip(
            figure.subplots(len(groups), squeeze=False)[:, 0], groups, strict=True
        ):
            ends = Ends(axes)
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
        return Picture(
            figure,
            f"The final policies' return against {argument}." + _covering("Bars", runs) * has_bars,
        )

    def _return(self, axes: Axes, section: Section, agents: list[str]) -> str:
        def binned(run: Run) -> tuple[np.ndarray, np.ndarray]:
            wanted = np.geomspace(min(10, run.episodes), run.episodes, 14).round()
            kept = np.unique(np.searchsorted(run.checkpoints, wanted))
            x = np.array(run.checkpoints)[kept]
            totals = np.cumsum([run.returns, run.regrets], axis=1)[:, kept]
            return x, section.expected(*np.diff(totals, prepend=0) / np.diff(x, prepend=0))

        ends, levels = Ends(axes), {}
        bands = self._curves(ends, section, agents, binned)
        for agent, runs in section.runs.items():
            if runs[0].knows_model:
                levels[agent] = float(np.mean([section.value(run, False) for run in runs]))
        if span := section.span:
            levels |= {"no lookahead": span.floor, span.ceiling_name: span.ceiling}
        for value, names in _together(levels):
            ends.level(value, ", ".join(names))
        _name(axes, section.env.label, "episodes" * bool(agents), section.unit)
        if not agents:
            axes.set_xticks([])
        ends.write()
        luck = ", with the worlds' luck taken out" if section.is_plain else ""
        caption = f"Return while learning{luck}.{bands}" if agents else ""
        return f"{caption} Dashed levels need no learning." if levels else caption

    def _regret(self, axes: Axes, section: Section, agents: list[str]) -> str:
        ends = Ends(axes)
        bands = self._curves(
            ends, section, agents, lambda run: (run.checkpoints, np.cumsum(run.regrets))
        )
        if not _scale_regret(
            axes, [np.mean([run.regret for run in section.runs[agent]]) for agent in agents]
        ):
            axes.set_xscale("linear")  # or a straight line would look like an explosion
        _name(axes, section.env.label, "episodes", "cumulative regret")
        ends.write()
        return (
            f"Regret against {section.runs[agents[0]][0].baseline}; a flat line has stopped "
            f"losing.{bands}"
        )

    def _curves(self, ends: Ends, section: Section, agents: list[str], curve: Any) -> str:
        """Draw each agent's mean, and say what the bands are, if they are few enough to draw."""
        axes, runs = ends.axes, [section.runs[agent] for agent in agents]
        # A replay's seeds share their days, so a band over them would be far too narrow.
        has_bands = (
            len(agents) <= _MOST_BANDS
            and not section.env.settings["replay"]
            and all(len(each) >= ENOUGH_SEEDS for each in runs)
        )
        for i, agent in enumerate(agents):
            x, style = curve(runs[i][0])[0], self._looks[agent]
            mean, half = mean_interval([curve(run)[1] for run in runs[i]])
            axes.plot(x, mean, markevery=(0.03 * i, 0.2) if len(x) > 1 else None, **style)
            ends.name(mean[-1], agent, style["color"])
            if has_bands:
                limits = axes.dataLim.frozen()  # or an early band would set the scale
                axes.fill_between(
                    x, mean - half, mean + half, color=style["color"], alpha=0.14, lw=0
                )
                axes.dataLim.set(limits)
        if agents:
            axes.set_xscale("log")
            axes.margins(x=0.01)
        return _covering("Bands", runs) * has_bands


def ranking(verdict: Verdict) -> Picture:
    """Each agent between no lookahead and the bound."""
    ranks, least = verdict.ranks, -0.25
    figure = Figure(figsize=(5, 0.95 + 0.27 * len(ranks)))
    axes = figure.subplots()
    for row, rank in enumerate(ranks):
        colour, final = DARK_GREY if rank.knows_model else BLUE, max(rank.final, least)
        axes.barh(row, final, 0.6, color=colour, alpha=0.55 if rank.knows_model else 0.85)
        if rank.half and rank.final > least:
            axes.errorbar(final, row, xerr=rank.half, color=INK, linewidth=0.9, capsize=2)
        if not rank.knows_model:
            at, marker = max(rank.learning, least), "o" if rank.learning > least else "<"
            axes.plot(at, row, marker, color=INK, mfc="white", ms=4, mew=0.8, clip_on=False)
        beside = (1, row), (30, 0), ("axes fraction", "data"), "offset points"
        axes.annotate(f"{rank.final:z.0%}", *beside, ha="right", va="center")
    for x in (0, 1):
        axes.axvline(x, color=GREY, linewidth=0.8, zorder=0)
    axes.set_yticks(
        range(len(ranks)), [wrapped(rank.agent, 26) for rank in ranks], parse_math=False
    )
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
    if learners:
        caption += " Blue agents learn, and a circle marks what one earned while learning."
    caption += " Grey agents are given the model." * (len(learners) < len(ranks))
    caption += " An arrow lies off the scale." * any(rank.learning <= least for rank in learners)
    return Picture(figure, caption + _covering("Whiskers", runs) * any(rank.half for rank in ranks))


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


def _batch_lengths(section: Section) -> Picture | None:
    """How often each final policy that looks ahead asks for each length, step by step."""
    counts = {}
    for agent, runs in section.runs.items():
        kept = [
            run for run in runs if run.final_lengths_by_step and any(run.final_batch_lengths[1:])
        ]
        if kept:
            counts[agent] = np.mean([run.final_lengths_by_step for run in kept], axis=0)
    if not counts:
        return None
    least = 0 if any(each[:, 0].any() for each in counts.values()) else 1
    longest = max(np.flatnonzero(each.any(axis=0))[-1] for each in counts.values())
    columns = min(len(counts), 2 if len(counts) == 4 else 3)
    rows = math.ceil(len(counts) / columns)
    figure = Figure(figsize=(_PANEL[0], 0.6 + rows * min(1.4, 0.45 + 0.13 * (longest + 1 - least))))
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    episodes = section.env.settings["evaluation_episodes"]
    for axes, (agent, each) in zip(panels, counts.items(), strict=False):
        horizon = section.env.details.get("horizon", len(each))
        shares = (
            each[:, least : longest + 1].T
            / episodes
            * len(each)
            / section.env.settings.get("episode_length", horizon)
        )
        extent = -0.5, horizon - 0.5, least - 0.5, longest + 0.5
        cells: Any = {"aspect": "auto", "origin": "lower", "interpolation": "nearest"}
        image = axes.imshow(shares, colormaps["Blues"], vmin=0, vmax=1, extent=extent, **cells)
        axes.set_title(wrapped(agent, 44 // columns), size=7.5, weight="normal", parse_math=False)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    for axes in panels[len(counts) :]:
        axes.set_visible(False)
    for axes in panels[max(0, len(counts) - columns) : len(counts)]:
        axes.tick_params(labelbottom=True)
    figure.colorbar(image, ax=panels, format=PercentFormatter(1), label="of episodes", aspect=30)
    figure.supxlabel("step", size=8)
    figure.supylabel("steps requested", size=8)
    caption = "The length that each final policy requests at each step."
    return Picture(figure, caption if least else f"{caption} Length 0 is a blind move.")


def _learners(section: Section) -> list[str]:
    return [agent for agent, runs in section.runs.items() if not runs[0].knows_model]


def _panels(agents: list[str]) -> list[list[str]]:
    count = math.ceil(len(agents) / _MOST_LINES) or 1
    return [agents[len(agents) * i // count : len(agents) * (i + 1) // count] for i in range(count)]


def _together(levels: dict[str, float]) -> Iterator[tuple[float, list[str]]]:
    """Levels too close to tell apart share a line."""
    names, values = sorted(levels, key=levels.__getitem__), np.sort(list(levels.values()))
    while names:
        count = int(np.sum(values[-len(names) :] <= levels[names[0]] + 0.015 * np.ptp(values)))
        yield float(np.mean([levels[name] for name in names[:count]])), names[:count][::-1]
        names = names[count:]


def _covering(what: str, runs: Sequence[Sequence[Run]]) -> str:
    few = f", from fewer than {ENOUGH_SEEDS} seeds" * any(len(each) < ENOUGH_SEEDS for each in runs)
    return f" {what} are 95% intervals{few}."


def _scale_regret(axes: Axes, totals: Sequence[Any]) -> bool:
    """Make the axis logarithmic away from 0 if `totals` need that, and say whether they did."""
    sizes = [abs(total) for total in totals if abs(total) > 1e-9]
    if not sizes or max(sizes) < _WIDE * min(sizes):
        return False
    linear = 10 ** np.floor(np.log10(max(min(sizes), max(sizes) / 1e4)))
    axes.set_yscale("symlog", linthresh=linear, linscale=0.6)
    axes.autoscale(axis="y")  # or a margin from the linear axis stays, and spans decades below 0
    return True


def _name(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(wrapped(short(title), 44), parse_math=False)
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y)
