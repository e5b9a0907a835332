"""One ``rgb_array`` frame."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from lookahead_gym.model.problem import GridScene, PriceScene
from lookahead_gym.rendering.graph import draw_graph
from lookahead_gym.rendering.scenes import draw_map, draw_prices
from lookahead_gym.rendering.story import Story
from lookahead_gym.rendering.style import shorten


def draw_frame(story: Story, lookahead: int) -> np.ndarray:
    """``[400, 880, 3]`` bytes, drawn without pyplot and so without a display."""
    figure = Figure(figsize=(8.8, 4), dpi=100)
    canvas = FigureCanvasAgg(figure)
    figure.text(0.02, 0.945, shorten(story.headline(), 100), size=11, parse_math=False)
    scene = story.problem.scene
    if isinstance(scene, GridScene):
        draw_map(figure.add_axes((0.02, 0.12, 0.3, 0.77)), story, scene)
    elif isinstance(scene, PriceScene):
        draw_prices(figure.add_axes((0.07, 0.12, 0.26, 0.77)), story, scene)
    left = 0.35 if scene else 0.02
    draw_graph(figure.add_axes((left, 0.12, 0.99 - left, 0.79)), story, lookahead)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()
