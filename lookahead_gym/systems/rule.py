"""The inside of a `System`: its states and actions by number, and its step as tables."""

import bisect
import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Sized
from typing import Any

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.model.mdp import TabularMDP, built
from lookahead_gym.model.names import name_of
from lookahead_gym.model.outcomes import check_size, stand_ins

_MOST_GENERATED = 5_000_000  # values from a generator, whose length is not known


class Rule:
    """Made from the arguments of `System`."""

    def __init__(
        self,
        step: Callable[..., Any],
        states: Iterable[Hashable],
        actions: Iterable[Hashable],
        initial: Hashable,
    ) -> None:
        if not callable(step):
            raise ValueError(f"step must be a function of (state, action, input), not {step!r}")
        self.step = step
        self.state_numbers = _numbered("states", states)
        self.action_numbers = _numbered("actions", actions)
        self.states, self.actions = tuple(self.state_numbers), tuple(self.action_numbers)
        check_size(len(self.states), len(self.actions))
        self.initial = self.states[0 if initial is None else self.index("initial state", initial)]

    def index(self, what: str, state: Any) -> int:
        """Of a state, or of the one that prints alike, as a command line gives it."""
        if (index := self.find(state)) is not None:
            return index
        names = [name_of(each) for each in self.states]
        return names.index(checks.choice(what, name_of(state), names))

    def find(self, state: Any) -> int | None:
        try:
            return self.state_numbers[state]
        except (KeyError, TypeError):  # 0.1 + 0.2 is the state 0.3
            if not isinstance(state, float | np.floating):
                return None
        place = bisect.bisect(self._numeric, state)
        for near in self._numeric[max(place - 1, 0) : place + 1]:
            if math.isclose(near, state, rel_tol=1e-9, abs_tol=1e-12):
                return self.state_numbers[near]
        return None

    @functools.cached_property
    def _numeric(self) -> list[float]:
        return sorted(each for each in self.states if isinstance(each, float | int))

    def tabulate(self, inputs: Sequence[Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Next states and rewards ``[inputs, S, A]``, and the allowed actions ``[S, A]``."""
        check_size(len(inputs), len(self.states), len(self.actions))
        everywhere = np.arange(len(self.states))
        found = [self.outcomes(x, everywhere) for x in inputs]
        targets, rewards = map(np.array, zip(*found, strict=True))
        allowed = targets[0] >= 0
        for i, each in enumerate(targets):
            self.check_allowed(everywhere, each, inputs[i], allowed, inputs[0])
        if (s := checks.first(~allowed.any(axis=1))) is not None:
            raise ValueError(
                f"step returns None for every action in the state {self.states[s]!r}; allow "
                "one, if only to stay there"
            )
        cells = slice(None), everywhere[:, None], stand_ins(allowed)
        return targets[cells], rewards[cells], allowed

    def outcomes(self, x: Any, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Next states, or -1 where not allowed, and rewards: ``[len(states), A]`` under input x."""
        pairs = [
            self._call(self.states[s], action, x)
            for s in states.tolist()
            for action in self.actions
        ]
        table = np.array(pairs).reshape(len(states), -1, 2)
        return table[..., 0].astype(np.int32), table[..., 1]

    def _call(self, state: Any, action: Any, x: Any) -> tuple[int, float]:
        try:
            result = self.step(state, action, x)
        except Exception as error:
            raise ValueError(f"{_call(state, action, x)} raised {error!r}") from error
        if result is None:
            return -1, 0.0
        try:
            target, reward = result
            index, reward = self.find(target), float(reward)
        except (TypeError, ValueError):
            raise ValueError(
                f"{_call(state, action, x)} returned {result!r}, not (next state, reward) or None"
            ) from None
        if index is None:
            known = checks.some(map(repr, self.states))
            raise ValueError(
                f"{_call(state, action, x)} returned the unknown state {target!r}; the "
                f"states are {known}"
            )
        if not math.isfinite(reward):
            found = "NaN" if math.isnan(reward) else reward
            raise ValueError(
                f"{_call(state, action, x)} returned the reward {found}, which is not finite"
            )
        return index, reward

    def check_allowed(
        self, states: np.ndarray, targets: np.ndarray, x: Any, allowed: np.ndarray, other: Any
    ) -> None:
        differs = (targets >= 0) != allowed[states]
        if differs.any():
            i, a = np.argwhere(differs)[0]
            barred, free = (x, other) if targets[i, a] < 0 else (other, x)
            raise ValueError(
                f"{_call(self.states[states[i]], self.actions[a], barred)} returned None, "
                f"but not for the input {free!r}; "
                "an action is allowed for every input or for none, so give it a cost in "
                "place of None"
            )

    def ending(self, values: Any) -> np.ndarray:
        """Terminal values ``[S]``."""
        if isinstance(values, Mapping):
            given = {self.index("state", state): each for state, each in values.items()}
            values = [given.get(s, 0.0) for s in range(len(self.states))]
        elif callable(values):
            values = [values(state) for state in self.states]
        array = checks.float_array(
            "terminal_values", np.zeros(len(self.states)) if values is None else values
        )
        if array.shape != (len(self.states),):
            raise ValueError(
                f"terminal_values must hold one value for each of {len(self.states)} states"
            )
        return array

    def mdp(
        self,
        tables: list[np.ndarray],
        allowed: np.ndarray,
        horizon: int,
        levels: int,
        discount: float,
        terminal_values: Any,
    ) -> TabularMDP:
        """From probs, next states and rewards. State s·levels + i is state s at input level i."""
        arguments = dict(zip(("probs", "next_states", "rewards"), tables, strict=True)) | {
            "horizon": horizon,
            "initial": self.state_numbers[self.initial] * levels,
            "groups": "step",
            "allowed": allowed.repeat(levels, axis=0),
            "discount": discount,
            "terminal_values": self.ending(terminal_values).repeat(levels),
        }
        return built(arguments | self.names(levels))

    def names(self, levels: int) -> dict[str, Any]:
        return {
            "state_names": [
                name_of(state) + f" L{i}" * (i > 0) for state in self.states for i in range(levels)
            ],
            "action_names": list(map(name_of, self.actions)),
            "by_name": True,
        }


class Ruled:
    """As much of a `System` as its controller knows."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self.states, self.actions, self.initial = rule.states, rule.actions, rule.initial
        self.__wrapped__ = rule.step  # where a results folder looks for the user's code


def rule_of(system: Ruled) -> Rule:
    return system._rule


def _call(*arguments: Any) -> str:
    return "step(state={!r}, action={!r}, input={!r})".format(*arguments)


def _numbered(what: str, values: Iterable[Hashable]) -> dict[Any, int]:
    try:
        most = limits.OUTCOMES.most if isinstance(values, Sized) else _MOST_GENERATED
        is_short = not isinstance(values, Sized) or len(values) <= most
        listed = list(itertools.islice(values, most + 1)) if is_short else []
        if not is_short or len(listed) > most:
            raise limits.TooLargeError(
                f"the system is too large: it has over {most:,} {what}; list fewer, on a coarser "
                "grid, or give one number as an Interval"
            )
        listed = [each.item() if isinstance(each, np.generic) else each for each in listed]
        # A set's order differs from one process to the next.
        listed = (
            sorted(listed, key=lambda each: (len(repr(each)), repr(each)))
            if isinstance(values, set | frozenset)
            else listed
        )
        numbers = {each: i for i, each in enumerate(listed)}
    except TypeError as error:
        raise ValueError(f"{what} must list hashable values, as range(9) does: {error}") from None
    if not listed or len(numbers) < len(listed):
        raise ValueError(f"{what} must list at least one value, and each once")
    return numbers
