"""The branches of a tabular window, which are states."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.layout import Layout
from lookahead_gym.model.window import SHOWS_TOO_LITTLE, Window
from lookahead_gym.toolkit.branching.base import PRESENT, Branches, Outcomes


class _ShownTable(NamedTuple):
    """`step` and `depth` are the observation's ``step`` and ``remaining``."""

    layout: Layout
    window: Window
    actions: spaces.Space
    step: int
    depth: int


class _TableBranches(Branches):
    def __init__(
        self, table: _ShownTable, lead: int, states: np.ndarray, outcomes: Outcomes
    ) -> None:
        super().__init__(table.actions, table.depth - lead, outcomes)
        self._table = table
        self._lead = lead
        self._states = states

    def _step(self, actions: np.ndarray, rows: np.ndarray) -> Branches:
        layout, window, _, step, _ = self._table
        b = self._lead
        listed = window.states[b]
        order = np.argsort(listed)
        states = self._states[rows]
        places = order[np.searchsorted(listed, states, sorter=order).clip(max=len(listed) - 1)]
        if (listed[places] != states).any():
            raise ValueError(SHOWS_TOO_LITTLE)
        terminated = np.full(len(rows), step + b + 1 == layout.horizon)
        truncated = np.zeros(len(rows), bool)
        outcomes = self._after(rows, window.rewards[b, places, actions], terminated, truncated)
        next_states = window.next_states[b, places, actions].astype(np.int64)
        return _TableBranches(self._table, b + 1, next_states, outcomes)

    def _read_observations(self) -> np.ndarray:
        return self._states

    def _read_masks(self) -> Any:
        allowed = self._table.layout.allowed
        return None if allowed is None else allowed[self._states]


def table_branches(layout: Layout, obs: Observation) -> Branches:
    layout.check_whole("toolkit.branches")
    step, state, remaining = layout.position(obs)
    window = Window(*(part[:remaining].copy() for part in layout.window(obs)))
    table = _ShownTable(layout, window, spaces.Discrete(layout.n_actions), step, remaining)
    return _TableBranches(table, 0, np.array([state]), PRESENT)
