"""What a learner has seen, divided into segments.

A segment is an episode or, with an infinite horizon, a stretch of steps that serves as one.
"""

from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.agents._model.counts import Counts, segment_length
from lookahead_gym.agents.base import section
from lookahead_gym.model.layout import Layout, Observation


class Experience:
    """The counts, and the learner's position in time.

    Attributes:
        shown: The counts of what windows show, with 0 for any part that they never show.
        played: The counts of the played steps' whole outcomes, if such a part must be learnt.
        segments: The number of finished segments.
        steps: The number of steps in the current one.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.segment_steps = segment_length(layout)
        self.shown = Counts(layout)
        self.played = Counts(layout) if layout.reveals != "both" else None
        self.segments = self.steps = 0

    def add_window(self, obs: Observation) -> None:
        self.shown.add_window(self._layout.window(obs), self.steps, self.segments + 1)

    def add_move(self, obs: Observation, action: Any, reward: float, next_state: int) -> None:
        layout = self._layout
        _, s, remaining = layout.position(obs)
        a = layout.allowed_move(s, layout.action(action)[0])
        if self.played:
            self.played.add_move(self.steps, s, a, next_state, reward)
        if remaining:
            is_new = bool(layout.hidden) and not obs["known"][0][0][a]
        else:
            is_new = self.shown.tally.stamps[self.steps, s] != self.segments + 1
        if is_new:
            shown_state = 0 if layout.reveals == "rewards" else next_state
            shown_reward = 0.0 if layout.reveals == "transitions" else reward
            self.shown.add_move(self.steps, s, a, shown_state, shown_reward)

    def saved_arrays(self) -> dict[str, Any]:
        played = self.played.tally._asdict() if self.played else {}
        arrays = self.shown.tally._asdict() | {
            f"played.{name}": each for name, each in played.items()
        }
        if not self._layout.objective.is_finite:
            arrays["clock"] = np.array([self.segments, self.steps])
        return arrays

    def restore(self, arrays: dict[str, np.ndarray], episodes: int) -> None:
        self.shown.restore(arrays)
        if self.played:
            self.played.restore(section(arrays, "played."))
        segments, moves = (episodes, 0) if self._layout.objective.is_finite else arrays["clock"]
        self.segments = checks.integer("laps", segments)
        self.steps = checks.integer("steps", moves, 0, self.segment_steps - 1)
