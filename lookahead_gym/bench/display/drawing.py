"""What all charts share: a style, a look for each line, labels at the lines' ends, and saving.

Labels are never parsed as mathematics.
"""

import io
import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lookahead_gym._base.storage import PathLike, atomic_write
from lookahead_gym.bench.display.fonts import families
from lookahead_gym.rendering.style import DARK_GREY, GREY, SERIES, shorten

_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "savefig.dpi": 200,
    "text.usetex": False,
}
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vPX*<>h"
_LINE = 9  # points, of a name at a line's end
_LEADER = {"arrowstyle": "-", "lw": 0.4, "shrinkA": 1, "shrinkB": 1, "relpos": (0, 0.5)}


def style() -> Any:
    """The context in which a chart is drawn and written."""
    return rc_context(_STYLE | {"font.family": families()})


def look(index: int) -> dict[str, Any]:
    """The style of a line. Colour, marker and dashes all vary, so that it reads in greyscale."""
    return {
        "color": SERIES[index % len(SERIES)],
        "linestyle": _DASHES[index // len(SERIES) % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 3,
        "linewidth": 1.2,
    }


class LineLabels:
    """Labels lines in the right margin, without overlaps."""

    def __init__(self, axes: Axes, height: float | None = None) -> None:
        """`height` is that of the axes in inches, if they are not an equal share of the figure."""
        self.axes = axes
        self._height = height
        self._names: list[tuple[float, str, str]] = []

    def name(self, y: float, text: str, colour: str) -> None:
        self._names.append((y, wrapped(text, 22), colour))

    def level(self, y: float, text: str) -> None:
        self.axes.axhline(y, color=GREY, linewidth=0.8, linestyle=(0, (4, 2)), zorder=0)
        self.axes.update_datalim([(0, y)], updatex=False)
        self.name(y, text, DARK_GREY)

    def write(self) -> None:
        """Draw the labels. Call this last, once the axis has its scale."""
        axes = self.axes
        axes.autoscale_view()
        names = sorted(self._names)
        upwards = axes.transScale + axes.transLimits
        wanted = np.array([upwards.transform((1, y))[1] for y, _, _ in names]).clip(0, 1)
        rows = axes.get_gridspec().nrows  # type: ignore[union-attr]
        panel_height = axes.figure.bbox.height / axes.figure.dpi
        height = 72 * (self._height or panel_height / rows - 0.75)
        sizes = np.array([_LINE * (text.count("\n") + 1) / height for _, text, _ in names])
        for y, place, (_, text, colour) in zip(wanted, _apart(wanted, sizes), names, strict=True):
            leader = _LEADER | {"color": colour}
            font: Any = {"va": "center", "size": 7, "color": colour, "parse_math": False}
            axes.annotate(text, (1, y), (1.06, place), "axes fraction", arrowprops=leader, **font)


def wrapped(label: str, width: int) -> str:
    """Broken at spaces, and before a bracket or after a colon if need be; never inside a word."""
    words = shorten(label, 3 * width).split()
    parts = (
        re.sub(r"(?<=.)\(|(?<=[:/])", r" \g<0>", word) if len(word) > width else word
        for word in words
    )
    return textwrap.fill(" ".join(parts), width, break_on_hyphens=False, break_long_words=False)


def write_figure(figure: Figure, path: PathLike) -> None:
    """In the format of the path's suffix."""
    kind = Path(path).suffix[1:].lower()
    data = io.BytesIO()
    figure.savefig(data, format=kind, metadata={"CreationDate": None} if kind == "pdf" else None)
    with atomic_write(path) as file:
        file.write(data.getvalue())


def save_figure(figure: Figure, stem: Path) -> None:
    """Write a PNG and a PDF."""
    write_figure(figure, f"{stem}.png")
    figure.set_layout_engine("none")  # once is enough, and takes most of the time
    write_figure(figure, f"{stem}.pdf")


def _apart(wanted: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The nearest places, in order, at which things of these sizes do not overlap."""
    from scipy.optimize import isotonic_regression

    if not len(wanted):
        return wanted
    stacked = sizes.cumsum() - sizes / 2
    bottoms = isotonic_regression(wanted - stacked).x
    return np.maximum(np.minimum(bottoms, 1.04 - sizes.sum()), -0.04) + stacked
