"""Figures of when and where policies choose to look."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from lookahead_gym.bench.display.drawing import wrapped
from lookahead_gym.bench.studies.reporting.pictures import Picture
from lookahead_gym.bench.studies.reporting.sections import Section, short
from lookahead_gym.rendering.style import GREY, INK


def batch_lengths(section: Section) -> Picture | None:
    """How often each final policy that looks ahead asks for each length, step by step."""
    counts = {}
    for agent, runs in section.runs.items():
        kept = [
            run for run in runs if run.final_lengths_by_step and any(run.final_batch_lengths[1:])
        ]
        if kept:
            counts[section.names[agent]] = np.mean(
                [run.final_lengths_by_step for run in kept], axis=0
            )
    if not counts or section.env.settings["problem"] is None:  # a simulator's steps are not binned
        return None
    least = 0 if any(each[:, 0].any() for each in counts.values()) else 1
    longest = max(np.flatnonzero(each.any(axis=0))[-1] for each in counts.values())
    columns = min(len(counts), 2 if len(counts) == 4 else 3)
    rows = math.ceil(len(counts) / columns)
    titles = [wrapped(agent, 44 // columns) for agent in counts]
    figure, panels, bar = _grid(rows, columns, min(1.1, 0.2 + 0.13 * (longest + 1 - least)), titles)
    episodes = section.env.settings["evaluation_episodes"]
    episode_length = section.env.settings.get("episode_length")  # set only with an infinite horizon
    for axes, title, each in zip(panels, titles, counts.values(), strict=False):
        horizon = section.env.details.get("horizon", len(each))
        chances = episodes * (episode_length or horizon) / len(each)
        shares = each[:, least : longest + 1].T / chances
        extent = -0.5, horizon - 0.5, least - 0.5, longest + 0.5
        cells: Any = {"aspect": "auto", "origin": "lower", "interpolation": "nearest"}
        image = axes.imshow(shares, colormaps["Blues"], vmin=0, vmax=1, extent=extent, **cells)
        axes.set_title(title, y=1, size=7.5, weight="normal", parse_math=False)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    for axes in panels[len(counts) :]:
        axes.set_visible(False)
    for axes in panels[max(0, len(counts) - columns) : len(counts)]:
        axes.tick_params(labelbottom=True)
    label = "of its steps" if episode_length else "of episodes"
    figure.colorbar(image, bar, format=PercentFormatter(1), label=label)
    figure.supxlabel("step of the period" if episode_length else "step", x=0.455, size=8)
    figure.supylabel("steps requested", size=8)
    caption = "The length that each final policy requests at each step."
    return Picture(
        figure, caption if least else f"{caption} Length 0 is an action without lookahead."
    )


def _grid(rows: int, columns: int, high: float, titles: list[str]) -> tuple[Figure, Any, Axes]:
    """Make panels that are `high` inches high, with a place for a colour bar.

    The margins are fixed, since fitting them to the labels would take longer than the drawing.
    """
    above = 0.13 + 0.12 * max(title.count("\n") + 1 for title in titles)
    height = 0.45 + rows * (high + above + 0.1)
    figure = Figure(figsize=(4.2, height), layout="none")  # type: ignore[arg-type]
    bottom, top = 0.45 / height, 1 - above / height
    figure.subplots_adjust(0.11, bottom, 0.8, top, 0.15, (above + 0.1) / high)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    return figure, panels.ravel(), figure.add_axes((0.83, bottom, 0.015, top - bottom))


def where_it_looks(section: Section) -> Picture | None:
    """Draw the batch length that is optimal on each square of a map, if lookahead has a cost."""
    if not (looks := section.ladder.get("adaptive_batching", {}).get("looks")):
        return None
    rows, columns, counts, lengths = np.transpose(looks)
    figure = Figure(figsize=(4.2, 3.1))
    axes = figure.subplots()
    is_used = counts > 0
    axes.hlines(np.unique(rows), 0, columns.max(), GREY, linewidth=0.6, zorder=0)
    axes.vlines(np.unique(columns), 0, rows.max(), GREY, linewidth=0.6, zorder=0)
    sizes = (110 / (max(rows.max(), columns.max()) + 1)) ** 2 * (0.06 + counts / counts.max())
    shades: Any = {"cmap": "Blues", "vmin": 0, "vmax": section.env.settings["lookahead"]}
    marks = axes.scatter(
        columns[is_used],
        rows[is_used],
        sizes[is_used],
        lengths[is_used],
        edgecolors=INK,
        linewidths=0.5,
        **shades,
    )
    figure.colorbar(marks, ticks=MaxNLocator(integer=True), label="mean steps requested (0: none)")
    axes.set(xlim=(-0.6, columns.max() + 0.6), ylim=(rows.max() + 0.6, -0.6), aspect="equal")
    axes.set(xticks=[], yticks=[], xlabel="area: how often it chooses there", frame_on=False)
    axes.set_title(wrapped(f"Where it looks on {short(section.env.label)}", 48), parse_math=False)
    return Picture(figure, "Where the best adaptive batching policy pays to look, and how far.")
