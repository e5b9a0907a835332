"""Follows an environment's episode and shows it in its render mode."""

import sys
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.layout import Layout
from lookahead_gym.model.problem import Problem
from lookahead_gym.rendering.episode_view import EpisodeView
from lookahead_gym.rendering.text import describe


class Viewer(ABC):
    """In ``human`` mode every step goes to a window, or is printed if there is no display."""

    _has_frames = True

    def __init__(self, mode: str, fps: float) -> None:
        self._mode = mode
        self._fps = fps
        self._image: Any = None

    def start(self, obs: Observation) -> None:
        self._start(obs)
        if self._mode == "human":
            self._display()

    def record(self, action: Any, reward: float, obs: Observation) -> None:
        self._record(action, reward, obs)
        if self._mode == "human":
            self._display()

    def render(self) -> str | np.ndarray | None:
        if self._mode == "human":
            return None
        return self._text() if self._mode == "ansi" else self._frame()

    def close(self) -> None:
        if self._image is not None:
            from matplotlib import pyplot

            pyplot.close(self._image.figure)
            self._image = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_image": None}  # a copy opens its own window

    @abstractmethod
    def _start(self, obs: Observation) -> None: ...

    @abstractmethod
    def _record(self, action: Any, reward: float, obs: Observation) -> None: ...

    @abstractmethod
    def _frame(self) -> np.ndarray: ...

    @abstractmethod
    def _text(self) -> str: ...

    def _display(self) -> None:
        if self._image is None and self._has_frames:
            from matplotlib import pyplot

            figure = pyplot.figure(figsize=(8.8, 4), dpi=100)
            self._image = figure.add_axes((0, 0, 1, 1), frameon=False).imshow(self._frame())
        if self._image and (canvas := self._image.figure.canvas).required_interactive_framework:
            self._image.set_data(self._frame())
            self._image.figure.show()
            canvas.draw_idle()
            canvas.start_event_loop(1 / self._fps)
        else:
            encoding = getattr(sys.stdout, "encoding", None) or "ascii"
            print(self._text().encode(encoding, "replace").decode(encoding))


class TableViewer(Viewer):
    def __init__(self, problem: Problem, layout: Layout, mode: str, fps: float) -> None:
        super().__init__(mode, fps)
        self._view = EpisodeView(problem, layout)

    def _start(self, obs: Observation) -> None:
        self._view = EpisodeView(self._view.problem, self._view.layout)
        self._view.see(obs)

    def _record(self, action: int, reward: float, obs: Observation) -> None:
        self._view.add(action, reward, obs)

    def _frame(self) -> np.ndarray:
        from lookahead_gym.rendering.frame import draw_frame

        return draw_frame(self._view, self._view.layout.lookahead)

    def _text(self) -> str:
        return describe(self._view)
