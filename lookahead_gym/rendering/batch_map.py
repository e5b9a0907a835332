"""The best batch length over steps and states."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.rendering.style import shorten


def draw_batch_lengths(
    mdp: TabularMDP, batch_lengths: np.ndarray, lookahead: int, step_names: Sequence[str] = ()
) -> Figure:
    figure = Figure(figsize=(6.5, min(8, 2 + 0.15 * mdp.n_states)), dpi=150, layout="constrained")
    axes = figure.subplots()
    longest = min(lookahead, mdp.horizon)
    colours = colormaps["viridis"].resampled(longest + 1)
    image = axes.imshow(
        batch_lengths.T,
        colours,
        vmin=-0.5,
        vmax=longest + 0.5,
        aspect="auto",
        interpolation="nearest",
    )
    figure.colorbar(image, ticks=MaxNLocator(integer=True), label="steps to request (0: none)")
    states = range(0, mdp.n_states, -(-mdp.n_states // 40))
    axes.set_yticks(
        states, [shorten(mdp.state_names[s], 24) for s in states], size=8, parse_math=False
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(
        xlabel=f"step (0 is {step_names[0]})" if step_names else "step",
        ylabel="state",
        title="Best batch length",
    )
    return figure
