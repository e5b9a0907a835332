"""Follows an environment's episode and shows it in its render mode."""

import sys
from typing import Any

import numpy as np

from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.layout import Layout
from lookahead_gym.model.problem import Problem
from lookahead_gym.rendering.episode_view import EpisodeView
from lookahead_gym.rendering.text import describe


class Viewer:
    """In ``human`` mode every step goes to a window, or is printed if there is no display."""

    def __init__(self, problem: Problem, layout: Layout, mode: str, fps: float) -> None:
        self._lookahead = layout.lookahead
        self._mode = mode
        self._fps = fps
        self._view = EpisodeView(problem, layout)
        self._image: Any = None

    def start(self, obs: Observation) -> None:
        self._view = EpisodeView(self._view.problem, self._view.layout)
        self._view.see(obs)
        if self._mode == "human":
            self._display()

    def record(self, action: int, reward: float, obs: Observation) -> None:
        self._view.add(action, reward, obs)
        if self._mode == "human":
            self._display()

    def render(self) -> str | np.ndarray | None:
        if self._mode == "human":
            return None
        return describe(self._view) if self._mode == "ansi" else self._frame()

    def close(self) -> None:
        if self._image is not None:
            from matplotlib import pyplot

            pyplot.close(self._image.figure)
            self._image = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_image": None}  # a copy opens its own window

    def _frame(self) -> np.ndarray:
        from lookahead_gym.rendering.frame import draw_frame

        return draw_frame(self._view, self._lookahead)

    def _display(self) -> None:
        from matplotlib import pyplot

        if self._image is None:
            figure = pyplot.figure(figsize=(8.8, 4), dpi=100)
            self._image = figure.add_axes((0, 0, 1, 1), frameon=False).imshow(self._frame())
        canvas = self._image.figure.canvas
        if canvas.required_interactive_framework:
            self._image.set_data(self._frame())
            self._image.figure.show()
            canvas.draw_idle()
            canvas.start_event_loop(1 / self._fps)
        else:
            encoding = getattr(sys.stdout, "encoding", None) or "ascii"
            print(describe(self._view).encode(encoding, "replace").decode(encoding))
