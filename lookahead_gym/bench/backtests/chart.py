"""A back-test's picture."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from lookahead_gym._base.storage import PathLike
from lookahead_gym.bench.display.drawing import LineLabels, look, style, wrapped, write_figure
from lookahead_gym.model.names import name_of
from lookahead_gym.rendering.style import BLUE, DARK_GREY, GREY, INK, ORANGE

_SAMPLE = 56  # steps, at least


def write_chart(
    path: PathLike, steps: Any, rewards: Any, period: int, words: tuple[str, str], unit: str
) -> None:
    """Plot each policy's cumulative saving over the best baseline, and a sample of the run.

    With no baseline, the rewards themselves are accumulated.
    """
    count = min(max(_SAMPLE, 4 * period), len(steps))
    first = (len(steps) - count) // 2
    sample = steps.iloc[first : first + count]
    series = [(name, sample[name], INK) for name in steps.columns[:-3]]
    series += [(words[0], sample["state"], ORANGE), (words[1], sample["action"], BLUE)]
    with style():
        figure = Figure(figsize=(6.5, 2.9 + 0.62 * len(series)))
        halves: Any = figure.subfigures(2, height_ratios=[2.4, 0.5 + 0.62 * len(series)])
        upper, lower = halves
        top = upper.subplots()
        _draw_savings(top, rewards)
        top.axvspan(*sample.index[[0, -1]], color=GREY, alpha=0.25, linewidth=0)
        panels = lower.subplots(len(series), sharex=True)
        panels[0].set_title(f"The controller in the {count} shaded {unit}s")
        for axes, (name, values, colour) in zip(panels, series, strict=True):
            _draw_series(axes, values, colour)
            axes.set_ylabel(
                wrapped(str(name), 14), rotation=0, ha="right", va="center", parse_math=False
            )
        lower.align_ylabels()
        for axes in (top, panels[-1]):
            if steps.index.dtype.kind == "M":
                axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=4, maxticks=8))
                axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
            else:
                axes.set_xlabel("step")
        write_figure(figure, path)


def _draw_savings(axes: Axes, rewards: Any) -> None:
    baselines = rewards.columns[1:-1]
    ends = LineLabels(axes, height=1.7)
    best = rewards[baselines].sum().idxmax() if len(baselines) else None
    for i, name in enumerate(rewards.columns):
        saved = (rewards[name] - (rewards[best] if best else 0)).cumsum()
        style: Any = look(i) | {"marker": ""}
        if i == len(rewards.columns) - 1:
            style |= {"color": DARK_GREY, "linestyle": "--", "linewidth": 0.9}
        axes.plot(saved.index, saved, **style)
        ends.name(saved.iloc[-1], name, style["color"])
    axes.set_title(f"Saving over {best}" if best else "Reward", parse_math=False)
    axes.set(ylabel="in total so far", xmargin=0)
    ends.write()


def _draw_series(axes: Axes, values: Any, colour: str) -> None:
    """A tuple of numbers gets a line for each part, and anything else a row for each value."""
    try:
        parts = np.array(values.tolist(), float).reshape(len(values), -1).T
    except (ValueError, TypeError):
        names, numbers = np.unique(list(map(name_of, values)), return_inverse=True)
        axes.set_yticks(range(len(names)), names, size=6, parse_math=False)
        parts = numbers[None]
    for i, part in enumerate(parts):
        style: Any = {"color": colour, "linewidth": 1, "linestyle": ("-", ":", "--")[i % 3]}
        axes.step(values.index, part, where="post", label=f"[{i}]", **style)
    if len(parts) > 1:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.1)
    axes.margins(x=0, y=0.1)
