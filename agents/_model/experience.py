"""What a learner has seen, in laps: episodes, or with no end stretches of moves that serve as
those."""

from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.agents._model.counts import Counts, segment_length
from lookahead_gym.agents.base import section
from lookahead_gym.model.layout import Layout, Observation


class Experience:
    """`shown` counts what windows show, with 0 for the part that they never do.

    Attributes:
        played: the moves' whole outcomes, where that part has to be learnt from them.
        laps, moves: how many laps are over, and the moves since.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.segment_steps = segment_length(layout)
        self.shown = Counts(layout)
        self.played = Counts(layout) if layout.reveals != "both" else None
        self.segments = self.moves = 0

    def add_window(self, obs: Observation) -> None:
        self.shown.add_window(self._layout.window(obs), self.moves, self.segments + 1)

    def add_move(self, obs: Observation, action: Any, reward: float, target: int) -> None:
        layout = self._layout
        _, s, remaining = layout.position(obs)
        a = layout.allowed_move(s, layout.action(action)[0])
        if self.played:
            self.played.add_move(self.moves, s, a, target, reward)
        if remaining:
            is_new = bool(layout.hidden) and not obs["known"][0][0][a]
        else:
            is_new = self.shown.tally.stamps[self.moves, s] != self.segments + 1
        if is_new:
            shown = (
                target * (layout.reveals != "rewards"),
                reward * (layout.reveals != "transitions"),
            )
            self.shown.add_move(self.moves, s, a, *shown)

    def saved_arrays(self) -> dict[str, Any]:
        played = self.played.tally._asdict() if self.played else {}
        arrays = self.shown.tally._asdict() | {
            f"played.{name}": each for name, each in played.items()
        }
        return arrays | (
            {"clock": np.array([self.segments, self.moves])} if self._layout.endless else {}
        )

    def restore(self, arrays: dict[str, np.ndarray], episodes: int) -> None:
        self.shown.restore(arrays)
        if self.played:
            self.played.restore(section(arrays, "played."))
        segments, moves = arrays["clock"] if self._layout.endless else (episodes, 0)
        self.segments = checks.integer("laps", segments)
        self.moves = checks.integer("moves", moves, 0, self.segment_steps - 1)
