"""Turning an operation into an environment's problem: its fitted model, and its replay."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.histories.history import History
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.model.outcomes import check_size
from lookahead_gym.model.problem import Problem, Recordings
from lookahead_gym.systems.chain import Chain, by_phase
from lookahead_gym.systems.control.controller import Controller
from lookahead_gym.systems.dynamics.models import check_listed, model, tabulated
from lookahead_gym.systems.dynamics.step_function import dynamics_of
from lookahead_gym.systems.forecasting.grid import Grid
from lookahead_gym.systems.forecasting.scenarios import laid_out
from lookahead_gym.systems.operation import Operation

_DECOYS = 32
_OUTCOMES = 32  # the most inputs that a step of the model has


@dataclasses.dataclass(frozen=True)
class Fit:
    """What a fitted model was made from, which is all that a controller needs too."""

    operation: Operation
    history: History  # the fitted part
    inputs: np.ndarray  # [H, levels, K], of the first input, behind the model's outcomes

    @property
    def leads(self) -> int | None:
        """For which forecasts had been issued, if they came by lead."""
        shown = self.history.forecasts[0]
        return shown.shape[1] if shown is not None and self.history.by_lead[0] else None

    def controller(self, forecasts: np.ndarray | None) -> Controller:
        """One that trusts a forecast as far as these ``[episodes, H, leads]`` deserved."""
        shown = None if forecasts is None else forecasts.reshape(len(self.history), -1)
        history = dataclasses.replace(self.history, forecasts=(shown,), by_lead=(False,))
        return self.operation.controller(history)


@dataclasses.dataclass(frozen=True, kw_only=True)
class FittedProblem(Problem):
    fit: Fit


def fitted_problem(operation: Operation) -> FittedProblem:
    """The model is a chain on levels of the input, fitted to all but the last `holdout`."""
    fitted, held_out = operation.history.split(operation.holdout, operation.replay)
    fitted = fitted.realised()
    held_out = held_out.realised()
    tables = _ModelBuilder(operation, fitted)
    chain = tables.chain
    inputs = chain.inputs
    if not operation.is_linear and len(fitted.columns) == 1:
        inputs = tables.grid.snapped(inputs)
    scene = operation.scene
    if scene:
        scene = type(scene)(
            *(each.repeat(tables.levels, axis=0) for each in dataclasses.astuple(scene))
        )
    problem = FittedProblem(
        tables(inputs, chain.probs),
        scene,
        step_names=fitted.period_names(tables.period),
        fit=Fit(operation, fitted, inputs[..., 0]),
    )
    if not operation.replay:
        return problem
    most = limits.OUTCOMES.most // tables_of(problem.mdp).outcomes[0, ..., 0].size
    if len(held_out) > most:
        raise limits.TooLargeError(
            f"the replay is too large: it has {len(held_out):,} steps, and this problem has room "
            f"for {most:,}; pass holdout={0.95 * most / len(operation.history):.2g}, or fewer "
            "levels"
        )
    return dataclasses.replace(problem, recordings=_recordings(tables, fitted, held_out))


class _ModelBuilder:
    """Builds models of an operation.

    Called with ``inputs[h, i, k]``, it gives the model in which those inputs are outcome k of step
    h after level i.
    """

    def __init__(self, operation: Operation, fitted: History) -> None:
        self.operation = operation
        self._dynamics = dynamics_of(operation.system).told(fitted.step_numbers(operation.period))
        check_listed(self._dynamics)
        self._dynamics.recheck()
        self.period = fitted.period(operation.period)
        whole = fitted[~np.isnan(fitted.values).any(axis=1)]
        self.phases = whole.places(self.period) % self.period
        self.values = whole.values
        if not len(whole) or np.bincount(self.phases, minlength=self.period).min() < 2:
            raise ValueError(
                f"the history is too short: a model needs each of its period's {self.period} steps "
                "twice"
            )
        levels = operation.levels
        first = whole.values[:, 0]
        if len(fitted.columns) > 1 and levels not in (None, 1):
            raise ValueError("a model of several inputs has one level; leave out levels")
        if levels is None:
            levels = 1 if len(fitted.columns) > 1 else self._levels(first, fitted.is_continuing)
        self.levels = checks.integer("levels", levels, 1)
        check_size(
            self.period,
            len(self._dynamics.states) * self.levels,
            len(self._dynamics.actions),
            self.levels,
        )
        self.grid = Grid.of(whole.values)
        if len(fitted.columns) > 1:
            self.chain = Chain.of_several(whole.values, self.phases, _OUTCOMES)
        else:
            cuts = None if operation.is_linear else Grid.of(first, _OUTCOMES).cuts
            self.chain = Chain.fit(first, self.phases, self.levels, cuts, fitted.is_continuing)

    def __call__(self, inputs: np.ndarray, probs: np.ndarray | None = None) -> TabularMDP:
        dynamics = self._dynamics
        levels = self.levels
        operation = self.operation
        steps, _, count, width = inputs.shape
        shape = steps, len(dynamics.states), levels, len(dynamics.actions), count
        check_size(*shape)
        phases = np.arange(steps).repeat(inputs[0, ..., 0].size) % self.period
        if not dynamics.is_timed:
            phases[:] = 0
        cases, which = np.unique(
            np.column_stack([inputs.reshape(-1, width), phases]), axis=0, return_inverse=True
        )
        values = self.grid.typed(cases[:, 0].copy() if width == 1 else cases[:, :-1].copy())
        *by_input, allowed = tabulated(dynamics, values, cases[:, -1].astype(int))
        next_states, rewards = (
            each[which.reshape(inputs.shape[:-1])].transpose(0, 3, 1, 4, 2) for each in by_input
        )
        after = np.array([self.chain.level(h, each[..., 0]) for h, each in enumerate(inputs)])
        probs = np.full(inputs.shape[:-1], 1 / count) if probs is None else probs
        arrays = probs[:, None, :, None], next_states * levels + after[:, None, :, None], rewards
        tables = [np.broadcast_to(each, shape).reshape(steps, -1, *shape[3:]) for each in arrays]
        ending = operation.discount, operation.terminal_values
        return model(dynamics, tables, allowed, operation.history.horizon, levels, *ending)

    def _levels(self, values: np.ndarray, is_continuing: bool) -> int:
        """One level, or as many as the history can fill if the input is autocorrelated."""
        means = np.array([values[own].mean() for own in by_phase(self.phases)])
        deviations = values - means[self.phases]
        together = (deviations[1:] * deviations[:-1]) @ (is_continuing | (self.phases[1:] > 0))
        persists = abs(together) > deviations @ deviations * max(0.2, 3 / values.size**0.5)
        return int(np.clip(len(values) // self.period // 25, 2, 8)) if persists else 1


def _recordings(tables: _ModelBuilder, fitted: History, held_out: History) -> Recordings:
    """The held-out episodes to replay. A continuing history is one recording."""
    has_forecasts = any(each is not None for each in held_out.forecasts)
    if has_forecasts and len(fitted.columns) > 1:
        raise ValueError("a replay shows real forecasts of one input only; use bench.backtest")
    if held_out.is_continuing:
        held_out = _as_one_recording(held_out, tables.period)
    count = len(held_out.names)
    width = len(fitted.columns)
    real = held_out.values.reshape(count, -1, 1, width)  # [episodes, H, leads, C]

    def table(values: np.ndarray) -> tuple[TabularMDP, np.ndarray]:
        """With outcome k + b·episodes for episode k at lead b; and the first input behind each."""
        shown = values.transpose(1, 2, 0, 3).reshape(values.shape[1], 1, -1, width)
        # A forecast of 2.6 units must still lead to a state.
        if (
            values is not real
            and has_forecasts
            and tables.grid.whole
            and not tables.operation.is_linear
        ):
            return tables(shown.round().clip(*tables.grid.values[[0, -1]])), shown[..., 0]
        return tables(shown), shown[..., 0]

    def windows(history: History) -> np.ndarray:
        values = history.forecasts[0] if has_forecasts else history.values
        assert values is not None
        return values.reshape(len(history.names), real.shape[1], -1, width)

    played = table(real)
    values = windows(held_out)
    forecasts = table(values)[0] if has_forecasts else None
    if count == 1 and not fitted.is_continuing:  # others must stand for a wrong forecast
        values = np.concatenate([values, windows(fitted)[-_DECOYS:]])
    if held_out.by_lead[0]:  # beyond the last lead nothing had been issued
        means = [tables.values[own].mean(axis=0) for own in by_phase(tables.phases)]
        usual = np.resize(means, (real.shape[1], 1, width))
        values = np.concatenate(
            [values, np.broadcast_to(usual, (len(values), *usual.shape))], axis=2
        )
    shown = played if values.shape == real.shape and not has_forecasts else table(values)
    return Recordings(
        table=played[0],
        names=tuple(held_out.names),
        inputs=played[1],
        forecasts=forecasts,
        shown=shown[0],
        shown_inputs=shown[1],
        sources=len(values),
    )


def _as_one_recording(history: History, period: int) -> History:
    """The history from the first start of a period, with each step of the calendar exactly once."""
    places = history.places(period)
    is_played = places >= places[0] + -places[0] % period
    history = history[is_played]
    places = places[is_played]
    if len(history) < 2:
        raise ValueError(
            "too few steps are held out to replay from a period's start; raise holdout"
        )
    times = places - places[0] // period * period
    parts = [history.values, *(each for each in history.forecasts if each is not None)]
    values = laid_out(np.hstack(parts), times, times.max() + 1)
    is_missing = np.isnan(values)
    if odd := int(
        is_missing[:, : len(history.columns)].any(axis=1).sum() + len(times) - len(np.unique(times))
    ):
        warnings.warn(
            f"a replay plays each step of the calendar once, so {odd:,} that are missing or "
            "repeated have the value before them; bench.backtest plays the history as it was",
            stacklevel=5,
        )
    latest = np.maximum.accumulate(np.where(is_missing, 0, np.arange(len(values))[:, None]))
    values = np.take_along_axis(values, latest, 0)
    values = np.where(np.isnan(values), np.nanmean(history.values[:, 0]), values)
    width = len(history.columns)
    first = history.slots[:1]
    forecasts: Any = (values[:, width:],) if len(parts) > 1 else history.forecasts
    name = str(history.calendar.times(first)[0]) if history.calendar else f"step {first[0]}"
    return dataclasses.replace(history, values=values[:, :width], forecasts=forecasts, names=[name])
