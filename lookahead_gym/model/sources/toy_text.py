"""Gymnasium's tables: ``P[state][action] = [(probability, next state, reward, done), ...]``."""

import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import wrappers

from lookahead_gym._base import checks
from lookahead_gym.model.names import name_of
from lookahead_gym.model.outcomes import check_size
from lookahead_gym.model.sources.listing import padded

_KEEP_THE_TABLE = (
    gym.ObservationWrapper,
    wrappers.HumanRendering,
    wrappers.OrderEnforcing,
    wrappers.PassiveEnvChecker,
    wrappers.RecordEpisodeStatistics,
    wrappers.RecordVideo,
    wrappers.RenderCollection,
    wrappers.TimeLimit,
)


def read_toy_text(env: Any, initial: Any = None) -> dict[str, Any]:
    """A state with no outcomes is an end state, and an action with none is not allowed."""
    layers = [env]
    while hasattr(layers[-1], "env"):
        layers.append(layers[-1].env)
    table = {
        state: {
            action: outcomes
            for action, outcomes in _items(f"P[{state!r}]", by_action)
            if _filled(outcomes)
        }
        for state, by_action in _items("P", _table(layers))
    }
    states = _in_order(table)
    actions = _in_order(action for by_action in table.values() for action in by_action)
    if not actions:
        raise ValueError("P holds no outcomes")
    if _are_numbers(actions):  # which stay those that the environment's `step` takes
        check_size(len(states), max(actions) + 1)
        actions = {action: action for action in range(max(actions) + 1)}

    listed = [
        (state, action, *_outcome(state, action, outcome))
        for state in states
        for action, outcomes in table[state].items()
        for outcome in outcomes
    ]
    if ends := list(
        dict.fromkeys(to for *_, to, _, done in listed if not done and to not in states)
    ):
        warnings.warn(
            f"P has no entry for {checks.some(map(repr, ends))}, so episodes end there",
            stacklevel=3,
        )
    end = len(states)
    width = len(actions)
    rows = [
        (states[s] * width + actions[a], p, end if done else states.get(to, end), reward)
        for s, a, p, to, reward, done in listed
    ]
    idle = [index for state, index in states.items() if not table[state]]
    rows += [(s * width + a, 1, end, 0) for s in (*idle, end) for a in range(width)]
    pairs, *columns = map(np.array, zip(*rows, strict=True))
    allowed = np.bincount(pairs, minlength=(end + 1) * width).reshape(-1, width) > 0
    tables = padded(pairs, allowed.shape, *columns) | {
        "allowed": allowed,
        "initial": np.append(_start(layers, initial, states), 0),
        "state_names": [*map(name_of, states), "end"],
    }
    if not _are_numbers(actions):
        tables["action_names"] = list(map(name_of, actions))
    return tables if list(states) == list(range(end)) else tables | {"by_name": True}


def _table(layers: list[Any]) -> Any:
    """Find the outermost table ``P``, and warn of a wrapper or option that it leaves out."""
    if isinstance(layers[0], Mapping | list | tuple):
        return layers[0]
    for depth, layer in enumerate(layers):
        if "P" in dir(layer) and layer.P is not None:
            others = [
                type(each).__name__
                for each in layers[:depth]
                if not isinstance(each, _KEEP_THE_TABLE) and type(each).step is not gym.Wrapper.step
            ]
            if getattr(layers[-1], "fickle_passenger", False):
                others.append("fickle_passenger")
            if others:
                warnings.warn(
                    f"the table P leaves out what {checks.some(others)} does to rewards or "
                    "transitions, so "
                    "this model may not be the environment; to change rewards, pass "
                    "transform_reward= to gym.make",
                    stacklevel=4,
                )
            return layer.P
    raise ValueError(
        f"{type(layers[-1]).__name__} has no transition table P, as Gymnasium's toy-text "
        "problems have; wrappers.AddLookahead gives lookahead to any environment, with no table"
    )


def _start(layers: list[Any], initial: Any, states: dict[Any, int]) -> np.ndarray:
    if initial is None:
        names = "initial_state_distrib", "isd"
        own = [getattr(layer, name) for layer in layers for name in names if name in dir(layer)]
        if not own:
            warnings.warn(
                "the table does not say where episodes start, so they start in its first state, "
                f"{next(iter(states))!r}; pass initial= to choose",
                stacklevel=4,
            )
        initial = own[0] if own else next(iter(states))
    if isinstance(initial, list | np.ndarray) and np.ndim(initial) == 1:
        if len(initial) != len(states):
            raise ValueError(
                f"initial must hold a probability for each of {len(states)} states, not"
                f" {len(initial)}"
            )
        return checks.float_array("initial", initial)
    probs = np.zeros(len(states))
    for state, probability in initial.items() if isinstance(initial, Mapping) else [(initial, 1)]:
        if state not in states:
            raise ValueError(
                f"unknown initial state {state!r}; {checks.suggest(state, map(name_of, states))}"
            )
        probs[states[state]] = checks.number("an initial probability", probability, 0, 1)
    return probs


def _items(what: str, table: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(table, Mapping):
        return table.items()
    if not isinstance(table, list | tuple | None):
        raise ValueError(f"{what} must be a dict or a list, not {type(table).__name__}")
    return enumerate(table or ())


def _filled(outcomes: Any) -> bool:
    return outcomes is not None and (not hasattr(outcomes, "__len__") or len(outcomes) > 0)


def _outcome(state: Any, action: Any, outcome: Any) -> tuple[float, Any, float, bool]:
    where = f"P[{state!r}][{action!r}]"
    if not isinstance(outcome, Sequence | np.ndarray) or len(outcome) not in (3, 4):
        raise ValueError(
            f"{where} must list tuples (probability, next state, reward, terminated), "
            f"and holds {repr(outcome)[:60]}"
        )
    probability = checks.number(f"a probability in {where}", outcome[0], 0)
    reward = checks.number(
        f"a reward in {where}", outcome[2] + 0 if isinstance(outcome[2], bool) else outcome[2]
    )
    return probability, outcome[1], reward, len(outcome) == 4 and bool(outcome[3])


def _in_order(keys: Iterable[Any]) -> dict[Any, int]:
    """Each key's index: by value if all are numbers, else in order of appearance."""
    distinct = list(dict.fromkeys(keys))
    return {
        key: i for i, key in enumerate(sorted(distinct) if _are_numbers(distinct) else distinct)
    }


def _are_numbers(keys: Iterable[Any]) -> bool:
    return all(isinstance(key, numbers.Integral) and key >= 0 for key in keys)  # type: ignore[operator]
