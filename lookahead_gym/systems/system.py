"""`System`: a rule, and the tables that it makes of any inputs."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lookahead_gym import _checks, _limits
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.names import name_of
from lookahead_gym.model.outcomes import TOLERANCE, check_size, stand_ins

if TYPE_CHECKING:
    from lookahead_gym.systems.controller import Controller

Law = Mapping[Any, float]


class System:
    """A known rule driven by an input that nobody controls, such as a demand or a price.

    Args:
        step: ``step(state, action, input)`` returns ``(next_state, reward)``, or None if that
            action is not allowed in that state, whatever the input.
        states, actions: all of them, as any hashable values.
        initial: the first state; by default the first one listed.
    """

    def __init__(
        self,
        step: Callable[[Any, Any, Any], Any],
        states: Iterable[Hashable],
        actions: Iterable[Hashable],
        initial: Hashable = None,
    ) -> None:
        if not callable(step):
            raise ValueError(f"step must be a function of (state, action, input), not {step!r}")
        self._rule = step
        self._states, self._actions = _numbered("states", states), _numbered("actions", actions)
        self.states, self.actions = tuple(self._states), tuple(self._actions)
        check_size(len(self.states), len(self.actions))
        self.initial = self.states[0 if initial is None else self._index("initial state", initial)]

    def mdp(
        self,
        law: Law | Sequence[Law],
        horizon: int | None = None,
        *,
        discount: float = 1.0,
        terminal_values: Any = None,
    ) -> TabularMDP:
        """The problem in which one draw a step, from a known law, is the input everywhere.

        Args:
            law: each input's probability, or a list with one such dict a step.
            terminal_values: what each state is worth at the end: a dict, a function or a list.
        """
        laws = [law] if isinstance(law, Mapping) else list(law) if isinstance(law, Iterable) else []
        if not laws or not all(isinstance(each, Mapping) and each for each in laws):
            raise ValueError(
                "law must be a dict from inputs to probabilities, or a list of one a step"
            )
        timed = not isinstance(law, Mapping)
        horizon = _checks.integer(
            "horizon", len(laws) if horizon is None and timed else horizon, 1, _limits.MOST_STEPS
        )
        if timed and len(laws) != horizon:
            raise ValueError(f"law lists {len(laws)} steps, but horizon is {horizon}")
        possible = [_possible(each, f" at step {h}" * timed) for h, each in enumerate(laws)]
        inputs = {x: i for i, x in enumerate(dict.fromkeys(x for each in possible for x in each))}
        taken, probs = np.zeros((2, len(laws), max(map(len, possible))))
        check_size(*probs.shape, len(self.states), len(self.actions))
        for h, each in enumerate(possible):
            taken[h, : len(each)], probs[h, : len(each)] = (
                [inputs[x] for x in each],
                list(each.values()),
            )
        targets, rewards, allowed = self._tabulate(list(inputs))
        tables = [np.moveaxis(each[taken.astype(int)], 1, -1) for each in (targets, rewards)]
        tables.insert(0, np.broadcast_to(probs[:, None, None], tables[0].shape))
        return self._mdp(
            [each if timed else each[0] for each in tables],
            allowed,
            horizon,
            1,
            discount,
            terminal_values,
        )

    def fit(
        self,
        history: Any,
        horizon: int | None = None,
        *,
        holdout: float = 0.0,
        forecasts: Any = None,
        discount: float = 1.0,
        terminal_values: Any = None,
        **reading: Any,
    ) -> "Controller":
        """A controller that has learnt from a history what the inputs so far say of the rest.

        Args:
            history: ``[episodes, horizon]``, or a series to cut into those: an array, a pandas
                series or a file.
            holdout: the last share of the episodes, to leave out.
            forecasts: what was forecast, shaped like `history`; or with a last axis of leads,
                where ``[..., t, b]`` was shown at step t for step t + b.
            reading: for a file, ``column``, ``forecast_column`` and the arguments of `read_prices`.
        """
        from lookahead_gym.systems.controller import Controller
        from lookahead_gym.systems.history import read_history

        fitted, _ = read_history(history, horizon, forecasts, reading).split(holdout, replay=False)
        return Controller(self, fitted.inputs, fitted.forecasts, discount, terminal_values)

    def __repr__(self) -> str:
        name = getattr(self._rule, "__qualname__", type(self._rule).__name__)
        return f"System({name}, {len(self.states)} states, {len(self.actions)} actions)"

    def __deepcopy__(self, memo: dict[int, Any]) -> "System":
        return self

    def _index(self, what: str, state: Any) -> int:
        """Of a state, or of the one that prints alike, as a command line gives it."""
        if (index := self._find(state)) is not None:
            return index
        names = [name_of(each) for each in self.states]
        return names.index(_checks.choice(what, name_of(state), names))

    def _find(self, state: Any) -> int | None:
        try:
            return self._states[state]
        except (KeyError, TypeError):  # 0.1 + 0.2 is the state 0.3
            floats = (
                i
                for i, own in enumerate(self.states)
                if isinstance(own, float | int)
                and math.isclose(own, state, rel_tol=1e-9, abs_tol=1e-12)
            )
            return next(floats, None) if isinstance(state, float) else None

    def _tabulate(self, inputs: Sequence[Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Next states and rewards ``[inputs, S, A]``, and the allowed actions ``[S, A]``."""
        check_size(len(inputs), len(self.states), len(self.actions))
        everywhere = np.arange(len(self.states))
        targets, rewards = map(
            np.array, zip(*(self._outcomes(x, everywhere) for x in inputs), strict=True)
        )
        allowed = targets[0] >= 0
        for i, each in enumerate(targets):
            self._check_allowed(everywhere, each, inputs[i], allowed, inputs[0])
        for s in np.flatnonzero(~allowed.any(axis=1))[:1]:
            raise ValueError(
                f"step returns None for every action in the state {self.states[s]!r}; allow "
                "one, if only to stay there"
            )
        cells = slice(None), everywhere[:, None], stand_ins(allowed)
        return targets[cells], rewards[cells], allowed

    def _outcomes(self, x: Any, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
            result = self._rule(state, action, x)
        except Exception as error:
            raise ValueError(f"{_call(state, action, x)} raised {error!r}") from error
        if result is None:
            return -1, 0.0
        try:
            target, reward = result
            index, reward = self._find(target), float(reward)
        except (TypeError, ValueError):
            raise ValueError(
                f"{_call(state, action, x)} returned {result!r}, not (next state, reward) or None"
            ) from None
        if index is None:
            known = _checks.some(map(repr, self.states))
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

    def _check_allowed(
        self, states: np.ndarray, targets: np.ndarray, x: Any, allowed: np.ndarray, other: Any
    ) -> None:
        for i, a in np.argwhere((targets >= 0) != allowed[states])[:1]:
            barred, free = (x, other) if targets[i, a] < 0 else (other, x)
            raise ValueError(
                f"{_call(self.states[states[i]], self.actions[a], barred)} returned None, "
                f"but not for the input {free!r}; "
                "an action is allowed for every input or for none, so give it a cost in "
                "place of None"
            )

    def _ending(self, values: Any) -> np.ndarray:
        """Terminal values ``[S]``."""
        if isinstance(values, Mapping):
            given = {self._index("state", state): each for state, each in values.items()}
            values = [given.get(s, 0.0) for s in range(len(self.states))]
        elif callable(values):
            values = [values(state) for state in self.states]
        array = _checks.float_array(
            "terminal_values", np.zeros(len(self.states)) if values is None else values
        )
        if array.shape != (len(self.states),):
            raise ValueError(
                f"terminal_values must hold one value for each of {len(self.states)} states"
            )
        return array

    def _mdp(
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
            "initial": self._states[self.initial] * levels,
            "groups": "step",
            "allowed": allowed.repeat(levels, axis=0),
            "discount": discount,
            "terminal_values": self._ending(terminal_values).repeat(levels),
        }
        return TabularMDP._built(arguments | self._names(levels))

    def _names(self, levels: int) -> dict[str, Any]:
        return {
            "state_names": [
                name_of(state) + f" L{i}" * (i > 0) for state in self.states for i in range(levels)
            ],
            "action_names": list(map(name_of, self.actions)),
            "by_name": True,
        }


def _call(*arguments: Any) -> str:
    return "step(state={!r}, action={!r}, input={!r})".format(*arguments)


def _numbered(what: str, values: Iterable[Hashable]) -> dict[Any, int]:
    try:
        check_size(len(values) if hasattr(values, "__len__") else 0)  # type: ignore[arg-type]
        listed = [each.item() if isinstance(each, np.generic) else each for each in values]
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


def _possible(law: Law, where: str) -> dict[Any, float]:
    chances = {
        x: _checks.number(f"the probability of {x!r}{where}", p, 0, 1) for x, p in law.items()
    }
    if abs(sum(chances.values()) - 1) > TOLERANCE:
        raise ValueError(
            f"the law's probabilities{where} sum to {sum(chances.values()):.7g}, not 1"
        )
    return {x: p for x, p in chances.items() if p}
