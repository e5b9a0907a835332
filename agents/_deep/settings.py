"""Hyperparameters as plain data, so that saving an agent needs no pickle."""

import sys
from typing import Any

import numpy as np

_HOMES = ("torch.nn.", "torch.optim.", "stable_baselines3.")  # of the classes that a file may name
_SCHEDULED = "learning_rate", "clip_range", "clip_range_vf"  # where SB3 takes a schedule
_POINTS = np.linspace(0, 1, 1001)


class TabulatedSchedule:
    """A schedule, from its values at even steps of the progress remaining."""

    def __init__(self, values: list[float]) -> None:
        self._values = np.array(values, float)

    def __call__(self, remaining: float) -> float:
        return float(np.interp(remaining, _POINTS, self._values))


def is_schedule(name: str, value: Any) -> bool:
    return name in _SCHEDULED and callable(value)


def encoded(value: Any, name: str = "") -> Any:
    """A hyperparameter as plain data. What cannot be is left as it is, for `save` to refuse."""
    if isinstance(value, dict):
        return {key: encoded(each, key) for key, each in value.items()}
    if isinstance(value, tuple):
        return {"__tuple__": list(value)}
    if isinstance(value, type):
        where = f"{value.__module__}:{value.__name__}"
        return {"__class__": where} if where.startswith(_HOMES) else value
    if is_schedule(name, value):
        return {"__schedule__": [float(value(remaining)) for remaining in _POINTS.tolist()]}
    return value.item() if isinstance(value, np.generic) else value


def decoded(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "__tuple__" in value:
        return tuple(value["__tuple__"])
    if "__schedule__" in value:
        return TabulatedSchedule(value["__schedule__"])
    if "__class__" in value:
        module, _, name = str(value["__class__"]).partition(":")
        found = getattr(sys.modules.get(module), name, None)
        if not isinstance(found, type) or not found.__module__.startswith(_HOMES):
            raise ValueError(f"{value['__class__']} is not a class of torch or Stable-Baselines3")
        return found
    return {key: decoded(each) for key, each in value.items()}
