"""A road grid's jams and closures, as far as they are seen."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lookahead_gym.model.mdp import tables_of
from lookahead_gym.model.problem import GridScene
from lookahead_gym.rendering.episode_view import EpisodeView, Transition
from lookahead_gym.rendering.style import BLUE, INK, ORANGE, SKY, VERMILION

_UNSEEN = {"color": "#DCDCDC", "linewidth": 6}
_LOOKS: dict[str, dict[str, Any]] = {
    "clear": {"color": SKY, "linewidth": 6},
    "jam": {"color": VERMILION, "linewidth": 6},
    "closed": {
        "color": INK,
        "linewidth": 0,
        "marker": "X",
        "markersize": 10,
        "markeredgecolor": "white",
    },
}
_DRIVEN: dict[str, Any] = {"color": ORANGE, "linewidth": 2.5}


def draw_roads(axes: Axes, view: EpisodeView, scene: GridScene) -> None:
    """Draw the map's roads, whose conditions change with every step.

    A road is drawn as it will be when the agent means to take it, or else when it could first be
    taken. The one just driven is drawn as it was.
    """
    rows, columns = len(scene.tiles), len(scene.tiles[0])
    axes.hlines(range(rows), 0, columns - 1, **_UNSEEN, zorder=1)  # type: ignore[arg-type]
    axes.vlines(range(columns), 0, rows - 1, **_UNSEEN, zorder=1)  # type: ignore[arg-type]
    seen = {}
    for transition in [
        *(transition for row in reversed(view.ahead) for transition in row),
        *view.path[-1:],
        *view.route[::-1],
    ]:
        if found := _road(view, scene, transition):
            seen[found[0]] = found[1]
    for ((r0, c0), (r1, c1)), look in seen.items():
        x, y = ([(c0 + c1) / 2], [(r0 + r1) / 2]) if look == "closed" else ([c0, c1], [r0, r1])
        axes.plot(
            x, y, **_LOOKS[look], solid_capstyle="butt", zorder=4 if look == "closed" else 1.5
        )
    for transition in view.route:
        start = scene.places[transition.state]
        end = scene.places[transition.target]
        if start and end and start != end:
            arrow = {
                "arrowstyle": "-|>",
                "color": BLUE,
                "lw": 2,
                "shrinkA": 3,
                "shrinkB": 3,
                "mutation_scale": 16,
            }
            axes.annotate("", end[::-1], start[::-1], arrowprops=arrow, zorder=3)


def road_legend(with_route: bool) -> list[Line2D]:
    looks = _LOOKS | {"not seen": _UNSEEN, "driven": _DRIVEN}
    if with_route:
        looks["intended"] = {"color": BLUE, "linewidth": 2, "marker": ">", "markersize": 7}
    return [
        Line2D([], [], label=name, solid_capstyle="butt", **look) for name, look in looks.items()
    ]


def _road(
    view: EpisodeView, scene: GridScene, transition: Transition
) -> tuple[tuple[Any, ...], str] | None:
    """The two ends and the condition of a transition's road, or None at the map's edge."""
    outcomes = tables_of(view.problem.mdp).at(transition.step)[transition.state, transition.action]
    here = scene.places[transition.state]
    if here is None or outcomes[0]["next_state"] == transition.state:
        return None
    ends = tuple(sorted([here, scene.places[outcomes[0]["next_state"]] or here]))
    if transition.target == transition.state:
        return ends, "closed"
    return ends, "clear" if transition.reward == outcomes[0]["reward"] else "jam"
