"""Planning through a window that can be wrong.

Given a forecast with error e, a cell's outcome is the one shown with chance 1 − e, and otherwise
follows the model.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import kernel
from lookahead_gym._base.threads import share
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.model.window import SHOWS_TOO_LITTLE, WORTH_A_THREAD, Window, one_of, row_size
from lookahead_gym.planning.exact.blind import blind_q
from lookahead_gym.planning.exact.one_step import as_forecast, one_step


class Hedge(NamedTuple):
    outcomes: np.ndarray
    errors: np.ndarray  # [ℓ]
    values: np.ndarray  # [H+1, S], of a state whose forecasts are not known


def new_hedge(mdp: TabularMDP, errors: Sequence[float], exact_values: np.ndarray) -> Hedge:
    """`exact_values` are those of adaptive batching with no error.

    The values are exact for one step of lookahead. What further steps add with no error is added
    to them, as far as those steps can be trusted.
    """
    values = np.array(exact_values)
    if errors[-1]:
        values = _one_forecast_values(mdp, errors[0])
        if len(errors) > 1:
            trust = np.mean(1 - np.array(errors[1:])) ** 2
            values += trust * (exact_values - _one_forecast_values(mdp, 0.0))
    return Hedge(tables_of(mdp).outcomes, np.array(errors, float), values)


def hedged_moves(
    hedge: Hedge, windows: Window, depths: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Each copy's best first move; 0 where its depth is 0."""
    moves = np.zeros(len(depths), np.int64)

    def run(first: int, stop: int) -> None:
        _hedged_moves(
            first, stop, hedge, windows, depths, steps, np.empty((2, hedge.values.shape[1])), moves
        )

    share(run, len(depths), 4 * windows.rewards.size // WORTH_A_THREAD)
    return moves


def _one_forecast_values(mdp: TabularMDP, error: float) -> np.ndarray:
    """V_h(s) = E[max over a of (1 − e)·(r + V(s′)) + e·E[r + V(s′)]], over what is shown."""
    values = np.zeros((mdp.horizon + 1, mdp.n_states))
    for h in reversed(range(mdp.horizon)):
        table = as_forecast(tables_of(mdp).at(h), values[h + 1], error)
        values[h] = one_step(table, values[-1])
    return values


@kernel
def _hedged_moves(
    first: int,
    stop: int,
    hedge: Hedge,
    windows: Window,
    depths: np.ndarray,
    steps: np.ndarray,
    scratch: np.ndarray,
    moves: np.ndarray,
) -> None:
    """A later move will be made on that step's last forecast, of error ``errors[0]``. That is
    either the one shown now, or a new one, under which a state has its usual value."""
    outcomes, errors, values = hedge
    later, row = scratch[0], scratch[1]
    for i in range(first, stop):
        states, rewards, next_states = window = one_of(windows, i)
        _copy(values[steps[i] + depths[i]], later)
        for b in range(depths[i] - 1, -1, -1):
            h, size = steps[i] + b, row_size(window, b, values.shape[1])
            if size == 0:
                raise ValueError(SHOWS_TOO_LITTLE)
            table = outcomes[h if len(outcomes) > 1 else 0]
            stays = (1 - errors[b]) / (1 - errors[0]) if errors[0] < 1 else 0.0
            for w in range(size):
                best = best_blind = best_planned = -np.inf
                for a in range(rewards.shape[2]):
                    q = rewards[b, w, a] + later[next_states[b, w, a]]
                    if errors[b]:
                        blind = blind_q(table, states[b, w], a, later)
                        q = (1 - errors[0]) * q + errors[0] * blind
                        best_blind = max(best_blind, blind)
                        best_planned = max(
                            best_planned, blind_q(table, states[b, w], a, values[h + 1])
                        )
                    if q > best:
                        moves[i], best = a, q
                row[w] = best
                if stays < 1:
                    row[w] = stays * best + (1 - stays) * (
                        values[h, states[b, w]] + best_blind - best_planned
                    )
            _copy(values[h], later)
            for w in range(size):
                later[states[b, w]] = row[w]


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]
