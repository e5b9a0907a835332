"""The internals of a `System`: its step function, called with checks or tabulated."""

import contextlib
import copy
import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym._base import checks
from lookahead_gym.model.names import name_of
from lookahead_gym.model.outcomes import check_size
from lookahead_gym.systems.dynamics.booleans import holds_a_truth_value
from lookahead_gym.systems.dynamics.compiled import FORBIDDEN, CompiledStep
from lookahead_gym.systems.dynamics.digests import state_digest
from lookahead_gym.systems.dynamics.spaces import as_array, spaces

TerminalValues = Mapping[Any, float] | Callable[[Any], float] | ArrayLike | None
OR_A_NOTICE = ", or pass the notice of an input that is known ahead"
_WORTH_COMPILING = 400_000  # calls in Python take about as long as compiling
_PARTS = 32  # of an interval's grid


class StepOutcomes(NamedTuple):
    """``[inputs, A, S]``: each outcome's `ValueSpace.place`, and its reward or else `FORBIDDEN`."""

    places: np.ndarray
    rewards: np.ndarray


class Dynamics:
    """Made from the arguments of `System`.

    Attributes:
        is_timed: whether `step` takes the step in the period or episode.
    """

    def __init__(self, step: Callable[..., Any], states: Any, actions: Any, initial: Any) -> None:
        if not callable(step):
            raise ValueError(f"step must be a function of (state, action, input), not {step!r}")
        self.step = step
        self.is_timed = _needs_a_fourth(step)
        self.states, self.actions = spaces(states, actions, _PARTS)
        check_size(len(self.states), len(self.actions))
        first = self.states.items[0]
        self.initial = first if initial is None else self.states.checked("initial state", initial)
        self.is_listed = not self.states.interval and not self.actions.interval
        self._step_numbers: np.ndarray | None = None
        self._compiled: CompiledStep | None = None
        self._calls: float = 0  # in Python; -inf once compiling has failed
        self._digest = ""  # of what the step function read when it was compiled

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None, "_calls": 0}

    @property
    def is_compiled(self) -> bool:
        return self._compiled is not None

    def on_grid(self, parts: int) -> "Dynamics":
        """With this many steps in an interval's grid, unless the user has set its points."""
        if self.is_listed:
            return self
        other = copy.copy(self)
        states, actions = (each.interval or each.items for each in (self.states, self.actions))
        other.states, other.actions = spaces(states, actions, parts)
        other._calls = self._calls
        if self._compiled:
            other._compiled = self._compiled.on_grid(len(other.states))
        return other

    def told(self, step_numbers: np.ndarray | None) -> "Dynamics":
        """A copy whose step function is told ``step_numbers[h]`` at step h of the period."""
        if not self.is_timed or (step_numbers is None and self._step_numbers is None):
            return self
        other = copy.copy(self)
        other._step_numbers = step_numbers
        return other

    def _numbered(self, steps: Any) -> Any:
        return steps if self._step_numbers is None else self._step_numbers[steps]

    def state(self, given: Any) -> Any:
        return self.states.checked("state", given)

    def transition(self, state: Any, action: Any, x: Any, step: int) -> tuple[Any, float] | None:
        """The next state, as the system has it, and the reward."""
        place, reward, next_state = self._call(state, action, x, int(self._numbered(step)))
        if reward == FORBIDDEN:
            return None
        return self.state(next_state) if self.states.interval else self.states.items[place], reward

    def sampled(self, calls: Iterable[tuple[int, int, Any, int]]) -> np.ndarray:
        """The place and reward ``[n, 2]`` of each (state index, action index, input, step)."""
        states = self.states.items
        actions = self.actions.items
        return np.array(
            [
                self._call(states[s], actions[a], x, int(self._numbered(h)))[:2]
                for s, a, x, h in calls
            ]
        )

    def outcomes(
        self, inputs: Any, steps: np.ndarray, states: Any = None, actions: Any = None
    ) -> StepOutcomes:
        """The outcomes for each input at its step, by default for all states and actions.

        `inputs` is a list, or an array with one row for each tuple of inputs.
        """
        steps = self._numbered(steps)
        own = self.states.items if states is None else states
        tried = self.actions.items if actions is None else actions
        shape = len(inputs), len(tried), len(own)
        outcomes = StepOutcomes(
            np.empty(shape, float if self.states.interval else np.int32), np.empty(shape)
        )
        self._calls += outcomes.rewards.size
        if self._calls > _WORTH_COMPILING and self._fill(outcomes, inputs, steps, own, tried):
            return outcomes
        own = python_values(own)
        tried = python_values(tried)
        for i, (x, step) in enumerate(zip(python_values(inputs), steps.tolist(), strict=True)):
            results = [self._call(state, action, x, step)[:2] for action in tried for state in own]
            outcomes.places[i], outcomes.rewards[i] = np.array(results).T.reshape(2, *shape[1:])
        return outcomes

    def allowed(
        self,
        outcomes: StepOutcomes,
        inputs: Any,
        steps: np.ndarray,
        known: np.ndarray | None = None,
    ) -> np.ndarray:
        """The allowed actions ``[A, S]`` under the first input.

        It checks that every state has one, and that the inputs agree which have the same step and
        the same `known` parts ``[inputs, ·]``. A model knows none.
        """
        allowed = outcomes.rewards != FORBIDDEN
        cases = steps[:, None] if known is None else np.column_stack([steps, known])
        _, firsts, which = np.unique(cases, return_index=True, return_inverse=True, axis=0)
        firsts = firsts[which.ravel()]
        if (differs := allowed != allowed[firsts]).any():
            i, a, s = np.argwhere(differs)[0].tolist()
            barred, free = (firsts[i], i) if allowed[i, a, s] else (i, firsts[i])
            values = python_values(inputs)
            call = self._named(
                self.states.items[s],
                self.actions.items[a],
                values[barred],
                self._numbered(steps[i]),
            )
            advice = "" if known is None else OR_A_NOTICE
            raise ValueError(
                f"{call} returned None, but not for the input {values[free]!r}; what is allowed "
                "cannot depend on an input that is not known, so give a cost in place of None"
                + advice
            )
        if (stuck := checks.first(~allowed.any(axis=1).all(axis=0))) is not None:
            raise ValueError(
                f"step returns None for every action in the state {self.states.items[stuck]!r}; "
                "allow one, if only to stay there"
            )
        return allowed[0]

    def ending(self, values: Any) -> np.ndarray:
        """Terminal values ``[S]``."""
        states = self.states.items
        if isinstance(values, Mapping):
            if self.states.interval:
                raise ValueError("the terminal_values of an Interval are a function of the state")
            given = {self.state(state): each for state, each in values.items()}
            values = [given.get(state, 0.0) for state in states]
        elif callable(values):
            values = list(map(values, states))
        array = checks.float_array(
            "terminal_values", np.zeros(len(states)) if values is None else values
        )
        if array.shape != (len(states),):
            raise ValueError(
                f"terminal_values must hold one value for each of {len(states)} states"
            )
        return array

    def names(self, levels: int) -> dict[str, Any]:
        states = map(name_of, self.states.items)
        return {
            "state_names": [
                f"{name} L{i}" if i else name for name in states for i in range(levels)
            ],
            "action_names": list(map(name_of, self.actions.items)),
            "by_name": True,
        }

    def _fill(
        self, outcomes: StepOutcomes, inputs: Any, steps: np.ndarray, states: Any, actions: Any
    ) -> bool:
        """Fill `outcomes` by the compiled function, and say whether that worked."""
        own = self.states.array if states is self.states.items else _numeric(states)
        tried = self.actions.array if actions is self.actions.items else _numeric(actions)
        numbers = _numeric(inputs)
        if self.states.array is None or own is None or tried is None or numbers is None:
            return False
        is_sound = False
        # If the fault is the step function's own, Python will raise it with its arguments.
        with contextlib.suppress(Exception):
            if self._compiled is None:
                truths = [holds_a_truth_value(each.items) for each in (self.states, self.actions)]
                truths.append(
                    not isinstance(inputs, np.ndarray) and holds_a_truth_value(tuple(inputs))
                )
                self._compiled = CompiledStep(self.step, self.is_timed, self.states, truths)
                self._digest = state_digest(self.step)
            is_sound = self._compiled(own, tried, numbers, steps, *outcomes)
        if not is_sound:
            self._compiled = None
            self._calls = -math.inf
        return is_sound

    def expect(self, calls: float) -> None:
        """Hear of work to come, so as not to wait with compiling."""
        self._calls += calls

    def recheck(self) -> str:
        """Forget the compiled function if a value that it froze has changed since.

        The result is the digest of all that the step function reads now.
        """
        digest = state_digest(self.step)
        if digest != self._digest:
            self._digest = digest
            self._compiled = None
            self._calls = 0
        return digest

    def _call(self, state: Any, action: Any, x: Any, step: int) -> tuple[Any, float, Any]:
        """The next state's place, the reward, and the next state."""
        try:
            if self.is_timed:
                result = self.step(state, action, x, step)
            else:
                result = self.step(state, action, x)
        except Exception as error:
            raise ValueError(f"{self._named(state, action, x, step)} raised {error!r}") from error
        if result is None:
            return 0, FORBIDDEN, None
        try:
            next_state, reward = result
            place = self.states.place(next_state)
            reward = float(reward)
        except (TypeError, ValueError):
            fault = f"{result!r}, not (next state, reward) or None"
        else:
            if place is not None and math.isfinite(reward):
                return place, reward, next_state
            fault = self._fault(next_state, reward, place)
        raise ValueError(f"{self._named(state, action, x, step)} returned {fault}")

    def _fault(self, next_state: Any, reward: float, place: Any) -> str:
        if place is not None:
            return f"the reward {'NaN' if math.isnan(reward) else reward}, which is not finite"
        if interval := self.states.interval:
            return (
                f"the state {next_state!r}, outside {interval.low:g} to {interval.high:g}; clip it,"
                " or return None for that action"
            )
        known = f"the states are {checks.some(map(repr, self.states.items))}"
        advice = ""
        if self.states.is_between(next_state):
            advice = f"; {self.states.advice}. A forecast too must be in the step function's units"
        return f"the unknown state {next_state!r}; {known}{advice}"

    def _named(self, state: Any, action: Any, x: Any, step: int) -> str:
        time = f", {step}" if self.is_timed else ""
        return f"step(state={state!r}, action={action!r}, input={x!r}{time})"


class BaseSystem:
    """What a controller needs of a `System`, kept apart so that neither imports the other."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self.states: Any = dynamics.states.interval or dynamics.states.items
        self.actions: Any = dynamics.actions.interval or dynamics.actions.items
        self.initial = dynamics.initial
        self.__wrapped__ = dynamics.step  # where a results folder looks for the user's code


def dynamics_of(system: BaseSystem) -> Dynamics:
    return system._dynamics


def python_values(values: Any) -> Sequence[Any]:
    """An array's entries as Python numbers or tuples.

    Whole numbers in a tuple become ints, since a step function may use one as an index.
    """
    if not isinstance(values, np.ndarray):
        return values
    if values.ndim == 1:
        return values.tolist()
    return [tuple(int(x) if x % 1 == 0 else x for x in row) for row in values.tolist()]


def _numeric(values: Any) -> np.ndarray | None:
    return values if isinstance(values, np.ndarray) else as_array(values)


def _needs_a_fourth(step: Callable[..., Any]) -> bool:
    try:
        signature = inspect.signature(step)
    except (TypeError, ValueError):
        return False
    for count in (3, 4):
        with contextlib.suppress(TypeError):
            signature.bind(*range(count))
            return count == 4
    return False
