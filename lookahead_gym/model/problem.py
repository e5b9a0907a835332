"""What a problem family hands to the environment: a model, and optionally more."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from lookahead_gym.model.mdp import TabularMDP

if TYPE_CHECKING:
    from lookahead_gym.systems.system import System


@dataclass(frozen=True)
class GridScene:
    """A map to draw. `tiles` has a letter a square, and `places[s]` is (row, column) or None."""

    tiles: tuple[str, ...]
    places: tuple[tuple[int, int] | None, ...]
    walls: tuple[tuple[int, int], ...] = ()  # squares with a wall on their right
    roads: bool = False  # then a move's outcomes are a clear road, a jam and a closure

    @classmethod
    def of_squares(cls, tiles: Sequence[str]) -> Self:
        """For a state a square, row by row, and then an end state that is nowhere."""
        squares = itertools.product(range(len(tiles)), range(len(tiles[0])))
        return cls(tuple(tiles), (*squares, None))


@dataclass(frozen=True)
class PriceScene:
    """A price chart to draw. `sold[s, a]` is the energy sold, negative when buying, and
    `wear[s, a]` what that costs besides."""

    sold: np.ndarray
    stored: np.ndarray
    wear: np.ndarray


@dataclass(frozen=True)
class Recordings:
    """Real episodes to play in place of the model's draws: outcome k is recording k.

    Where real forecasts are shown, outcome k + b·(recordings) of `forecasts` is recording k's at
    lead b. The inputs ``[H, 1, outcomes]`` are those behind each table's outcomes.
    """

    table: TabularMDP
    names: tuple[str, ...]
    inputs: np.ndarray
    forecasts: TabularMDP | None = None
    forecast_inputs: np.ndarray | None = None

    def best_returns(self) -> np.ndarray:
        """The most that each recording could have earned."""
        values, each = np.zeros((self.table.n_states, len(self.names))), np.arange(len(self.names))
        for h in reversed(range(self.table.horizon)):
            step = self.table._table(h)
            values = (step["reward"] + values[step["next_state"], each]).max(axis=1)
        return self.table.initial @ values


@dataclass(frozen=True)
class Fit:
    """What a fitted model was made from, which is all that a controller needs too."""

    system: "System"
    history: np.ndarray
    forecasts: np.ndarray | None
    discount: float
    terminal_values: np.ndarray
    inputs: np.ndarray  # [H, levels, K], behind the model's outcomes


@dataclass(frozen=True)
class Problem:
    mdp: TabularMDP
    scene: GridScene | PriceScene | None = None
    recordings: Recordings | None = None
    fit: Fit | None = None

    @property
    def played(self) -> TabularMDP:
        """The tables that episodes are drawn from."""
        return self.recordings.table if self.recordings else self.mdp

    def transformed(self, reward: Callable[[float], float]) -> Self:
        """With `reward` applied to what every move pays."""
        recordings = self.recordings
        if recordings:
            shown = recordings.forecasts and recordings.forecasts._transformed(reward)
            recordings = replace(
                recordings, table=recordings.table._transformed(reward), forecasts=shown
            )
        # A price chart is read off the rewards, and a fit's rule would still pay the old ones.
        scene = None if isinstance(self.scene, PriceScene) else self.scene
        return type(self)(self.mdp._transformed(reward), scene, recordings)
