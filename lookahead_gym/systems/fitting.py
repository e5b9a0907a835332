"""A system and its history as a problem: the one fit, and the one replay."""

import dataclasses
from typing import Any

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.histories.history import History
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.model.outcomes import check_size
from lookahead_gym.model.problem import Problem, Recordings
from lookahead_gym.systems.chain import Chain
from lookahead_gym.systems.controller import Controller
from lookahead_gym.systems.grid import Grid
from lookahead_gym.systems.rule import rule_of
from lookahead_gym.systems.system import System

_DECOYS = 32
_OUTCOMES = 32  # the most inputs that a step of the model has


@dataclasses.dataclass(frozen=True)
class Fit:
    """What a fitted model was made from, which is all that a controller needs too."""

    system: System
    history: np.ndarray
    forecasts: np.ndarray | None
    discount: float
    terminal_values: np.ndarray
    inputs: np.ndarray  # [H, levels, K], behind the model's outcomes
    leads: int | None  # for which forecasts had been issued, if they came by lead

    def controller(self, forecasts: np.ndarray | None) -> Controller:
        """One that trusts a forecast as far as `forecasts` of the history deserved."""
        return Controller(self.system, self.history, forecasts, self.discount, self.terminal_values)


@dataclasses.dataclass(frozen=True, kw_only=True)
class FittedProblem(Problem):
    fit: Fit


def fitted_problem(
    system: System,
    history: History,
    levels: int | None,
    holdout: float,
    replay: bool,
    *,
    linear: bool = False,
    discount: float = 1.0,
    terminal_values: Any = None,
) -> FittedProblem:
    """The model is a chain on `levels` levels of the input, fitted to all but the last `holdout`.

    A `linear` rule is given each level's mean input. Any other gets only inputs that occurred.
    """
    fitted, held_out = history.split(holdout, replay)
    levels = _levels(fitted.inputs) if levels is None else checks.integer("levels", levels, 1)
    horizon, n_states, n_actions = history.inputs.shape[1], len(system.states), len(system.actions)
    check_size(horizon, n_states * levels, n_actions, levels)
    rule, grid = rule_of(system), Grid.of(fitted.inputs)
    chain = Chain.fit(
        fitted.inputs, levels, None if linear else Grid.of(fitted.inputs, _OUTCOMES).cuts
    )

    def table(inputs: np.ndarray, chances: np.ndarray | None = None) -> TabularMDP:
        """The problem in which outcome k of step h, after level i, has ``inputs[h, i, k]``."""
        shape = horizon, n_states, levels, n_actions, inputs.shape[-1]
        check_size(*shape)
        distinct, which = np.unique(inputs, return_inverse=True)
        *by_input, allowed = rule.tabulate(grid.plain(distinct))
        targets, rewards = (
            each[which.reshape(inputs.shape)].transpose(0, 3, 1, 4, 2) for each in by_input
        )
        after = np.array([chain.level(h, each) for h, each in enumerate(inputs)])
        chances = np.full(inputs.shape, 1 / shape[-1]) if chances is None else chances
        arrays = chances[:, None, :, None], targets * levels + after[:, None, :, None], rewards
        tables = [np.broadcast_to(each, shape).reshape(horizon, -1, *shape[3:]) for each in arrays]
        return rule.mdp(tables, allowed, horizon, levels, discount, terminal_values)

    inputs = chain.inputs if linear else grid.snapped(chain.inputs)
    leads = fitted.shown.shape[2] if fitted.shown is not None and fitted.by_lead[0] else None
    ending = rule.ending(terminal_values)
    fit = Fit(system, fitted.inputs, fitted.shown, discount, ending, inputs, leads)
    problem = FittedProblem(table(inputs, chain.probs), fit=fit)
    if not replay:
        return problem
    count, most = (
        len(held_out.names),
        limits.OUTCOMES.most // tables_of(problem.mdp).outcomes[..., 0].size,
    )
    if count > most:
        raise limits.TooLargeError(
            f"the replay is too large: it has {count:,} episodes, and this problem has room for "
            f"{most:,}; pass holdout={0.95 * most / len(history.names):.2g}, or fewer levels"
        )

    def by_lead(values: np.ndarray) -> tuple[TabularMDP, np.ndarray]:
        """The table and the inputs of ``[episodes, H, leads]``."""
        shown = values.transpose(1, 2, 0).reshape(horizon, 1, -1)
        # A forecast of 2.6 units must still lead to a state.
        whole = grid.whole and not linear and history.shown is not None
        return table(shown.round().clip(*grid.values[[0, -1]]) if whole else shown), shown

    real = held_out.inputs.T[:, None]
    played, values = table(real), _shown(fitted, held_out)
    forecasts = None if held_out.shown is None else by_lead(held_out.shown)[0]
    shown = (played, real) if not forecasts and count > 1 else by_lead(values)
    recordings = Recordings(played, tuple(held_out.names), real, forecasts, *shown, len(values))
    return dataclasses.replace(problem, recordings=recordings)


def _shown(fitted: History, held_out: History) -> np.ndarray:
    """``[episodes, H, leads]``: what a window may show of the held-out episodes, and where there
    is only one, of others to stand for a wrong forecast."""
    values, others = (
        each.inputs[..., None] if each.shown is None else each.shown for each in (held_out, fitted)
    )
    if len(values) == 1:
        values = np.concatenate([values, others[-_DECOYS:]])
    if held_out.by_lead[0]:  # beyond the last lead nothing had been issued
        usual = np.broadcast_to(fitted.inputs.mean(axis=0), values.shape[:2])
        values = np.dstack([values, usual])
    return values


def _levels(inputs: np.ndarray) -> int:
    """One, unless an input tells of the next; then as many as the episodes can fill."""
    deviations = inputs - inputs.mean(axis=0)
    together, spread = np.sum(deviations[:, 1:] * deviations[:, :-1]), np.sum(deviations**2)
    persists = abs(together) > spread * max(0.2, 3 / inputs.size**0.5)
    return int(np.clip(len(inputs) // 25, 2, 8)) if persists else 1
