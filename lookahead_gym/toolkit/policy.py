"""The paper's adaptive batching policy, played from tables."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym._base import checks
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.layout import Layout, is_batch
from lookahead_gym.model.window import best_first_action, best_first_actions


class BatchPolicy:
    """An adaptive batching policy: the paper's Algorithm 1.

    Between batches it requests ``batch_lengths[h, s]`` steps. If that is 0, it takes one action
    without lookahead. Inside a batch it follows `best_path`. It names only allowed actions.

    The arrays are not copied, so a learner may update them in place. With an infinite horizon all
    three are ``[P, S]``.

    Args:
        layout: The layout of an environment with ``protocol="batched"``.
        values: The value ``[H+1, S]`` of ending a batch at each step and state.
        batch_lengths: The number of steps to request, ``[H, S]``, from 0 to ℓ.
        blind_actions: The actions ``[H, S]`` to take without lookahead. They are needed only where
            a batch length is 0.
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
        if blind_actions is None:
            blind_actions = np.zeros(shape, np.int32)
        checks.index_array("blind_actions", blind_actions, 0, layout.n_actions - 1)
        self.blind_actions = _table("blind_actions", blind_actions, shape)
        self._scratch = np.zeros((2, layout.n_states))
        pairs = itertools.product(range(layout.n_actions), range(layout.lookahead + 1))
        self._actions = {pair: np.array(pair) for pair in pairs}

    def act(self, obs: Observation) -> np.ndarray:
        """Choose an action.

        Args:
            obs: The observation of one environment, or of a vector of N copies.

        Returns:
            The pair (action, steps to request), or an array ``[N, 2]`` of them.
        """
        if is_batch(obs):
            return self._act_in_copies(obs)
        return self._act_at(obs, *self._layout.position(obs))

    def _act_in_copies(self, obs: Observation) -> np.ndarray:
        layout = self._layout
        h, s, remaining = layout.positions(obs)
        windows = layout.window(obs, h.shape)
        inside, _ = best_first_actions(windows, remaining, h, self.values, layout.discount)
        return batch_actions(
            layout, self.batch_lengths, self.blind_actions, h, s, remaining, inside
        )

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
                f"the length {length} or action {mdp_action} at step {h}, state {s} is out of range"
            )
        if layout.allowed is not None:
            action = self._actions[layout.allowed_move(s, mdp_action), length]
        return action.copy()


def batch_actions(
    layout: Layout,
    batch_lengths: np.ndarray,
    blind_actions: np.ndarray,
    h: np.ndarray,
    s: np.ndarray,
    remaining: np.ndarray,
    inside: np.ndarray,
) -> np.ndarray:
    """The pairs ``[N, 2]`` of many copies: `inside` within a batch, and the tables' in between."""
    actions = np.zeros((len(h), 2), np.int64)
    actions[:, 0] = inside
    between = np.flatnonzero((remaining == 0) & (h < layout.horizon))
    places = h[between], s[between]
    lengths = batch_lengths[places]
    actions[between, 0] = np.where(lengths == 0, blind_actions[places], 0)
    actions[between, 1] = lengths
    actions[:, 0] = layout.allowed_move(s, actions[:, 0])
    return actions


action_at = BatchPolicy._act_at  # for a learner that has already checked the observation


def _table(name: str, table: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    array = np.asarray(table)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    return array
