"""What a problem family hands to the environment: a model, and optionally more."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lookahead_gym.model.mdp import TabularMDP


@dataclass(frozen=True)
class GridScene:
    """A map to draw. `tiles` has a letter a square, and `places[s]` is (row, column) or None."""

    tiles: tuple[str, ...]
    places: tuple[tuple[int, int] | None, ...]
    walls: tuple[tuple[int, int], ...] = ()  # squares with a wall on their right
    roads: bool = False

    @classmethod
    def of_squares(cls, tiles: Sequence[str]) -> Self:
        """For a state a square, row by row, and then an end state that is nowhere."""
        squares = itertools.product(range(len(tiles)), range(len(tiles[0])))
        return cls(tuple(tiles), (*squares, None))


@dataclass(frozen=True)
class PriceScene:
    """A price chart to draw. `sold[s, a]` is the energy sold, negative when buying."""

    sold: np.ndarray
    stored: np.ndarray


@dataclass(frozen=True)
class Recordings:
    """Real episodes to play in place of the model's draws: outcome k is recording k."""

    table: TabularMDP
    names: tuple[str, ...]


@dataclass(frozen=True)
class Problem:
    mdp: TabularMDP
    scene: GridScene | PriceScene | None = None
    recordings: Recordings | None = None

    @property
    def played(self) -> TabularMDP:
        """The tables that episodes are drawn from."""
        return self.recordings.table if self.recordings else self.mdp

    def transformed(self, reward: Callable[[float], float]) -> Self:
        """With `reward` applied to what every move pays."""
        recordings = self.recordings and replace(
            self.recordings, table=self.played._transformed(reward)
        )
        scene = None if isinstance(self.scene, PriceScene) else self.scene  # read off the rewards
        return replace(self, mdp=self.mdp._transformed(reward), scene=scene, recordings=recordings)
