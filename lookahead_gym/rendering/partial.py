"""A window that shows only part, as a table of states and actions for each step."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from lookahead_gym.rendering.episode_view import EpisodeView
from lookahead_gym.rendering.style import DARK_GREY, INK, ORANGE, shorten

_MOST_STATES = 16
_MOST_COLUMNS = 24


def draw_partial(axes: Axes, view: EpisodeView) -> None:
    """Blue cells pay and red ones cost. What is not shown is a question mark."""
    assert view.grid is not None
    mdp = view.problem.mdp
    lookahead = view.layout.lookahead
    actions = min(mdp.n_actions, _MOST_COLUMNS // 2)
    steps = min(lookahead, _MOST_COLUMNS // actions)
    first = int(np.clip(view.state - _MOST_STATES // 2, 0, max(mdp.n_states - _MOST_STATES, 0)))
    states = range(first, min(first + _MOST_STATES, mdp.n_states))
    grid = np.full((2, steps, len(states), actions), np.nan)
    shown = view.grid[:, :steps, first : states.stop, :actions]
    grid[:, : shown.shape[1]] = shown
    rewards, targets = (np.hstack(list(each)) for each in grid)
    is_known = ~np.isnan(rewards) | ~np.isnan(targets)
    scale = 2 * max(map(abs, mdp.reward_range)) or 1
    colours = colormaps["RdBu"].with_extremes(bad="#DDDDDD")
    cells = np.where(is_known, np.nan_to_num(rewards), np.nan)
    axes.imshow(cells, colours, vmin=-scale, vmax=scale, aspect="auto")
    size = min(8, 900 * axes.get_position().width / cells.shape[1] / 9 + 2)
    for (row, column), reward in np.ndenumerate(rewards):
        parts = [] if np.isnan(reward) else [f"{reward:.2g}"]
        if not np.isnan(target := targets[row, column]):
            parts.append(f"→{shorten(mdp.state_names[int(target)], 6)}")
        font = {"size": size, "color": INK if parts else DARK_GREY, "parse_math": False}
        axes.text(column, row, " ".join(parts) or "?", ha="center", va="center", **font)  # type: ignore[arg-type]
    axes.vlines(np.arange(1, steps) * actions - 0.5, -0.5, len(states) - 0.5, INK, linewidth=1)
    row = view.state - first
    axes.fill(
        [-0.5, actions - 0.5, actions - 0.5, -0.5],
        np.repeat([row - 0.5, row + 0.5], 2),
        fill=False,
        edgecolor=ORANGE,
        linewidth=2.5,
    )
    axes.set_yticks(
        range(len(states)),
        [shorten(mdp.state_names[s], 9) for s in states],
        size=7,
        parse_math=False,
    )
    labels = [f"step {view.step + b}" for b in range(steps)]
    axes.set_xticks((np.arange(steps) + 0.5) * actions - 0.5, labels, size=8)
    axes.tick_params(length=0)
    axes.set_xlabel(
        shorten(f"columns of a step: {', '.join(mdp.action_names[:actions])}", 80),
        size=8,
        parse_math=False,
    )
