"""`System`: a rule, with a known law or a history for its input."""

import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.history import read_history
from lookahead_gym.histories.reading import Reading
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.outcomes import check_size
from lookahead_gym.systems.control.controller import Controller
from lookahead_gym.systems.distributions import read_distributions
from lookahead_gym.systems.dynamics.models import model, tabulated
from lookahead_gym.systems.dynamics.spaces import Interval
from lookahead_gym.systems.dynamics.step_function import BaseSystem, Dynamics


class System(BaseSystem):
    """A known rule driven by an input that nobody controls, such as a demand or a price.

    Args:
        step: ``step(state, action, input)`` returns ``(next_state, reward)``, or None if that
            action is not allowed in that state, whatever the input. Several inputs come as a
            tuple. A fourth parameter with no default is given the step in the period or episode.
        states, actions: all of them, as any hashable values; or an `Interval`.
        initial: the first state; by default the first one listed.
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
        law: Any,
        horizon: float | None = None,
        *,
        discount: float = 1.0,
        terminal_values: Any = None,
    ) -> TabularMDP:
        """The problem in which one draw a step, from a known law, is the input everywhere.

        Args:
            law: a dict of each input's probability, or a discrete distribution from scipy.stats; or
                a list with one a step, which with ``horizon=math.inf`` is one period.
            terminal_values: what each state is worth at the end: a dict, a function or a list.
        """
        laws, is_listed = read_distributions(law)
        horizon = checks.horizon(len(laws) if horizon is None and is_listed else horizon)
        if is_listed and horizon not in (len(laws), math.inf):
            raise ValueError(f"law lists {len(laws)} steps, but horizon is {horizon}")
        dynamics = self._dynamics
        if dynamics.is_timed and not is_listed:
            if horizon == math.inf:
                raise ValueError("step takes the step in the period, so law must list one period")
            laws = laws * int(horizon)
            is_listed = True
        cases = [[(x, h * dynamics.is_timed) for x in each] for h, each in enumerate(laws)]
        numbers = {
            case: i for i, case in enumerate(dict.fromkeys(c for each in cases for c in each))
        }
        probs = np.zeros((len(laws), max(map(len, laws))))
        taken = np.zeros(probs.shape, int)
        check_size(*probs.shape, len(dynamics.states), len(dynamics.actions))
        for h, each in enumerate(laws):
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
        history: Any,
        horizon: float | None = None,
        *,
        holdout: float = 0.0,
        forecasts: Any = None,
        discount: float = 1.0,
        terminal_values: Any = None,
        notice: Any = None,
        period: int | None = None,
        **reading: Any,
    ) -> Controller:
        """A controller that has learnt from a history what the inputs so far say of the rest.

        Args:
            history: a file, a pandas series or frame, or an array: ``[steps]`` or
                ``[episodes, horizon]``, with a last axis for several inputs.
            horizon: an episode's steps, or ``math.inf`` for an operation that runs on.
            holdout: the last share of the history, to leave out.
            forecasts: what was forecast, shaped like `history`; or with a last axis of leads,
                where ``[..., t, b]`` was shown at step t for step t + b; or a dict of those by
                input.
            notice: what is known when a step is decided, for all inputs or as a dict: n for that
                step's input and the next n − 1, or a time of day from which tomorrow's are known
                beside today's. By default later steps see as far as each call's forecast does.
            period: with no end, the steps after which the inputs' pattern repeats. By default it
                is a day for shorter steps, a week for days, and a year for weeks or months.
            reading: ``column``, ``forecast_column``, ``every``, ``combine``, ``fill``, and the
                arguments of `read_prices`.
        """
        read = read_history(history, horizon, forecasts, Reading.of(reading))
        self._dynamics.recheck()
        fitted, _ = read.split(holdout, replay=False)
        return Controller(self, fitted, None, discount, terminal_values, notice, period)

    def __repr__(self) -> str:
        name = getattr(self._dynamics.step, "__qualname__", type(self._dynamics.step).__name__)
        states, actions = (
            each if isinstance(each, Interval) else f"{len(each)} {what}"
            for each, what in ((self.states, "states"), (self.actions, "actions"))
        )
        return f"System({name}, {states}, {actions})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "System":
        return self
