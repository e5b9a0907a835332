"""The paper's adaptive batching policy, played from tables."""

import numpy as np

from lookahead_gym.model.layout import Layout, Observation
from lookahead_gym.model.window import best_move


class BatchPolicy:
    """Between batches, request ``batch_lengths[h, s]`` steps, or move blind if that is 0.
    Inside one, follow the path with the most reward plus `values` at its end."""

    def __init__(
        self,
        layout: Layout,
        values: np.ndarray,
        batch_lengths: np.ndarray,
        blind_actions: np.ndarray,
    ) -> None:
        self._layout = layout
        self.values, self.batch_lengths, self.blind_actions = values, batch_lengths, blind_actions
        self._scratch = np.zeros((2, layout.n_states))
        self._moves = [np.array([a, 0]) for a in range(layout.n_actions)]
        self._requests = [np.array([0, B]) for B in range(layout.lookahead + 1)]

    def act(self, obs: Observation, h: int, s: int, left: int) -> np.ndarray:
        """The action at `obs`, whose checked position is (h, s, left)."""
        if left:
            states, rewards, next_states = self._layout.window(obs)
            a, _ = best_move(
                states, rewards, next_states, left, self.values, h + left, self._scratch
            )
            return self._moves[a].copy()
        if h == self._layout.horizon:  # a vector environment asks, and ignores the answer
            return self._moves[0].copy()
        length = self.batch_lengths.item(h, s)
        action = self._requests[length] if length else self._moves[self.blind_actions.item(h, s)]
        return action.copy()
