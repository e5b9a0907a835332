"""The paper's adaptive batching policy, played from tables."""

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym import _checks
from lookahead_gym.model.layout import Layout, Observation
from lookahead_gym.model.window import best_move


class BatchPolicy:
    """The paper's Algorithm 1. Between batches it requests ``batch_lengths[h, s]`` steps, or moves
    blind if that is 0. Inside one it follows `best_path`.

    It keeps the arrays that it is given, so a learner may update them in place.

    Args:
        values: ``[H+1, S]``, what the end of a batch is worth.
        batch_lengths: ``[H, S]``, from 0 to ℓ.
        blind_actions: ``[H, S]``, the moves to make blind; needed only where a length is 0.
    """

    def __init__(
        self,
        layout: Layout,
        values: ArrayLike,
        batch_lengths: ArrayLike,
        blind_actions: ArrayLike | None = None,
    ) -> None:
        if not isinstance(layout, Layout) or layout.protocol != "batched":
            raise ValueError(
                'BatchPolicy needs the Layout of an environment with protocol="batched"'
            )
        self._layout = layout
        shape = layout.horizon, layout.n_states
        _checks.float_array("values", values)
        self.values = _table("values", values, (shape[0] + 1, shape[1]))
        _checks.index_array("batch_lengths", batch_lengths, 0, layout.lookahead)
        self.batch_lengths = _table("batch_lengths", batch_lengths, shape)
        moves = np.zeros(shape, np.int32) if blind_actions is None else blind_actions
        _checks.index_array("blind_actions", moves, 0, layout.n_actions - 1)
        self.blind_actions = _table("blind_actions", moves, shape)
        self._scratch = np.zeros((2, layout.n_states))
        self._moves = {a: np.array([a, 0]) for a in range(layout.n_actions)}
        self._requests = {B: np.array([0, B]) for B in range(1, layout.lookahead + 1)}

    def act(self, obs: Observation) -> np.ndarray:
        """The pair (move, steps to request)."""
        return self._act_at(obs, *self._layout.position(obs))

    def _act_at(self, obs: Observation, h: int, s: int, left: int) -> np.ndarray:
        if left:
            states, rewards, next_states = self._layout.window(obs)
            a, _ = best_move(
                states, rewards, next_states, left, self.values, h + left, self._scratch
            )
            return self._moves[a].copy()
        if h == self._layout.horizon:  # a vector environment asks, and ignores the answer
            return self._moves[0].copy()
        length = self.batch_lengths.item(h, s)
        try:
            action = (
                self._requests[length] if length else self._moves[self.blind_actions.item(h, s)]
            )
        except KeyError as error:
            raise ValueError(
                f"the length or move {error} at step {h}, state {s} is out of range"
            ) from None
        return action.copy()


def _table(name: str, table: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    array = np.asarray(table)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    return array
