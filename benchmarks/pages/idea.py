"""Draws the picture of docs/ideas.md: one small tree, seen with 0, 1 and 2 steps of lookahead."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lookahead_gym.bench.display.drawing import style, write_figure

# A node is the actions that lead to it, and its number is the die on the edge into it.
DICE = {"u": 5, "d": 4, "uu": 2, "ud": 3, "du": 6, "dd": 1}
# The lookahead, the path that its agent takes, and its caption.
PANELS = [
    (0, "uu", "No lookahead\nguess: 5 + 2 = 7"),
    (1, "ud", "One step\nthe better die each time: 5 + 3 = 8"),
    (2, "du", "Two steps\nthe best path: 4 + 6 = 10"),
]
CHOSEN = "#0072b2"


def place(node: str) -> tuple[float, float]:
    height = sum((1 if action == "u" else -1) / 2**i for i, action in enumerate(node))
    return len(node), height


def draw_tree(axes: Axes, lookahead: int, path: str) -> None:
    for node, die in DICE.items():
        xs, ys = zip(place(node[:-1]), place(node), strict=True)
        is_taken = path.startswith(node)
        is_seen = len(node) <= lookahead
        axes.plot(
            xs,
            ys,
            "o-",
            color=CHOSEN if is_taken else "0.75",
            lw=2.5 if is_taken else 1.2,
            zorder=1 + is_taken,
        )
        box = {"boxstyle": "round", "fc": "#ffe9b3" if is_seen else "white", "ec": "0.5"}
        label = str(die) if is_seen else "?"
        axes.text(sum(xs) / 2, sum(ys) / 2, label, ha="center", va="center", size=11, bbox=box)
    axes.text(-0.08, 0, "now", ha="right", va="center")
    axes.set_xlim(-0.4, 2.2)
    axes.axis("off")


def idea(file: Path) -> None:
    with style():
        figure = Figure(figsize=(8.4, 2.7))
        for axes, (lookahead, path, caption) in zip(figure.subplots(1, 3), PANELS, strict=True):
            draw_tree(axes, lookahead, path)
            axes.set_title(caption, loc="center", size=10, weight="normal")
        write_figure(figure, file)
