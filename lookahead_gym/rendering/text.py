"""The ``ansi`` render: plain text, in ASCII apart from the problem's own names."""

import itertools
from collections.abc import Iterator

import numpy as np

from lookahead_gym.model.problem import GridScene
from lookahead_gym.rendering.episode_view import EpisodeView, Transition

_MOST_STATES = 8  # listed for one step
_MOST_PAST = 6


def describe(view: EpisodeView) -> str:
    mdp = view.problem.mdp
    scene = view.problem.scene

    def arrow(transition: Transition) -> str:
        pay = f" ({transition.reward:+.4g})" if transition.reward else ""
        return f"{mdp.action_names[transition.action]} -> {mdp.state_names[transition.target]}{pay}"

    lines = [view.headline()]
    if isinstance(scene, GridScene):
        lines += _map(view, scene)
    if view.prices:
        lines.append(
            "prices: " + "  ".join(f"{h}h {p:.4g}" for h, p in sorted(view.prices.items())[-12:])
        )
    if view.path:
        earlier = "..., " if len(view.path) > _MOST_PAST else ""
        lines.append(f"path: {earlier}{', '.join(map(arrow, view.path[-_MOST_PAST:]))}")
    lines += filter(None, [view.miss()])
    if view.grid is not None:
        lines += _in_part(view, view.grid)
    for row in view.ahead:
        lines.append(f"at step {row[0].step}:")
        by_state = [
            (s, list(transitions))
            for s, transitions in itertools.groupby(row, lambda transition: transition.state)
        ]
        for state, transitions in by_state[:_MOST_STATES]:
            lines.append(f"  {mdp.state_names[state]}: {' | '.join(map(arrow, transitions))}")
        if len(by_state) > _MOST_STATES:
            lines.append(f"  and {len(by_state) - _MOST_STATES} more states")
    return "\n".join(lines) + "\n"


def _in_part(view: EpisodeView, grid: np.ndarray) -> Iterator[str]:
    """With a question mark for what is not shown."""
    mdp = view.problem.mdp
    states = sorted(range(mdp.n_states), key=lambda s: abs(s - view.state))[:_MOST_STATES]
    for b in range(grid.shape[1]):
        yield f"at step {view.step + b}:"
        for s in states:
            cells = [
                f"{name} -> {'?' if np.isnan(target) else mdp.state_names[int(target)]} "
                f"({'?' if np.isnan(reward) else f'{reward:+.4g}'})"
                for name, reward, target in zip(mdp.action_names, *grid[:, b, s], strict=True)
            ]
            yield f"  {mdp.state_names[s]}: {' | '.join(cells)}"
        if mdp.n_states > _MOST_STATES:
            yield f"  and {mdp.n_states - _MOST_STATES} more states"


def _map(view: EpisodeView, scene: GridScene) -> list[str]:
    """The agent is @, and * marks a square that it can be seen to reach."""
    marks = {scene.places[transition.target]: "*" for row in view.ahead for transition in row}
    marks[scene.places[view.state]] = "@"
    return [
        "".join(
            f"{tile}{marks.get((r, c), ' ')}{'|' if (r, c) in scene.walls else ' '}"
            for c, tile in enumerate(row)
        ).rstrip()
        for r, row in enumerate(scene.tiles)
    ]
