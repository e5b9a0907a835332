"""The cases of `worth` for a history with an infinite horizon."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from lookahead_gym._base.checks import errors_by_lead
from lookahead_gym.bench.backtests.backtest import first_row, simulation_of
from lookahead_gym.bench.backtests.grid_check import warn_if_too_coarse
from lookahead_gym.bench.display.stats import total_error
from lookahead_gym.planning import Estimate
from lookahead_gym.systems.chain import by_phase
from lookahead_gym.systems.control.notice import Notice, by_input
from lookahead_gym.systems.control.simulation import Simulation
from lookahead_gym.systems.dynamics.step_function import OR_A_NOTICE
from lookahead_gym.systems.operation import Operation


class BacktestCases:
    """Each case is a back-test in which only the notice of the input `of` is varied."""

    blind_agent = "the controller"

    def __init__(self, operation: Operation, of: Any, seed: int) -> None:
        self._operation = operation
        self._seed = seed
        history = operation.history
        if of is None and len(history.columns) > 1:
            raise ValueError(
                f"name the input whose notice is varied: of= one of {', '.join(history.columns)}"
            )
        self._input = 0 if of is None else next(iter(by_input("of", {of: 0}, history)))
        self.unit = self.per = history.calendar.unit if history.calendar else "step"
        self._first = first_row(operation, None)
        try:
            run = self._run(0, None, 0)
        except ValueError as error:
            cause, advice, _ = str(error).partition(OR_A_NOTICE)
            if not advice:
                raise
            name = history.columns[self._input]
            raise ValueError(f"{cause}; worth also plays without any notice of {name!r}") from None
        self._effects = {0: _effects_in(run)}  # by the notice, with no error
        self._period = run.planner.period
        self.count = len(run)
        own = run.play("controller", run.controller())
        perfect = run.play("perfect foresight", run.clairvoyant())
        warn_if_too_coarse(run.planner.dynamics, perfect, [own])
        self._without_notice = own.rewards
        self.blind = self._estimate(own.rewards)
        self.bound = self._estimate(perfect.rewards)
        self.issued_ahead = (
            history.forecasts[self._input] is not None and not history.by_lead[self._input]
        )

    def play(self, length: int, error: float) -> tuple[str, Estimate, float]:
        shown = self._operation.history.forecasts[self._input]
        if error:
            shown = self._with_forecast_errors(shown, length, error)
        run = self._run(length if shown is None else 0, shown, length)
        if error and self._operation.history.forecasts[self._input] is None:
            self._warn_if_less_informed(run, length)
        earned = run.play("controller", run.controller()).rewards
        return (
            "controller",
            self._estimate(earned),
            self._estimate(earned - self._without_notice).stderr,
        )

    def _warn_if_less_informed(self, run: Simulation, length: int) -> None:
        """Warn of an effect between inputs that cases with no error have, and this one lacks."""
        names = self._operation.history.columns
        if len(names) == 1:
            return
        if length not in self._effects:
            self._effects[length] = _effects_in(self._run(length, None, length))
        effects = self._effects[0] | self._effects[length]
        informers = run.planner.notice.informers([0] * len(names))
        lost = [
            f"{names[informer]!r} no longer informs {names[c]!r}"
            for informer, c in sorted(effects)
            if informer not in informers[c]
        ]
        if lost:
            warnings.warn(
                f"with an error, {' and '.join(lost)}, so the gain may be too low. Forecasts "
                "inform no input that has its own forecasts or a longer notice; use error=0",
                stacklevel=4,
            )

    def _run(self, known: int, shown: np.ndarray | None, leads: int) -> Simulation:
        operation = self._operation
        c = self._input
        notice = Notice(operation.notice, operation.history).given
        notice[c] = known
        history = operation.history
        if shown is not history.forecasts[c]:
            is_by_lead = shown is not None and (history.by_lead[c] or shown.shape[1] > 1)
            history = history.with_forecasts(c, shown, is_by_lead)
        return simulation_of(
            dataclasses.replace(operation, history=history, notice=notice), self._first, {c: leads}
        )

    def _with_forecast_errors(
        self, shown: np.ndarray | None, length: int, error: float
    ) -> np.ndarray:
        """Forecasts as under `forecast_error`.

        A wrong one is a value from the fitted history, at the same step of the period.
        """
        history = self._operation.history
        rng = np.random.default_rng(self._seed)
        if shown is None:
            shown = history.values[:, [self._input]]
        elif history.by_lead[self._input]:
            length = min(length, shown.shape[1])
        steps = by_phase(history.places(self._period) % self._period)
        source = np.arange(len(history))
        found = []
        kept = 1.0
        for lead, wrong in enumerate(errors_by_lead(error, length)):
            others = source.copy()
            for rows in steps:
                others[rows] = rng.choice(rows[rows < self._first], len(rows))
            source = np.where(rng.random(len(source)) * kept >= 1 - wrong, others, source)
            found.append(shown[source, min(lead, shown.shape[1] - 1)])
            kept = 1 - wrong
        return np.column_stack(found)

    def _estimate(self, rewards: np.ndarray) -> Estimate:
        # Scaled so that the usual 1.96 standard errors make the 95% interval.
        return Estimate(
            float(rewards.mean()), total_error(rewards).ci95 / 1.96 / len(rewards), False
        )


def _effects_in(run: Simulation) -> set[tuple[int, int]]:
    """The pairs of an input, and another whose forecast it informs."""
    forecasters = run.planner.scenarios.forecasters
    return {
        (informer, c) for c, each in enumerate(forecasters) for informer in each.effects.columns
    }
