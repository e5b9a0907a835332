"""One ``rgb_array`` frame."""

import numpy as np

from lookahead_gym.model.problem import GridScene, PriceScene, StockScene
from lookahead_gym.rendering.canvas import new_figure, pixels
from lookahead_gym.rendering.episode_view import EpisodeView
from lookahead_gym.rendering.graph import draw_graph
from lookahead_gym.rendering.partial import draw_partial
from lookahead_gym.rendering.roads import road_legend
from lookahead_gym.rendering.scenes import draw_map, draw_prices, draw_stock
from lookahead_gym.rendering.style import VERMILION, shorten


def draw_frame(view: EpisodeView, lookahead: int) -> np.ndarray:
    figure = new_figure()
    figure.text(0.02, 0.945, shorten(view.headline(), 100), size=11, parse_math=False)
    figure.text(0.02, 0.9, shorten(view.miss(), 110), size=9, color=VERMILION, parse_math=False)
    scene = view.problem.scene
    if isinstance(scene, GridScene):
        axes = figure.add_axes((0.02, 0.14, 0.32, 0.74))
        draw_map(axes, view, scene)
        if scene.roads:
            axes.legend(
                handles=road_legend(False),
                loc="upper center",
                bbox_to_anchor=(0.5, 0),
                ncols=3,
                fontsize=7.5,
                frameon=False,
            )
    elif isinstance(scene, PriceScene):
        draw_prices(figure.add_axes((0.07, 0.12, 0.4, 0.75)), view, scene)
    left = {PriceScene: 0.5, GridScene: 0.35}.get(type(scene), 0.02)
    if isinstance(scene, StockScene) and view.grid is None:  # its graph would be too dense to read
        draw_stock(figure.add_axes((0.07, 0.12, 0.73, 0.75)), view, scene)
    elif view.grid is None:
        draw_graph(figure.add_axes((left, 0.12, 0.99 - left, 0.77)), view, lookahead)
    else:
        draw_partial(figure.add_axes((left + 0.07, 0.12, 0.92 - left, 0.77)), view)
    return pixels(figure)
