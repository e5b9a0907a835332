"""Choosing an action, by backing scenarios up through the step function."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._base.jit import allocating_kernel
from lookahead_gym.histories.history import History
from lookahead_gym.model.objective import check_terminal_values
from lookahead_gym.systems.control.backward import backward_by_kind, best_action
from lookahead_gym.systems.control.notice import Notice
from lookahead_gym.systems.control.step_tables import StepTables
from lookahead_gym.systems.dynamics.compiled import FORBIDDEN
from lookahead_gym.systems.dynamics.digests import state_digest
from lookahead_gym.systems.dynamics.step_function import Dynamics, StepOutcomes, python_values
from lookahead_gym.systems.forecasting.cycles import by_age
from lookahead_gym.systems.forecasting.scenarios import Informers, KnownInputs, Past, scenarios_for

# The fewest scenarios if a step's inputs are seen before acting, and if not; and the most.
_FEWEST_SEEN = 6
_FEWEST_UNSEEN = 48
_MOST_SCENARIOS = 256
_WORK = 3e8  # outcomes evaluated in a year of decisions
_LISTED_WORK = 7e5  # in one decision, if states and actions are listed
_SETTLING = 3e8  # outcomes evaluated in finding the values at a plan's end
# The search for the best action in an interval refines its grid twice, to 129 points each time.
_ZOOMS = 2
_TRIED = 129
_MOST_STAY = 0.75  # with an infinite horizon, or a plan would count on knowing days ahead
_CHECKED = 8  # rows of the history on which the step function is tried
_ONE = np.ones(1)
_FIRST = np.zeros(1, np.int64)


class ScenarioPlan(NamedTuple):
    """A plan from the time `now`. The first `certain` steps are the same in every scenario."""

    now: int
    inputs: np.ndarray  # [L, N, C]
    weights: np.ndarray
    certain: int
    outcomes: StepOutcomes
    which: np.ndarray
    kinds: np.ndarray  # [L, N], as `backward_by_kind` takes them
    means: np.ndarray
    after_first: np.ndarray
    phases: np.ndarray  # [L + 1], each step's place in the period

    def likeliest(self, lead: int) -> np.ndarray:
        """Marks the scenarios that allow the actions which are likeliest to be allowed then."""
        kinds = self.kinds[lead]
        return kinds == np.bincount(kinds, self.weights).argmax()


class Planner:
    """All of a controller that a back-test shares with `decide`."""

    def __init__(
        self,
        dynamics: Dynamics,
        history: History,
        discount: float,
        terminal_values: Any,
        notice: Any = None,
        period: int | None = None,
        informers: Informers | None = None,
    ) -> None:
        if terminal_values is not None:
            check_terminal_values(history.horizon, True)
        self.history = history
        self.notice = Notice(notice, history)
        self.discount = checks.number("discount", discount, 0, 1)
        self._informers = informers or self.notice.informers([0] * len(history.columns))
        self._siblings = {self._informers: self}
        self.scenarios = scenarios_for(history.realised(), period, self._informers)
        self.period = self.scenarios.period
        self.given_period = period
        dynamics = dynamics.told(history.step_numbers(period))
        if self.scenarios.yearly > 1000 and len(history.columns) > 1:
            dynamics = dynamics.on_grid(16)  # each outcome then needs a call of the step function
        self.dynamics = dynamics
        self._terminal_values = terminal_values
        self._digest = ""
        self.refresh()

    def refresh(self) -> bool:
        """Start afresh if anything that the step function reads has changed, and say whether so."""
        digest = self.dynamics.recheck()
        if callable(self._terminal_values):
            digest += state_digest(self._terminal_values)
        if digest == self._digest:
            return False
        self.ending = self.dynamics.ending(self._terminal_values)
        grids = self.scenarios.grids
        self.tables = StepTables(self.dynamics, grids, self.period, self.history.is_continuing)
        self._endings: dict[tuple[float, bool], np.ndarray] = {}
        self._forbids_by_input = self._check_step_function()
        self._digest = digest
        return True

    def for_forecasts_of(self, lengths: Sequence[int]) -> "Planner":
        """The planner in which inputs with no notice inform each other as these lengths allow."""
        if len(lengths) == 1 or None not in self.notice.given:
            return self
        informers = self.notice.informers(lengths)
        if informers not in self._siblings:
            self._siblings[informers] = Planner(
                dynamics=self.dynamics,
                history=self.history,
                discount=self.discount,
                terminal_values=self._terminal_values,
                notice=self.notice.given,
                period=self.given_period,
                informers=informers,
            )
        return self._siblings[informers]

    def plan(self, past: Past, now: int, known_inputs: KnownInputs) -> ScenarioPlan:
        stay, sees = self._foresight(known_inputs)
        inputs, weights = self.scenarios(past, now, known_inputs, self._count(sees))
        certain = min(known_inputs.known)
        if certain == len(inputs):
            inputs = inputs[:, :1]
            weights = _ONE
        self.tables.snap(inputs, known_inputs.known)
        phases = known_inputs.times(now, len(inputs) + 1) % self.period
        ending = self.ending
        if self.history.is_continuing:
            ending = self._settled(stay, sees)[phases[-1]]
        outcomes, which = self.tables(inputs, phases[:-1])
        kinds = self._kinds(outcomes, which)
        means, after_first = backward_by_kind(
            outcomes, which, kinds, weights, ending, self.discount, stay, sees
        )
        return ScenarioPlan(
            now=now,
            inputs=inputs,
            weights=weights,
            certain=certain,
            outcomes=outcomes,
            which=which,
            kinds=kinds,
            means=means,
            after_first=after_first,
            phases=phases,
        )

    def choose(self, plan: ScenarioPlan, state: Any, lead: int = 0) -> tuple[Any, float]:
        """The best action this many steps into a plan, and its value there."""
        rows = plan.which[lead]
        weights = plan.weights
        next_values = plan.after_first
        inputs = plan.inputs[lead]
        if lead < plan.certain:
            rows = rows[:1]
            inputs = inputs[:1]
            weights = _ONE
            next_values = (plan.means[lead + 1] if lead else plan.weights @ next_values)[None]
        elif lead:
            is_likely = plan.likeliest(lead)
            rows = rows[is_likely]
            inputs = inputs[is_likely]
            weights = weights[is_likely] / weights[is_likely].sum()
            next_values = np.tile(plan.means[lead + 1], (len(weights), 1))
        if self.dynamics.is_listed:
            s = self.dynamics.states.numbers[state]
            a, value = best_action(
                plan.outcomes,
                rows,
                s,
                weights,
                next_values,
                self.discount,
                self.dynamics.actions.sizes,
            )
            action = self.dynamics.actions.items[a]
        else:
            phase = int(plan.phases[lead])
            action, value = self.search(
                state, self.tables.typed(inputs), phase, weights, next_values
            )
        if value < FORBIDDEN * 1e-30:
            raise ValueError(
                f"from the state {state!r}, step returns None for every action, now or in a step "
                "that may follow; allow one, at a cost if need be"
            )
        return action, value

    def search(
        self,
        state: Any,
        inputs: np.ndarray,
        phase: int,
        weights: np.ndarray,
        next_values: np.ndarray,
    ) -> tuple[Any, float]:
        """Choose an action, where neither it nor the state has to lie on the grid."""
        dynamics = self.dynamics
        rows = np.arange(len(inputs))
        phases = np.full(len(inputs), phase)
        here = np.array([state]) if dynamics.states.interval else [state]
        tried = dynamics.actions.array if dynamics.actions.interval else None
        sizes = dynamics.actions.sizes
        for zooms in range(_ZOOMS + 1):
            outcomes = dynamics.outcomes(inputs, phases, here, tried)
            a, value = best_action(outcomes, rows, 0, weights, next_values, self.discount, sizes)
            if tried is None:
                return dynamics.actions.items[a], value
            if zooms < _ZOOMS:
                tried, sizes = _around(tried, a)
        return float(tried[a]), value  # type: ignore[index]

    def on_grid(self, parts: int) -> "Planner":
        """A copy for `search` alone, on another grid and with no discount."""
        other = copy.copy(self)
        other.dynamics = self.dynamics.on_grid(parts)
        other.discount = 1.0
        return other

    def input(self, row: np.ndarray) -> Any:
        """One step's inputs ``[C]``, as the step function takes them."""
        return python_values(self.tables.typed(row[None]))[0]

    def relative_values(self, known_inputs: KnownInputs) -> np.ndarray:
        """``[period, S]``: the values with an infinite horizon, less a constant in each row."""
        return self._settled(*self._foresight(known_inputs))

    def _kinds(self, outcomes: StepOutcomes, which: np.ndarray) -> np.ndarray:
        """Number each step's scenarios by what they allow, if a known input decides that."""
        kinds = np.zeros(which.shape, np.int64)
        if self._forbids_by_input:
            is_forbidden = outcomes.rewards.reshape(len(outcomes.rewards), -1) == FORBIDDEN
            bits = np.packbits(is_forbidden, axis=1)
            as_bytes = bits.view(f"V{bits.shape[1]}").ravel()  # quicker to sort than rows are
            _, patterns = np.unique(as_bytes, return_inverse=True)
            for own, rows in zip(kinds, which, strict=True):
                own[:] = np.unique(patterns[rows], return_inverse=True)[1]
        return kinds

    def _foresight(self, known_inputs: KnownInputs) -> tuple[float, bool]:
        """The backward pass's probability `stay`, and whether a step sees its own inputs."""
        notices = [self.notice.usual(c, known) for c, known in enumerate(known_inputs.known)]
        pairs = zip(self.scenarios.forecasters, notices, strict=True)
        stay = min(1 - (1 - each.persistence) / max(notice, 1) for each, notice in pairs)
        if min(notices) == 0:
            return stay, False
        if self.history.is_continuing:
            stay = min(stay, _MOST_STAY)
        return stay, True

    def _count(self, sees: bool) -> int:
        """The number of scenarios that the budget allows."""
        size = self.scenarios.depth * len(self.dynamics.states) * len(self.dynamics.actions)
        afforded = _WORK / self.scenarios.yearly / size
        if self.dynamics.is_listed:
            # Its outcomes are tabulated, so it can afford enough scenarios to include a rare spike,
            # or what happens once in many periods, such as a monthly reset.
            afforded = max(afforded, _LISTED_WORK / size)
        return int(np.clip(afforded, _FEWEST_SEEN if sees else _FEWEST_UNSEEN, _MOST_SCENARIOS))

    def _settled(self, stay: float, sees: bool) -> np.ndarray:
        """The values ``[period, S]`` at a plan's end.

        They come from relative value iteration, with the latest periods as the scenarios.
        """
        if (stay, sees) not in self._endings:
            fitted = self.scenarios.fitted
            depth = self.scenarios.depth
            starts = fitted.starts[0][::-1][: self._count(sees)]
            times = np.arange(depth)[:, None] + starts
            known = np.where(np.isnan(fitted.values), 0, np.arange(len(fitted.values))[:, None])
            inputs = np.take_along_axis(fitted.values, np.maximum.accumulate(known), 0)[times]
            inputs = np.where(np.isnan(inputs), np.nanmedian(fitted.values, axis=0), inputs)
            self.tables.snap(inputs, [0] * inputs.shape[2])
            outcomes, which = self.tables(inputs, np.arange(depth) % self.period)
            kinds = self._kinds(outcomes, which)
            ending = self.ending
            weights = by_age(len(starts))
            affordable = _SETTLING / which.size / outcomes.rewards[0].size
            for _ in range(int(np.clip(affordable, 3, 300))):
                means, _ = backward_by_kind(
                    outcomes, which, kinds, weights, ending, self.discount, stay, sees
                )
                means = means[:, :-1]
                change = means[0] - ending
                if np.ptp(change) <= 1e-4 * np.ptp(means[0]):
                    break
                ending = ending + 0.7 * change  # not all of it, since a plan can cycle
                ending -= ending.max()
            self._endings[stay, sees] = means[: self.period] - means[0].max()
        return self._endings[stay, sees]

    def _check_step_function(self) -> bool:
        """Call the step function on some of the history, so that a fault shows at the fit.

        The result is whether the known inputs decide what is allowed, while others are not known.
        """
        values = self.history.values[~np.isnan(self.history.values).any(axis=1)]
        is_seen = self.notice.is_seen
        picks = np.linspace(0, len(values) - 1, _CHECKED).astype(int)
        samples = values[np.argsort(values[:, 0])[picks]]
        is_mixed = is_seen.any() and not is_seen.all()
        if is_mixed:  # each extreme of a known input, with the extremes of those that are not
            extremes = values[np.append(values.argmin(axis=0), values.argmax(axis=0))]
            seen = np.vstack([samples, extremes])[:, None]
            unseen = extremes[np.tile(~is_seen, 2)]
            samples = np.where(is_seen, seen, unseen).reshape(-1, len(is_seen))
        samples = np.unique(samples, axis=0)
        inputs = self.tables.typed(samples)
        phases = np.zeros(len(inputs), np.int64)
        outcomes = self.dynamics.outcomes(inputs, phases)
        self.dynamics.allowed(outcomes, inputs, phases, known=samples[:, is_seen])
        is_forbidden = outcomes.rewards == FORBIDDEN
        # What a step function allows at another step of the period has not been tried.
        return bool(
            is_mixed and (self.dynamics.is_timed or (is_forbidden != is_forbidden[0]).any())
        )


@allocating_kernel
def _around(tried: np.ndarray, best: int) -> tuple[np.ndarray, np.ndarray]:
    """A finer grid around the best action, which stays on it, and the new actions' sizes."""
    low = tried[max(best - 1, 0)]
    high = tried[min(best + 1, len(tried) - 1)]
    finer = np.linspace(low, high, _TRIED)
    finer[round((tried[best] - low) / (high - low) * (_TRIED - 1))] = tried[best]
    return finer, np.abs(finer)
