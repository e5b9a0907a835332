"""The ``ansi`` render: plain text, in ASCII apart from the problem's own names."""

import itertools

from lookahead_gym.model.problem import GridScene
from lookahead_gym.rendering.story import Move, Story

_MOST_STATES = 8  # listed for one step
_MOST_PAST = 6


def describe(story: Story) -> str:
    mdp, scene = story.problem.mdp, story.problem.scene

    def arrow(move: Move) -> str:
        pay = f" ({move.reward:+.4g})" if move.reward else ""
        return f"{mdp.action_names[move.action]} -> {mdp.state_names[move.target]}{pay}"

    lines = [story.headline()]
    if isinstance(scene, GridScene):
        lines += _map(story, scene)
    if story.prices:
        lines.append(
            "prices: " + "  ".join(f"{h}h {p:.4g}" for h, p in sorted(story.prices.items())[-12:])
        )
    if story.path:
        earlier = "..., " * (len(story.path) > _MOST_PAST)
        lines.append(f"path: {earlier}{', '.join(map(arrow, story.path[-_MOST_PAST:]))}")
    lines += filter(None, [story.miss()])
    for row in story.ahead:
        lines.append(f"at step {row[0].step}:")
        by_state = [
            (s, list(moves)) for s, moves in itertools.groupby(row, lambda move: move.state)
        ]
        for state, moves in by_state[:_MOST_STATES]:
            lines.append(f"  {mdp.state_names[state]}: {' | '.join(map(arrow, moves))}")
        if len(by_state) > _MOST_STATES:
            lines.append(f"  and {len(by_state) - _MOST_STATES} more states")
    return "\n".join(lines) + "\n"


def _map(story: Story, scene: GridScene) -> list[str]:
    """The agent is @, and * marks a square that it can be seen to reach."""
    marks = {scene.places[move.target]: "*" for row in story.ahead for move in row}
    marks[scene.places[story.state]] = "@"
    return [
        "".join(
            f"{tile}{marks.get((r, c), ' ')}{'|' if (r, c) in scene.walls else ' '}"
            for c, tile in enumerate(row)
        ).rstrip()
        for r, row in enumerate(scene.tiles)
    ]
