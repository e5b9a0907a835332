"""The figure that every ``rgb_array`` frame is drawn on, and the parts of a preview's picture."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from lookahead_gym.rendering.style import DARK_GREY, GREY, INK, SKY

_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
# From (x, y, z) to the page, as seen from above the corner that is furthest from the origin.
_ISOMETRIC = np.array([[-0.866, -0.5], [0.866, -0.5], [0, 1]])
_FACES = np.array([np.insert(_SQUARE, axis, 1, axis=1) for axis in range(3)])
_SHADES = np.array([[0.7], [0.85], [1.0]])


def new_figure() -> Figure:
    """One of 880 × 400 pixels. It is made without pyplot, and so needs no display."""
    return Figure(figsize=(8.8, 4), dpi=100)


def pixels(figure: Figure) -> np.ndarray:
    """The figure as ``[height, width, 3]`` bytes."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def state_and_preview(
    title: str, inputs: str, visible: int, most: int
) -> tuple[Figure, Axes, Axes]:
    """A figure with a blank panel for the state, and one for at most `most` visible inputs."""
    if not visible:
        heading = f"No {inputs} are visible"
    elif visible <= most:
        heading = f"Visible {inputs}"
    else:
        heading = f"The first {most} of {visible} visible {inputs}"
    figure = new_figure()
    panels = []
    for text, left, width in ((title, 0.07, 0.34), (heading, 0.5, 0.47)):
        figure.text(left, 0.92, text, size=12, color=INK)
        panels.append(figure.add_axes((left, 0.18, width, 0.69), aspect="equal", anchor="NW"))
        panels[-1].set_axis_off()
    return figure, panels[0], panels[1]


def label_lead(axes: Axes, x: float, y: float, lead: int, more: str = "") -> None:
    text = f"+{lead}" if lead else "now"
    axes.text(x, y, f"{text}\n{more}", ha="center", va="top", size=10, color=DARK_GREY)


def add_legend(figure: Figure, colours: Mapping[str, str]) -> None:
    handles = [Patch(color=colour, label=label) for label, colour in colours.items()]
    figure.legend(handles=handles, loc="lower center", ncols=len(handles), frameon=False)


def draw_cells(axes: Axes, corners: np.ndarray, colours: ArrayLike) -> None:
    """Unit squares, given their lower left corners."""
    squares = list(corners[:, None] + _SQUARE)
    axes.add_collection(PolyCollection(squares, facecolors=colours, edgecolors="white"))


def draw_tiles(axes: Axes, numbers: np.ndarray, colours: np.ndarray, columns: int) -> None:
    """Numbered squares, in the order of reading."""
    rows, places = np.divmod(np.arange(len(numbers)), columns)
    draw_cells(axes, np.column_stack([places, -1 - rows]), colours)
    size = min(12, 36 / len(str(numbers.max(initial=1))))
    for x, y, number in zip(places + 0.5, -0.5 - rows, numbers, strict=True):
        axes.text(x, y, str(number), ha="center", va="center", size=size, color="white")
    axes.set(xlim=(0, columns), ylim=(-1 - rows.max(initial=0), 0))


def draw_bars(axes: Axes, values: np.ndarray, colours: Sequence[str], reach: float) -> None:
    """A group of bars for each row, on an axis that shows at least ±`reach`."""
    axes.set_axis_on()
    axes.set_aspect("auto")
    axes.spines[["top", "right"]].set_visible(False)
    axes.axhline(0, color=GREY, linewidth=0.8)
    width = 0.8 / len(colours)
    for k, colour in enumerate(colours):
        middles = np.arange(len(values)) - 0.4 + (k + 0.5) * width
        axes.bar(middles, values[:, k], 0.9 * width, color=colour)
    reach = max(reach, 1.05 * np.abs(values).max(initial=0))
    axes.set(xlim=(-0.6, max(len(values), 1) - 0.4), ylim=(-reach, reach))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def draw_box(axes: Axes, x: float, y: float, sides: np.ndarray, colour: str) -> None:
    """A box whose middle is over x, and whose nearest corner stands on y."""
    faces = _FACES * sides @ _ISOMETRIC
    middle = (faces[..., 0].min() + faces[..., 0].max()) / 2
    faces += x - middle, y - faces[..., 1].min()
    shades = _SHADES * to_rgb(colour)
    axes.add_collection(PolyCollection(list(faces), facecolors=shades, edgecolors="white"))


def draw_height_map(axes: Axes, heights: np.ndarray, ceiling: int) -> None:
    """A column on each cell, darker where it is higher, before the bin's two far walls."""
    size = np.array([*heights.shape, ceiling])
    far_sides = list((_FACES - np.eye(3)[:, None]) * size @ _ISOMETRIC)
    axes.add_collection(PolyCollection(far_sides, facecolors="#F1F1EE", edgecolors=GREY))
    cells = np.argwhere(heights)  # each comes after those behind it
    tops = heights[heights > 0]
    corners = np.column_stack([cells, 0 * tops])[:, None, None]
    sides = np.column_stack([np.ones_like(cells), tops])[:, None, None]
    faces = list(((corners + _FACES * sides) @ _ISOMETRIC).reshape(-1, 4, 2))
    tints = 1 - (0.35 + 0.65 * tops[:, None] / ceiling) * (1 - np.array(to_rgb(SKY)))
    shades = (tints[:, None] * _SHADES).reshape(-1, 3)
    axes.add_collection(PolyCollection(faces, facecolors=shades, edgecolors=shades, linewidths=0.4))
    rim = _FACES[2][[0, 1, 2, 3, 0]] * size @ _ISOMETRIC
    axes.add_collection(LineCollection([rim], colors=GREY, linewidths=0.8))
    axes.margins(0.01)
    axes.autoscale_view()
