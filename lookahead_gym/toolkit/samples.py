"""The store of sampled windows that AL-UCB learns from."""

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym._base import checks
from lookahead_gym._base.jit import allocating_kernel
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.layout import Layout
from lookahead_gym.toolkit.store import VISITS, FrontierStore, StoreArrays, moments


class WindowSamples:
    """Stores the windows seen at each step and state, to estimate Q*(s, B; I, V) for any V.

    Its tables have a column for each option. Column B − 1 is a batch of B steps, and column ℓ + a
    is the action a taken without lookahead. Equal samples are stored once, and each step, state and
    option takes at most one sample per episode. With an infinite horizon every sample counts,
    tables have a row for each step of the period, and a path's value is discounted.

    Args:
        layout: The environment's layout.
        blind_moves: Whether to have columns for the actions taken without lookahead.

    Attributes:
        wanted: A boolean mask ``[H, columns]`` of the options whose samples are kept. At first
            these are the batch lengths that fit within the horizon.
    """

    def __init__(self, layout: Layout, blind_moves: bool = False) -> None:
        layout.check_whole("WindowSamples")
        self._layout = layout
        columns = layout.lookahead + layout.n_actions if blind_moves else layout.lookahead
        self._frontiers = FrontierStore(layout, columns)
        steps_left = layout.horizon - np.arange(layout.period)
        self._wanted_shape = layout.period, columns
        self.wanted = np.zeros(self._wanted_shape, bool)
        self.wanted[:, : layout.lookahead] = np.arange(layout.lookahead) < steps_left[:, None]

    @property
    def counts(self) -> np.ndarray:
        """The number of samples of each step, state and option, ``[H, S, columns]``."""
        return self._frontiers.buckets[..., VISITS].copy()

    def add(
        self, obs: Observation, episode: int, length: int | None = None, every_state: bool = False
    ) -> None:
        """Store the window that a request revealed.

        Args:
            obs: The observation that the request returned.
            episode: The number of the current episode, counted from 0.
            length: The one batch length that the window is a sample of. By default it is a sample
                of every length that it shows.
            every_state: Whether it is also a sample for each later state inside it, and for those
                states' actions without lookahead.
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
        """Store a step that was taken without lookahead. This needs ``blind_moves=True``.

        Args:
            obs: The observation before the step.
            move: The action taken, from 0 to A − 1.
            reward: Its reward.
            next_obs: The observation after the step.
            episode: The number of the current episode, counted from 0.
        """
        layout = self._layout
        (h, s, _) = layout.position(obs)
        (next_h, next_state, _) = layout.position(next_obs)
        if self.wanted.shape[1] == layout.lookahead or next_h != layout.objective.step_index(h + 1):
            raise ValueError(
                "add_move needs blind_moves=True, and the observations before and after one step"
            )
        move = checks.integer("move", move, 0, layout.n_actions - 1)
        stamp = checks.integer("episode", episode) + 1
        self._frontiers.add_move(h, s, move, checks.number("the reward", reward), next_state, stamp)

    def moments(self, step: int, values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Estimate the value of each option at one step.

        Args:
            step: The step h, counted from 0.
            values: The value ``[H+1, S]``, or ``[P, S]`` with an infinite horizon, of the step and
                state at which a path ends.

        Returns:
            The sample mean and variance of the best path's value, each ``[S, columns]``. Both are
            NaN where there is no sample.
        """
        layout = self._layout
        table = checks.float_array("values", values)
        if table.shape != layout.values_shape:
            raise ValueError(f"values must have shape {layout.values_shape}, not {table.shape}")
        step = checks.integer("step", step, 0, layout.period - 1)
        if not layout.objective.is_finite:  # unrolled as far as a batch can reach
            table = table[np.arange(layout.period + layout.lookahead) % layout.period]
        return _step_moments(self._frontiers.read(), step, layout.lookahead, table, layout.discount)

    def saved_arrays(self) -> dict[str, np.ndarray]:
        """Export the samples, for an agent's method of the same name.

        Returns:
            Plain arrays by name.
        """
        return self._frontiers.state()

    def restore_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        """Replace the samples with saved ones.

        Args:
            arrays: The result of `saved_arrays`.
        """
        self._frontiers.restore(arrays)


def frontiers_of(samples: WindowSamples) -> FrontierStore:
    """The samples' store, for a compiled backup that calls `store.moments` itself."""
    return samples._frontiers


@allocating_kernel
def _step_moments(
    store: StoreArrays, h: int, lookahead: int, values: np.ndarray, discount: float
) -> tuple[np.ndarray, np.ndarray]:
    mean = np.full(store.buckets.shape[1:3], np.nan)
    variance = mean.copy()
    for s, column in np.ndindex(mean.shape):
        pair = store.buckets[h, s, column]
        end = h + (column + 1 if column < lookahead else 1)
        if pair[VISITS] and end < len(values):
            mean[s, column], variance[s, column] = moments(
                store, pair, values, end, discount ** (end - h)
            )
    return mean, variance
