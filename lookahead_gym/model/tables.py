"""The internals of a `TabularMDP`: its checked arguments, and the records that kernels read."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.model.names import name_of
from lookahead_gym.model.objective import make_objective
from lookahead_gym.model.outcomes import (
    frozen,
    normalised,
    outcome_table,
    substitutes,
    with_discounted_rewards,
)

_ARRAYS = ("probs", "next_states", "rewards", "reward_widths")


class ModelTables:
    """Built from all the arguments of `TabularMDP`, by name.

    Attributes:
        given: The `OUTCOME` records ``[T, S, A, K]``, with T = 1 if nothing changes with time.
        outcomes: The same records as they are played. With a finite horizon, their rewards include
            the discount and the terminal values.
        discount: The argument as given. Planners use ``objective.discount``.
        objective: How rewards are summed.
        by_name: Whether states are always identified by name, even those whose names are numbers.
        sized_for: The longest lookahead that the states and actions have room for, or None for any.
    """

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self.horizon = checks.horizon(arguments["horizon"])
        arrays = {name: arguments[name] for name in _ARRAYS}
        self.given, self.allowed = outcome_table(
            arrays, arguments["groups"], arguments["allowed"], self.horizon
        )
        n_states, n_actions = self.allowed.shape
        self.coupling_given = arguments["groups"] is not None
        self.discount = checks.number("discount", arguments["discount"], 0, 1)
        self.terminal_values = _terminal_values(arguments["terminal_values"], n_states)
        self.outcomes = with_discounted_rewards(
            self.given, self.horizon, self.discount, self.terminal_values
        )
        self.objective = make_objective(self.horizon, len(self.outcomes), self.discount)
        self.initial = _initial_distribution(arguments["initial"], n_states)
        self.state_names = _names("state_names", arguments["state_names"], n_states)
        self.action_names = _names("action_names", arguments["action_names"], n_actions)
        self.by_name = False
        self.sized_for: int | None = None

    @property
    def period(self) -> int:
        """The number of steps that a plan has tables for."""
        return self.objective.period

    @property
    def changes_with_time(self) -> bool:
        return len(self.outcomes) > 1

    def at(self, step: int) -> np.ndarray:
        """The records ``[S, A, K]`` of one step."""
        return self.outcomes[step % len(self.outcomes)]

    @cached_property
    def substitutes(self) -> np.ndarray | None:
        """``[S, A]``: the allowed action that each action behaves as; None if all are allowed."""
        return None if self.allowed.all() else frozen(substitutes(self.allowed))

    @cached_property
    def state_labels(self) -> tuple[str, ...]:
        """The states' names, or else their numbers."""
        return self.state_names or tuple(map(str, range(len(self.allowed))))

    def state_index(self, what: str, state: Any) -> int:
        """A state's index, from its name or, unless `by_name`, its number."""
        if not self.by_name and not isinstance(state, str):
            return checks.integer(f"the {what}", state, 0, len(self.allowed) - 1)
        return self.state_labels.index(checks.choice(what, name_of(state), self.state_labels))

    def arguments(self) -> dict[str, Any]:
        """The arguments that rebuild this model. Those at their defaults are left out."""
        optional = {
            "reward_widths": (field(self.given, "width"), self.given["width"].any()),
            "groups": (self.given["group"][0, :, :, 0], self.coupling_given),
            "allowed": (self.allowed, not self.allowed.all()),
            "discount": (self.discount, self.discount != 1),
            "terminal_values": (self.terminal_values, self.terminal_values.any()),
            "by_name": (True, self.by_name),
            "sized_for": (self.sized_for, self.sized_for is not None),
        }
        return {
            "probs": field(self.given, "probability"),
            "next_states": field(self.given, "next_state"),
            "rewards": field(self.given, "reward"),
            **{name: value for name, (value, is_used) in optional.items() if is_used},
            "horizon": self.horizon,
            "initial": self.initial,
            "state_names": self.state_names,
            "action_names": self.action_names,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickled arrays come back writable.
        arrays = {id(each): frozen(each) for each in state.values() if isinstance(each, np.ndarray)}
        vars(self).update({name: arrays.get(id(each), each) for name, each in state.items()})


def field(records: np.ndarray, name: str) -> np.ndarray:
    """One field of the records, without the time axis if nothing changes with time."""
    return records[name] if len(records) > 1 else records[name][0]


def _terminal_values(values: Any, states: int) -> np.ndarray:
    array = np.zeros(states) if values is None else checks.float_array("terminal_values", values)
    if array.shape != (states,):
        raise ValueError(f"terminal_values must have shape [S] ({states},), not {array.shape}")
    return frozen(array)


def _initial_distribution(initial: Any, states: int) -> np.ndarray:
    distribution = checks.float_array("initial", initial)
    if distribution.ndim == 0:
        distribution = np.zeros(states)
        distribution[checks.integer("the initial state", initial, 0, states - 1)] = 1
    if distribution.shape != (states,):
        raise ValueError(
            f"initial must be a state or a distribution of shape ({states},), "
            f"not {distribution.shape}"
        )
    return frozen(normalised(distribution))


def _names(what: str, names: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    if len(names) != count:
        raise ValueError(f"{what} must hold {count} names, not {len(names)}")
    return tuple(map(str, names))
