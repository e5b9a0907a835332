"""What a problem family hands to the environment: a model, and optionally more."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lookahead_gym.model.mdp import TabularMDP, tables_of, transformed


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
class StockScene:
    """A stock chart to draw: each state's stock, each action's order and each outcome's demand."""

    stock: Sequence[float]
    ordered: Sequence[float]
    demands: Sequence[float]


@dataclass(frozen=True)
class Recordings:
    """Real episodes to play in place of the model's draws: outcome k is recording k.

    `forecasts` are the real ones, if there are any. Windows that can be wrong are drawn from
    `shown`, whose outcome k + b·`sources` is episode k's at lead b, its last lead serving all
    longer ones. The inputs ``[H, 1, outcomes]`` are those behind a table's outcomes.
    """

    table: TabularMDP
    names: tuple[str, ...]
    inputs: np.ndarray
    forecasts: TabularMDP | None
    shown: TabularMDP
    shown_inputs: np.ndarray
    sources: int

    def best_returns(self, steps: int | None = None) -> np.ndarray:
        """The most that each recording could have earned, in all its steps or the first."""
        values = np.zeros((self.table.n_states, len(self.names)))
        each = np.arange(len(self.names))
        for h in reversed(range(steps or self.table.period)):
            step = tables_of(self.table).at(h)
            next_values = tables_of(self.table).fade * values[step["next_state"], each]
            values = (step["reward"] + next_values).max(axis=1)
        return self.table.initial @ values


@dataclass(frozen=True)
class Problem:
    mdp: TabularMDP
    scene: GridScene | PriceScene | StockScene | None = None
    recordings: Recordings | None = None
    step_names: tuple[str, ...] = ()  # the day or hour that each step is

    @property
    def played(self) -> TabularMDP:
        """The tables that episodes are drawn from."""
        return self.recordings.table if self.recordings else self.mdp

    def transformed(self, reward: Callable[[float], float]) -> "Problem":
        """With `reward` applied to what every move pays."""
        recordings = self.recordings
        if recordings:
            tables = {name: getattr(recordings, name) for name in ("table", "forecasts", "shown")}
            new: Any = {name: transformed(mdp, reward) for name, mdp in tables.items() if mdp}
            recordings = replace(recordings, **new)
        # A price chart is read off the rewards, and a fit's rule would still pay the old ones.
        scene = None if isinstance(self.scene, PriceScene) else self.scene
        return Problem(transformed(self.mdp, reward), scene, recordings, self.step_names)
