"""The store of sampled windows that AL-UCB learns from."""

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym._base import checks
from lookahead_gym._base.jit import allocating_kernel
from lookahead_gym.model.layout import Layout, Observation
from lookahead_gym.toolkit.store import VISITS, FrontierStore, StoreArrays, moments


class WindowSamples:
    """The windows seen at each step and state, from which to estimate Q*(s, B; I, V) for any V.

    Column B − 1 of its tables is a batch of B steps. With `blind_moves`, column ℓ + a is the blind
    move a. Equal samples are stored once, and an entry takes at most one sample an episode.

    Attributes:
        wanted: bool ``[H, columns]``, what it keeps: at first, each length that fits the horizon.
    """

    def __init__(self, layout: Layout, blind_moves: bool = False) -> None:
        layout.check_finite("WindowSamples")
        layout.check_whole("WindowSamples")
        self._layout = layout
        columns = layout.lookahead + layout.n_actions * blind_moves
        self._frontiers = FrontierStore(layout, columns)
        steps_left = layout.horizon - np.arange(layout.horizon)
        self._wanted_shape = layout.horizon, columns
        self.wanted = np.zeros(self._wanted_shape, bool)
        self.wanted[:, : layout.lookahead] = np.arange(layout.lookahead) < steps_left[:, None]

    @property
    def counts(self) -> np.ndarray:
        """``[H, S, columns]``, the samples of each."""
        return self._frontiers.cells[..., VISITS].copy()

    def add(
        self, obs: Observation, episode: int, length: int | None = None, every_state: bool = False
    ) -> None:
        """Keep the window that a request revealed in this episode, counted from 0.

        It is a sample of every length that it shows, or of `length` alone. With `every_state` it
        is one for each state inside it too, and for their blind moves.
        """
        layout = self._layout
        if self.wanted.shape != self._wanted_shape:
            raise ValueError(f"wanted must keep its shape, {self._wanted_shape}")
        h = layout.position(obs)[0]
        batch = 0 if length is None else checks.integer("length", length, 1, layout.lookahead)
        stamp = checks.integer("episode", episode) + 1
        self._frontiers.add_window(
            layout.window_parts(obs), h, batch, every_state, self.wanted, stamp
        )

    def add_move(
        self, obs: Observation, move: int, reward: float, next_obs: Observation, episode: int
    ) -> None:
        """Keep a move that was made blind."""
        layout = self._layout
        (h, s, _) = layout.position(obs)
        (next_h, next_state, _) = layout.position(next_obs)
        if self.wanted.shape[1] == layout.lookahead or next_h != h + 1:
            raise ValueError("add_move needs blind_moves=True, and the two ends of one move")
        move = checks.integer("move", move, 0, layout.n_actions - 1)
        stamp = checks.integer("episode", episode) + 1
        self._frontiers.add_move(h, s, move, checks.number("the reward", reward), next_state, stamp)

    def moments(self, step: int, values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance ``[S, columns]`` of the best path's value at `step`, with
        `values` ``[H+1, S]`` at its end. Both are NaN where there is no sample."""
        layout = self._layout
        table = checks.float_array("values", values)
        if table.shape != (layout.horizon + 1, layout.n_states):
            raise ValueError(f"values must have shape [H+1, S], not {table.shape}")
        step = checks.integer("step", step, 0, layout.horizon - 1)
        return _step_moments(self._frontiers.read(), step, layout.lookahead, table)

    def saved_arrays(self) -> dict[str, np.ndarray]:
        """For an agent's method of this name."""
        return self._frontiers.state()

    def restore_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        """Take back `saved_arrays`."""
        self._frontiers.restore(arrays)


def frontiers_of(samples: WindowSamples) -> FrontierStore:
    """For a compiled backup, which calls `store.moments` itself."""
    return samples._frontiers


@allocating_kernel
def _step_moments(
    store: StoreArrays, h: int, lookahead: int, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    mean = np.full(store.cells.shape[1:3], np.nan)
    variance = mean.copy()
    for s, column in np.ndindex(mean.shape):
        pair = store.cells[h, s, column]
        end = h + (column + 1 if column < lookahead else 1)
        if pair[VISITS] and end < len(values):
            mean[s, column], variance[s, column] = moments(store, pair, values, end)
    return mean, variance
