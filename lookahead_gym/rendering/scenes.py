"""The map of a grid problem, the price chart of a battery and the stock chart of a shop."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb

from lookahead_gym.model.problem import GridScene, PriceScene, StockScene
from lookahead_gym.rendering.episode_view import EpisodeView
from lookahead_gym.rendering.roads import draw_roads
from lookahead_gym.rendering.style import BLUE, GREEN, GREY, INK, ORANGE, VERMILION

_PERIODS = 12  # of the past, in a stock chart
_FILLS = {"F": "#E3F1FA", "H": "#4A4A55", "G": "#A8DEC9", "S": "#FBE9C4"}


def draw_map(axes: Axes, view: EpisodeView, scene: GridScene) -> None:
    """The path is orange. Off the roads, a number is the fewest visible steps to a square."""
    rows, columns = len(scene.tiles), len(scene.tiles[0])
    axes.imshow([[to_rgb(_FILLS.get(tile, "#F5F5F2")) for tile in row] for row in scene.tiles])
    if scene.roads:
        draw_roads(axes, view, scene)
    else:
        axes.hlines(np.arange(rows) + 0.5, -0.5, columns - 0.5, "white")
        axes.vlines(np.arange(columns) + 0.5, -0.5, rows - 0.5, "white")
    walls = [[(c + 0.5, r - 0.5), (c + 0.5, r + 0.5)] for r, c in scene.walls]
    axes.add_collection(LineCollection(walls, colors=INK, linewidths=2.5))
    size = min(11, 80 / max(rows, columns))
    for r, c in np.ndindex(rows, columns):
        if scene.tiles[r][c] not in ".FH":
            axes.text(
                c - 0.44, r - 0.44, scene.tiles[r][c].upper(), va="top", size=size, weight="bold"
            )

    visited = [*(transition.state for transition in view.path[-200:]), view.state]
    trail = [place for state in visited if (place := scene.places[state])]
    soonest = {
        scene.places[transition.target]: transition.step + 1 - view.step
        for row in reversed(view.ahead)
        for transition in row
    }
    here = scene.places[view.state]
    for place, transitions in soonest.items():
        if place and place != here and not scene.roads:
            box = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": BLUE}
            axes.text(
                *place[::-1],
                str(transitions),
                ha="center",
                va="center",
                size=0.8 * size,
                color=BLUE,
                bbox=box,
            )
    axes.plot([c for _, c in trail], [r for r, _ in trail], color=ORANGE, linewidth=2.5)
    if view.missed and (place := scene.places[view.missed.target]) not in (None, here):
        axes.plot(
            *place[::-1],
            "o",
            color="none",
            markeredgecolor=VERMILION,
            markeredgewidth=2,
            markersize=1.7 * size,
            zorder=5,
        )
    if here:
        axes.plot(
            *here[::-1], "o", color=ORANGE, markeredgecolor=INK, markersize=1.5 * size, zorder=5
        )
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5), xticks=[], yticks=[])


def draw_prices(axes: Axes, view: EpisodeView, scene: PriceScene) -> None:
    """The prices seen so far, the trades made, and the energy stored."""
    mdp = view.problem.mdp
    if view.layout.objective.is_finite:
        first, count = 0, mdp.horizon
    else:  # the chart scrolls
        count = max(2 * mdp.period, 24)
        first = max(view.step - count * 3 // 4, 0)
    hours = np.arange(first, first + count)
    path = view.path[first:]
    prices = np.array([view.prices.get(hour, np.nan) for hour in hours.tolist()])
    axes.plot(hours, np.where(hours < view.step, prices, np.nan), ".-", color=INK, linewidth=1)
    axes.plot(
        hours,
        np.where(hours >= view.step, prices, np.nan),
        "o-",
        color=BLUE,
        markersize=4,
        label="ahead",
    )
    for sign, marker, colour, label in ((-1, "^", GREEN, "bought"), (1, "v", VERMILION, "sold")):
        when = [
            transition.step
            for transition in path
            if sign * scene.sold[transition.state, transition.action] > 0
        ]
        axes.plot(when, prices[np.array(when, int) - first], marker, color=colour, label=label)
    axes.axvline(view.step - 0.5, ymax=0.9, color=ORANGE)
    axes.set(
        xlim=(first - 1, first + count),
        xticks=range(first, first + count + 1, max(1, count // 4)),
        xlabel="step",
        ylabel="price",
    )
    low = min([0, *view.prices.values()])
    high = max([1, *view.prices.values()])
    axes.set_ylim(low - 0.3 * (high - low), high + 0.2 * (high - low))
    axes.legend(
        loc="upper center", ncols=3, fontsize=7, frameon=False, columnspacing=0.8, handletextpad=0.3
    )
    axes.spines[["top", "right"]].set_visible(False)
    # The energy stored is a band along the bottom, a fifth of the chart when full.
    full = [0.18 * scene.stored[transition.target] / scene.stored.max() for transition in path]
    axes.bar(
        hours[: len(full)], full, 1, color=ORANGE, alpha=0.45, transform=axes.get_xaxis_transform()
    )
    axes.text(0.98, 0.02, "stored", ha="right", size=7, transform=axes.transAxes)


def draw_stock(axes: Axes, view: EpisodeView, scene: StockScene) -> None:
    """The demand met and foreseen, the stock at each period's start, and the orders."""
    first = max(view.step - _PERIODS, 0)
    steps = np.arange(first, first + _PERIODS + view.layout.lookahead)
    path = view.path[first:]
    demands = np.array([view.demands.get(step, np.nan) for step in steps.tolist()])
    is_past = steps < view.step
    is_seen = ~is_past & (steps < view.step + len(view.ahead))
    axes.bar(steps, np.where(is_past, demands, np.nan), color=GREY, label="demand")
    axes.bar(steps, np.where(is_seen, demands, np.nan), color=BLUE, label="demand ahead")
    for step in steps[(is_past | is_seen) & np.isnan(demands)]:
        axes.text(step, 0, "?", ha="center", va="bottom")
    stock = [
        scene.stock[state] for state in (*(transition.state for transition in path), view.state)
    ]
    axes.plot(steps[: len(stock)], stock, "o-", color=ORANGE, markersize=5, label="stock")
    orders = [
        scene.ordered[view.layout.allowed_move(transition.state, transition.action)]
        for transition in path
    ]
    placed = [units or np.nan for units in orders]
    axes.plot(steps[: len(path)], placed, "^", color=GREEN, markersize=7, label="order")
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.set(xlim=(first - 0.7, steps[-1] + 0.7), xticks=steps[::2], xlabel="step", ylabel="units")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=9, frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
