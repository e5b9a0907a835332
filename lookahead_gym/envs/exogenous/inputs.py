"""The inputs of the episodes that some copies are playing, and the forecasts of them.

An episode's key decides its inputs, so they are the same at any lookahead, under either protocol
and for any actions. Version 0 of an input is the true one. A wrong forecast that was drawn at lead
b shows version b + 1, which is that step's input in an independent episode.
"""

import numpy as np

from lookahead_gym._base.jit import kernel
from lookahead_gym.envs.exogenous.config import ExogenousConfig
from lookahead_gym.envs.protocol import KEY, LENGTH, NOISE, STEP, VISIBLE
from lookahead_gym.model.exogenous.mdp import has_listed_inputs
from lookahead_gym.model.sample_path import bisected, mix, redrawn_lead, step_key, uniform

_PADDING = 0  # the row of the table that holds no input


class EpisodeInputs:
    """Looks inputs up in one table, whose first row is the padding.

    The other rows are the copies' whole episodes. For a `CategoricalMDP` they are the list of
    possible inputs, from which a hash of the episode's key picks.
    """

    def __init__(self, config: ExogenousConfig, count: int) -> None:
        self._config = config
        problem = config.problem
        self._cumulative: np.ndarray | None = None
        if has_listed_inputs(mdp := problem.mdp):
            values = mdp.input_values
            listed = problem.inputs.rows(values, len(values), f"{problem.name}.input_values")
            self._table = np.insert(listed, _PADDING, 0, axis=0)
            self._cumulative = np.cumsum(mdp.input_probabilities)
        else:
            rows = 1 + count * config.versions * problem.episode_length
            self._table = np.zeros((rows, *problem.inputs.shape), problem.inputs.dtype)

    def draw(self, cursors: np.ndarray, copies: np.ndarray) -> None:
        """Draw the inputs of the episodes that these copies have begun."""
        if self._cumulative is not None:
            return
        config = self._config
        length = config.problem.episode_length
        for i in copies.tolist():
            for version in range(config.versions):
                if version == 0 or (config.redraw is not None and config.redraw[version - 1]):
                    rng = np.random.default_rng([cursors.item(i, KEY), 1 + version])
                    start = 1 + (i * config.versions + version) * length
                    self._table[start : start + length] = config.problem.draw_inputs(rng, length)

    def current(self, cursors: np.ndarray, copies: np.ndarray) -> np.ndarray:
        """The true input of the step that each of these copies is about to take."""
        rows = np.empty(len(copies), np.int64)
        _find_current(cursors, copies, self._config.versions, self._cumulative, rows)
        return self._table.take(rows, axis=0)

    def windows(self, cursors: np.ndarray) -> np.ndarray:
        """``[N, ℓ, ...]``: the inputs that each copy is shown, and 0 after them."""
        config = self._config
        rows = np.empty((len(cursors), config.layout.lookahead), np.int64)
        _find_shown(cursors, config.versions, self._cumulative, config.redraw, rows)
        return self._table.take(rows, axis=0)


@kernel
def _row_of(
    cursors: np.ndarray, i: int, h: int, version: int, versions: int, cumulative: np.ndarray | None
) -> int:
    """The row of the table that holds a version of copy i's input at step h."""
    if cumulative is None:
        return 1 + (i * versions + version) * cursors[i, LENGTH] + h
    return 1 + bisected(cumulative, uniform(step_key(cursors[i, KEY], h), version))


@kernel
def _find_current(
    cursors: np.ndarray,
    copies: np.ndarray,
    versions: int,
    cumulative: np.ndarray | None,
    rows: np.ndarray,
) -> None:
    for k in range(len(copies)):
        i = copies[k]
        rows[k] = _row_of(cursors, i, cursors[i, STEP], 0, versions, cumulative)


@kernel
def _find_shown(
    cursors: np.ndarray,
    versions: int,
    cumulative: np.ndarray | None,
    redraw: np.ndarray | None,
    rows: np.ndarray,
) -> None:
    rows.fill(_PADDING)
    for i in range(len(cursors)):
        for b in range(cursors[i, VISIBLE]):
            h = cursors[i, STEP] + b
            version = 0
            if redraw is not None:
                version = 1 + redrawn_lead(redraw, mix(cursors[i, NOISE], h), b, 0)
            rows[i, b] = _row_of(cursors, i, h, version, versions, cumulative)
