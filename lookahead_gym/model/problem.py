"""What a problem family gives the environment: a model, and optionally a scene or recordings."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lookahead_gym.model.mdp import TabularMDP, objective_of, tables_of, transformed


@dataclass(frozen=True)
class GridScene:
    """A map to draw. `tiles` has a letter a square, and `places[s]` is (row, column) or None."""

    tiles: tuple[str, ...]
    places: tuple[tuple[int, int] | None, ...]
    walls: tuple[tuple[int, int], ...] = ()  # squares with a wall on their right
    roads: bool = False  # then an action's outcomes are a clear road, a jam and a closure

    @classmethod
    def of_squares(cls, tiles: Sequence[str]) -> Self:
        """A map with one state per square, row by row, and then an end state that is not drawn."""
        squares = itertools.product(range(len(tiles)), range(len(tiles[0])))
        return cls(tuple(tiles), (*squares, None))


@dataclass(frozen=True)
class PriceScene:
    """A price chart to draw.

    Attributes:
        sold: ``[S, A]``, the energy sold, which is negative when buying.
        stored: ``[S]``, the energy stored.
        wear: ``[S, A]``, the cost of the battery's wear.
    """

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
    """Recorded episodes to replay in place of the model's random draws.

    Attributes:
        table: A model whose outcome k is what happened in recording k.
        names: The recordings' names, such as their dates.
        inputs: ``[H, 1, recordings]``, the exogenous input behind each outcome of `table`.
        forecasts: The same model for the real forecasts, if the history has any.
        shown: The model that imperfect windows are drawn from. Its outcome k + b·`sources` is
            episode k's forecast at lead b. The last lead stands for all longer ones.
        shown_inputs: The exogenous input behind each outcome of `shown`.
        sources: The number of episodes in `shown`.
    """

    table: TabularMDP
    names: tuple[str, ...]
    inputs: np.ndarray
    forecasts: TabularMDP | None
    shown: TabularMDP
    shown_inputs: np.ndarray
    sources: int

    def best_returns(self, steps: int | None = None) -> np.ndarray:
        """Each recording's return with perfect foresight, over its first `steps` or else all."""
        values = np.zeros((self.table.n_states, len(self.names)))
        each = np.arange(len(self.names))
        for h in reversed(range(steps or self.table.period)):
            step = tables_of(self.table).at(h)
            next_values = objective_of(self.table).discount * values[step["next_state"], each]
            values = (step["reward"] + next_values).max(axis=1)
        return self.table.initial @ values


@dataclass(frozen=True)
class Problem:
    """A model, with what is needed to draw it and to replay its history."""

    mdp: TabularMDP
    scene: GridScene | PriceScene | StockScene | None = None
    recordings: Recordings | None = None
    step_names: tuple[str, ...] = ()  # the day or hour that each step is

    @property
    def played(self) -> TabularMDP:
        """The tables that episodes are drawn from."""
        return self.recordings.table if self.recordings else self.mdp

    def transformed(self, reward: Callable[[float], float]) -> "Problem":
        """A copy with the function `reward` applied to every reward."""
        recordings = self.recordings
        if recordings:
            tables = {name: getattr(recordings, name) for name in ("table", "forecasts", "shown")}
            new: Any = {name: transformed(mdp, reward) for name, mdp in tables.items() if mdp}
            recordings = replace(recordings, **new)
        # Prices are inferred from the rewards, so their chart is dropped. So is any fit, whose step
        # function would still pay the old rewards.
        scene = None if isinstance(self.scene, PriceScene) else self.scene
        return Problem(transformed(self.mdp, reward), scene, recordings, self.step_names)
