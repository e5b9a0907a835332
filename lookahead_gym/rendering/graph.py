"""The path taken and the visible future, as a layered graph."""

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba

from lookahead_gym.model.problem import PriceScene
from lookahead_gym.rendering.episode_view import EpisodeView, Transition
from lookahead_gym.rendering.style import BLUE, GREY, INK, ORANGE, VERMILION, shorten

_PAST = 2  # steps of the path that are shown
_MOST_NODES = 16  # in a layer
_MOST_LAYERS = 8
_MOST_LABELS = 8  # rewards written out between two layers

Places = dict[tuple[int, int], tuple[int, float]]  # (step, state) to (x, y)


def draw_graph(axes: Axes, view: EpisodeView, lookahead: int) -> None:
    """Draw the window as a graph of transitions.

    Positive rewards are blue and negative ones red, bolder if they are larger. The path taken is
    orange.
    """
    mdp = view.problem.mdp
    scene = view.problem.scene
    has_prices = isinstance(scene, PriceScene)  # whose chart tells the rewards and the levels
    past = view.path[-_PAST:]
    ahead = view.ahead[:_MOST_LAYERS]
    places: Places = {
        (transition.step, transition.state): (transition.step, 0.5) for transition in past
    }
    places[view.step, view.state] = view.step, 0.5
    for row in ahead:
        _place_targets(axes, row, places)

    scale = max((abs(transition.reward) for row in ahead for transition in row), default=0) or 1
    for row in ahead:
        # Of the actions that join two states, only the one that pays most matters.
        best = {
            (transition.state, transition.target): transition
            for transition in sorted(row, key=lambda m: m.reward)
        }
        transitions = [transition for transition in best.values() if _ends(transition, places)]
        weights = [abs(transition.reward) / scale for transition in transitions]
        colours = [
            to_rgba(_colour(m), 0.45 + 0.55 * w) for m, w in zip(transitions, weights, strict=True)
        ]
        widths = [0.9 + 1.8 * weight for weight in weights]
        lines = [_ends(transition, places) for transition in transitions]
        axes.add_collection(LineCollection(lines, colors=colours, linewidths=widths))
        paying = [transition for transition in transitions if transition.reward]
        if len(paying) <= _MOST_LABELS and (not has_prices or row is ahead[0]):
            for index, transition in enumerate(sorted(paying)):
                _label(
                    axes,
                    transition,
                    places,
                    0.5 if len(paying) < 5 else (0.32, 0.5, 0.68)[index % 3],
                )
    for transition in past:
        axes.plot(
            *zip(*_ends(transition, places), strict=True), color=ORANGE, linewidth=3.5, zorder=2
        )
        name = shorten(mdp.action_names[transition.action], 10)
        axes.text(transition.step + 0.5, 0.54, name, ha="center", size=8, parse_math=False)
        axes.text(
            transition.step + 0.5,
            0.46,
            f"{transition.reward:+.3g}",
            ha="center",
            va="top",
            size=8,
            color=_colour(transition, INK),
        )

    for (step, state), (x, y) in places.items():
        fill = "#FBE9C4" if step < view.step else "white"
        if step == view.step:
            fill = ORANGE
        box = {"boxstyle": "round,pad=0.25", "facecolor": fill, "edgecolor": INK, "linewidth": 0.6}
        name = shorten(
            mdp.state_names[state].partition(" L")[0] if has_prices else mdp.state_names[state], 11
        )
        axes.text(
            x, y, name, ha="center", va="center", size=7.5, bbox=box, zorder=4, parse_math=False
        )

    first = view.step - _PAST
    last = view.step + min(lookahead, _MOST_LAYERS)
    axes.set(xlim=(first - 0.45, last + 0.45), ylim=(-0.04, 1), yticks=[], xlabel="step")
    axes.set_xticks(range(max(first, 0), min(last, mdp.horizon) + 1))
    axes.spines[["left", "top", "right"]].set_visible(False)


def _place_targets(axes: Axes, row: list[Transition], places: Places) -> None:
    """Lay out the next layer, keeping the best paid states if there are too many."""
    step = row[0].step + 1
    joined = [transition for transition in row if (transition.step, transition.state) in places]
    by_pay = dict.fromkeys(
        transition.target
        for transition in sorted(joined, key=lambda transition: -transition.reward)
    )
    shown = sorted(list(by_pay)[:_MOST_NODES])
    for index, state in enumerate(shown):
        places[step, state] = step, 1 - (index + 0.5) / len(shown)
    if hidden := len({transition.target for transition in row}) - len(shown):
        axes.text(step, -0.03, f"+{hidden} more", ha="center", size=7, color=INK)


def _ends(transition: Transition, places: Places) -> list[tuple[int, float]]:
    keys = (transition.step, transition.state), (transition.step + 1, transition.target)
    return [places[key] for key in keys] if all(key in places for key in keys) else []


def _colour(transition: Transition, neutral: str = GREY) -> str:
    if not transition.reward:
        return neutral
    return BLUE if transition.reward > 0 else VERMILION


def _label(axes: Axes, transition: Transition, places: Places, along: float) -> None:
    (x, y), (_, next_y) = _ends(transition, places)
    box = {"boxstyle": "round,pad=0.1", "facecolor": "white", "linewidth": 0, "alpha": 0.9}
    text = f"{transition.reward:+.3g}"
    place = (x + along, y + along * (next_y - y))
    axes.text(
        *place,
        text,
        ha="center",
        va="center",
        size=7,
        color=_colour(transition),
        bbox=box,
        zorder=3,
    )
