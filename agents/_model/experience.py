"""What a learner has seen."""

from typing import Any

import numpy as np

from lookahead_gym.agents._model.counts import Counts
from lookahead_gym.agents._model.segments import segments_for
from lookahead_gym.agents.base import section
from lookahead_gym.model.env_layout import Action, Observation
from lookahead_gym.model.layout import Layout


class Experience:
    """The counts, and the learner's position in time.

    Attributes:
        shown: The counts of what windows show, with 0 for any part that they never show.
        played: The counts of the played steps' whole outcomes, if such a part must be learnt.
        segments: The position in time.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.segments = segments_for(layout)
        self.shown = Counts(layout, self.segments.length)
        self.played = Counts(layout, self.segments.length) if layout.reveals != "both" else None

    def add_window(self, obs: Observation) -> None:
        segments = self.segments
        self.shown.add_window(self._layout.window(obs), segments.steps, segments.finished + 1)

    def add_move(self, obs: Observation, action: Action, reward: float, next_state: int) -> None:
        layout = self._layout
        step = self.segments.steps
        _, s, remaining = layout.position(obs)
        a = layout.allowed_move(s, layout.action(action)[0])
        if self.played:
            self.played.add_move(step, s, a, next_state, reward)
        if remaining:
            is_new = bool(layout.hidden) and not obs["known"][0][0][a]
        else:
            is_new = self.shown.tally.stamps[step, s] != self.segments.finished + 1
        if is_new:
            shown_state = 0 if layout.reveals == "rewards" else next_state
            shown_reward = 0.0 if layout.reveals == "transitions" else reward
            self.shown.add_move(step, s, a, shown_state, shown_reward)

    def saved_arrays(self) -> dict[str, Any]:
        played = self.played.tally._asdict() if self.played else {}
        arrays = self.shown.tally._asdict() | {
            f"played.{name}": each for name, each in played.items()
        }
        return arrays | self.segments.saved_arrays()

    def restore(self, arrays: dict[str, np.ndarray], episodes: int) -> None:
        self.shown.restore(arrays)
        if self.played:
            self.played.restore(section(arrays, "played."))
        self.segments.restore(arrays, episodes)
