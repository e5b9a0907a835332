"""`System`: a step function, with a known distribution or a history for its exogenous input."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.reader import read_history
from lookahead_gym.histories.reading import Forecasts, HistorySource, Reading
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.outcomes import check_size
from lookahead_gym.systems.control.controller import Controller
from lookahead_gym.systems.control.notice import NoticeArgument
from lookahead_gym.systems.distributions import read_distributions
from lookahead_gym.systems.dynamics.models import model, tabulated
from lookahead_gym.systems.dynamics.spaces import Interval
from lookahead_gym.systems.dynamics.step_function import (
    BaseSystem,
    Dynamics,
    TerminalValues,
    dynamics_of,
)


class ScipyDistribution(Protocol):
    """A discrete distribution from `scipy.stats`."""

    def cdf(self, x: Any, /) -> Any: ...


Distribution = Mapping[Any, float] | ScipyDistribution


class System(BaseSystem):
    """Known dynamics driven by an exogenous input, such as a demand or a price.

    Args:
        step: ``step(state, action, input)`` returns ``(next_state, reward)``, or None if the action
            is not allowed. That may depend on an input only if a ``notice`` makes it known. Several
            inputs come as a tuple. A fourth parameter with no default receives the step within the
            period or episode, such as the hour or the weekday.
        states: All the states, as hashable values, or an `Interval` for one continuous number.
        actions: All the actions, in the same way.
        initial: The first state. By default it is the first one listed.

    Example:
        >>> from lookahead_gym import System, planning
        >>> def day(stock, order, demand):
        ...     return 0, 3 * min(order, demand) - order
        >>> kiosk = System(day, states=[0], actions=range(3))
        >>> mdp = kiosk.mdp({0: 0.5, 2: 0.5}, horizon=10)
        >>> planning.markov(mdp).value, planning.optimal_rolling(mdp, 1).value
        (10.0, 20.0)
    """

    def __init__(
        self,
        step: Callable[..., Any],
        states: Iterable[Hashable] | Interval,
        actions: Iterable[Hashable] | Interval,
        initial: Hashable = None,
    ) -> None:
        super().__init__(Dynamics(step, states, actions, initial))

    def mdp(
        self,
        law: Distribution | Sequence[Distribution],
        horizon: float | None = None,
        *,
        discount: float = 1.0,
        terminal_values: TerminalValues = None,
    ) -> TabularMDP:
        """Build the tabular model in which the input is drawn independently at each step.

        Args:
            law: The input's distribution: a dict from each value to its probability, or a discrete
                distribution from `scipy.stats`. It may also be a list with one per step, which with
                an infinite horizon is one period.
            horizon: The number of steps in an episode, or ``math.inf``. By default it is the length
                of that list.
            discount: The discount per step.
            terminal_values: The value of each state after the last step: a dict, a function of the
                state, or a list.

        Returns:
            The model. All its state-action pairs share one draw per step.
        """
        dynamics = dynamics_of(self)
        pairs = len(dynamics.states) * len(dynamics.actions)
        distributions, is_listed = read_distributions(law, pairs)
        horizon = checks.horizon(len(distributions) if horizon is None and is_listed else horizon)
        if is_listed and horizon not in (len(distributions), math.inf):
            raise ValueError(f"law lists {len(distributions)} steps, but horizon is {horizon}")
        if dynamics.is_timed and not is_listed:
            if horizon == math.inf:
                raise ValueError("step takes the step in the period, so law must list one period")
            check_size(int(horizon), len(distributions[0]), pairs)
            distributions = distributions * int(horizon)
            is_listed = True
        cases = [
            [(x, h if dynamics.is_timed else 0) for x in each]
            for h, each in enumerate(distributions)
        ]
        numbers = {
            case: i for i, case in enumerate(dict.fromkeys(c for each in cases for c in each))
        }
        probs = np.zeros((len(distributions), max(map(len, distributions))))
        taken = np.zeros(probs.shape, int)
        for h, each in enumerate(distributions):
            taken[h, : len(each)] = [numbers[case] for case in cases[h]]
            probs[h, : len(each)] = list(each.values())
        inputs, steps = zip(*numbers, strict=True)
        dynamics.recheck()
        *by_input, allowed = tabulated(dynamics, inputs, np.array(steps))
        tables = [np.moveaxis(each[taken] if is_listed else each[None], 1, -1) for each in by_input]
        tables.insert(0, np.broadcast_to(probs[:, None, None], tables[0].shape))
        tables = [each if is_listed else each[0] for each in tables]
        return model(dynamics, tables, allowed, horizon, 1, discount, terminal_values)

    def fit(
        self,
        history: HistorySource,
        horizon: float | None = None,
        *,
        holdout: float = 0.0,
        forecasts: Forecasts = None,
        discount: float = 1.0,
        terminal_values: TerminalValues = None,
        notice: NoticeArgument = None,
        period: int | None = None,
        **reading: object,
    ) -> Controller:
        """Fit a forecasting model to past inputs, and return a scenario-based MPC controller.

        Args:
            history: The exogenous inputs: a CSV, xlsx or Parquet file, a pandas or polars frame or
                series, or an array ``[steps]`` or ``[episodes, horizon]``. An array of several
                inputs has a last axis for them.
            horizon: The number of steps in an episode, or ``math.inf`` for a continuing operation.
                By default it is the length of an array's rows.
            holdout: The share at the end of the history to leave out of the fit, from 0 to 1.
            forecasts: Real forecasts of the inputs, shaped like `history`. With a last axis of
                leads, ``[..., t, b]`` is what was forecast at step t for step t + b. For several
                inputs it is a dict by name.
            discount: The discount per step.
            terminal_values: The value of each state after an episode's last step: a dict, a
                function of the state, or a list.
            notice: How far ahead the inputs are known, for all of them or as a dict by name. A
                number n means this step's value and the next n − 1. A time such as ``"13:00"``
                means today's values, and from that time on tomorrow's too. By default later steps
                are assumed to see as far as the forecast passed to `Controller.decide`.
            period: With an infinite horizon, the number of steps after which the inputs' seasonal
                pattern repeats. By default it is a day for steps shorter than that, a week for
                days, and a year for weeks or months.
            **reading: How to read the history. Each keyword is needed only where the data leave it
                open.

                - ``column``: the input's column, or a list of several.
                - ``forecast_column``: a column of real forecasts, a list with one per lead, or a
                  dict of those by input.
                - ``time_column``: the column of times, or a list of those that give the day and
                  then the time of day.
                - ``where``: the rows to keep, as ``{"store": 3}`` or ``"store=3"``.
                - ``every``: the length of a step, as a pandas frequency such as ``"1h"``.
                - ``combine``: ``"sum"`` or ``"mean"``, for rows that fall in one step, or
                  ``"hold"`` for a value that lasts until the next row; or a dict of those by input.
                - ``fill``: the value of a step that has happened and has none, or a dict by input.
                - ``missing``: a placeholder for a missing value, such as -9999, or a list of them.
                - ``day_first``: whether 01/02/2024 is in February.
                - ``decimal``: the decimal mark, ``"."`` or ``","``.
                - ``stamped_at_end``: whether a time marks the end of its interval.
                - ``timezone``: the zone whose hours and days count, such as ``"Europe/Berlin"``.

        Returns:
            The controller. Its `decide` gives the action for a state and a time.
        """
        read = read_history(history, horizon, forecasts, Reading.of(reading, notice=notice))
        dynamics_of(self).recheck()
        fitted, _ = read.split(holdout, replay=False)
        return Controller(
            system=self,
            inputs=fitted,
            forecasts=None,
            discount=discount,
            terminal_values=terminal_values,
            notice=notice,
            period=period,
        )

    def __repr__(self) -> str:
        step = dynamics_of(self).step
        name = getattr(step, "__qualname__", type(step).__name__)
        states, actions = (
            each if isinstance(each, Interval) else f"{len(each)} {what}"
            for each, what in ((self.states, "states"), (self.actions, "actions"))
        )
        return f"System({name}, {states}, {actions})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "System":
        return self
