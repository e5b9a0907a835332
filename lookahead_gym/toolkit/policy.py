"""The paper's adaptive batching policy, played from tables."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym._base import checks
from lookahead_gym.model.layout import Layout, Observation, is_batch
from lookahead_gym.model.window import best_first_action, best_first_actions


class BatchPolicy:
    """The paper's Algorithm 1. Between batches it requests ``batch_lengths[h, s]`` steps, or moves
    blind if that is 0. Inside one it follows `best_path`. It names only allowed moves.

    It keeps the arrays that it is given, so a learner may update them in place. With no
    end, all three are ``[P, S]``.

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
        layout.check_whole("BatchPolicy")
        shape = layout.period, layout.n_states
        checks.float_array("values", values)
        self.values = _table("values", values, layout.values_shape)
        checks.index_array("batch_lengths", batch_lengths, 0, layout.lookahead)
        self.batch_lengths = _table("batch_lengths", batch_lengths, shape)
        moves = np.zeros(shape, np.int32) if blind_actions is None else blind_actions
        checks.index_array("blind_actions", moves, 0, layout.n_actions - 1)
        self.blind_actions = _table("blind_actions", moves, shape)
        self._scratch = np.zeros((2, layout.n_states))
        pairs = itertools.product(range(layout.n_actions), range(layout.lookahead + 1))
        self._actions = {pair: np.array(pair) for pair in pairs}

    def act(self, obs: Observation) -> np.ndarray:
        """The pair (move, steps to request); for a vector environment's observation, ``[N, 2]``."""
        if is_batch(obs):
            return self._act_in_batch(obs)
        return self._act_at(obs, *self._layout.position(obs))

    def _act_in_batch(self, obs: Observation) -> np.ndarray:
        layout = self._layout
        h, s, remaining = layout.positions(obs)
        actions = np.zeros((len(h), 2), np.int64)
        actions[:, 0] = best_first_actions(
            layout.window(obs, h.shape), remaining, h, self.values, layout.discount
        )[0]
        between = np.flatnonzero((remaining == 0) & (h < layout.horizon))
        pairs = h[between], s[between]
        actions[between, 1] = lengths = self.batch_lengths[pairs]
        actions[between, 0] = self.blind_actions[pairs] * (lengths == 0)
        actions[:, 0] = layout.allowed_move(s, actions[:, 0])
        return actions

    def _act_at(self, obs: Observation, h: int, s: int, remaining: int) -> np.ndarray:
        layout = self._layout
        mdp_action = 0
        length = 0
        if remaining:
            window = layout.window_parts(obs)
            values = self.values
            mdp_action, _ = best_first_action(
                *window, remaining, values, h + remaining, layout.discount, self._scratch
            )
        elif h < layout.horizon:  # at the end a vector environment asks, and ignores the answer
            length = self.batch_lengths.item(h, s)
            mdp_action = 0 if length else self.blind_actions.item(h, s)
        action = self._actions.get((mdp_action, length))
        if action is None:
            raise ValueError(
                f"the length {length} or move {mdp_action} at step {h}, state {s} is out of range"
            )
        if layout.allowed is not None:
            action = self._actions[layout.allowed_move(s, mdp_action), length]
        return action.copy()


action_at = BatchPolicy._act_at  # for a learner that has already checked the observation


def _table(name: str, table: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    array = np.asarray(table)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    return array
