"""Planning through a window that can be wrong, or that is partial.

Given a forecast with error e, a state-action pair's outcome is the one shown with probability 1 −
e, and otherwise follows the model. Given a partial window, a pair has the mean reward and the
next-state distribution of its class.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import kernel
from lookahead_gym._base.threads import share
from lookahead_gym.model.mdp import TabularMDP, objective_of, tables_of
from lookahead_gym.model.sample_path import table_of
from lookahead_gym.model.window import (
    ENTRIES_PER_THREAD,
    SHOWS_TOO_LITTLE,
    Window,
    one_of,
    row_size,
)
from lookahead_gym.planning.exact.one_step_plan import one_step_plan
from lookahead_gym.planning.markov_backup import markov_q
from lookahead_gym.planning.results import Plan
from lookahead_gym.planning.rolling.signal_classes import (
    SignalClasses,
    row_q_values,
    signal_classes,
)
from lookahead_gym.planning.signals import Signals


class HedgeTables(NamedTuple):
    outcomes: np.ndarray
    errors: np.ndarray  # [ℓ]
    values: np.ndarray  # as a plan's, of a state whose forecasts are not known
    discount: float
    gain: float


class HedgedPlanner:
    """Chooses actions from imperfect windows.

    `plan` is the batching plan for the same `signals` and no forecast error. With an error, the
    terminal values are exact for one step of lookahead. The gain from further steps is added in
    proportion to how far those steps can be trusted.
    """

    def __init__(
        self, mdp: TabularMDP, errors: Sequence[float], plan: Plan, signals: Signals | None
    ) -> None:
        plans = [(1.0, plan)]
        if errors[-1]:
            plans = [(1.0, one_step_plan(mdp, errors[0]))]
            if len(errors) > 1:
                trust = float(np.mean(1 - np.array(errors[1:])) ** 2)
                plans += [(trust, plan), (-trust, one_step_plan(mdp, 0.0))]
        values = np.sum([weight * each.values for weight, each in plans], axis=0)
        gain = sum(weight * objective_of(mdp).gain(each.value) for weight, each in plans)
        tables = tables_of(mdp)
        self._hedge = HedgeTables(
            outcomes=tables.outcomes,
            errors=np.array(errors, float),
            values=values,
            discount=tables.objective.discount,
            gain=gain,
        )
        self._classes = signal_classes(signals) if signals else None

    def actions(self, windows: Window, depths: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Each copy's best first action, which is 0 where its depth is 0."""
        actions = np.zeros(len(depths), np.int64)
        hedge = self._hedge
        classes = self._classes
        _, n_states, n_actions, _ = hedge.outcomes.shape
        room = max(n_states * n_actions, classes.outcomes[0].size if classes else 0)

        def run(first: int, stop: int) -> None:
            scratch = np.empty((4, room if classes else n_states))
            _hedged_actions(first, stop, hedge, classes, windows, depths, steps, scratch, actions)

        share(run, len(depths), 4 * windows.rewards.size // ENTRIES_PER_THREAD)
        return actions


@kernel
def _hedged_actions(
    first: int,
    stop: int,
    hedge: HedgeTables,
    classes: SignalClasses | None,
    windows: Window,
    depths: np.ndarray,
    steps: np.ndarray,
    scratch: np.ndarray,
    actions: np.ndarray,
) -> None:
    """Back the values up through each copy's window.

    A later action will be chosen on that step's last forecast, whose error is ``errors[0]``. That
    forecast is either the one shown now, or a new one under which a state has its usual value.
    """
    outcomes, errors, values, discount, gain = hedge
    n_states = values.shape[1]
    next_values = scratch[0]
    row = scratch[1]
    planned = scratch[2]
    for i in range(first, stop):
        states, rewards, next_states = window = one_of(windows, i)
        _copy(values[(steps[i] + depths[i]) % len(values)], discount, next_values)
        for b in range(depths[i] - 1, -1, -1):
            h = steps[i] + b
            if classes is None:
                size = row_size(window, b, n_states)
            else:  # each pair's value goes into `planned`
                size = row_q_values(classes, window, b, h, next_values, scratch[3], planned)
            if size == 0:
                raise ValueError(SHOWS_TOO_LITTLE)
            table = outcomes[table_of(outcomes, h)]
            usual = values[h % len(values)]
            stays = (1 - errors[b]) / (1 - errors[0]) if errors[0] < 1 else 0.0
            if errors[b]:
                _copy(values[(h + 1) % len(values)], discount, planned)
            for w in range(size):
                s = states[b, w]
                best = -np.inf
                best_markov = best_planned = -np.inf
                for a in range(rewards.shape[2]):
                    if classes is None:
                        q = rewards[b, w, a] + next_values[next_states[b, w, a]]
                    else:
                        q = planned[w * rewards.shape[2] + a]
                    if errors[b]:
                        markov_values = markov_q(table, s, a, next_values)
                        q = (1 - errors[0]) * q + errors[0] * markov_values
                        best_markov = max(best_markov, markov_values)
                        best_planned = max(best_planned, markov_q(table, s, a, planned))
                    if q > best:
                        best = q
                        actions[i] = a if w == 0 else actions[i]
                row[w] = best - gain
                if stays < 1:
                    row[w] = stays * row[w] + (1 - stays) * (usual[s] + best_markov - best_planned)
            _copy(usual, discount, next_values)
            for w in range(size):
                next_values[states[b, w]] = discount * row[w]


@kernel
def _copy(source: np.ndarray, factor: float, next_state: np.ndarray) -> None:
    for i in range(len(source)):
        next_state[i] = factor * source[i]
