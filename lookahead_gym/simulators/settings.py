"""The arguments of `AddLookahead`, checked."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.model.env_layout import PROTOCOLS

SaveAndRestore = tuple[Callable[[Any], Any], Callable[[Any, Any], object]]
WINDOWS = "tree", "lazy"
KEYWORDS = {  # with their defaults
    "window": "tree",
    "branching": "copy",
    "shared": (),
    "streams": ("np_random",),
    "masks": False,
    "forecast_error": 0.0,
}


class UnfitError(ValueError):
    """An environment breaks a rule of `AddLookahead`, however its branches are made."""


class Settings(NamedTuple):
    """`errors` has the forecast error at each lead, and is empty if the window is exact."""

    lookahead: int
    protocol: str
    lookahead_cost: float
    window: str
    branching: str | SaveAndRestore
    shared: tuple[str, ...]
    streams: tuple[str, ...]
    masks: bool
    forecast_error: float | tuple[float, ...]
    errors: tuple[float, ...]

    def arguments(self) -> dict[str, Any]:
        """As `AddLookahead` takes them. Keywords that have their defaults are left out."""
        found = self._asdict()
        del found["errors"]
        return {
            name: value
            for name, value in found.items()
            if name not in KEYWORDS or value != KEYWORDS[name]
        }


def checked_settings(
    lookahead: Any,
    protocol: Any,
    lookahead_cost: Any,
    window: Any,
    branching: Any,
    shared: Any,
    streams: Any,
    masks: Any,
    forecast_error: Any,
) -> Settings:
    lookahead = checks.integer("lookahead", lookahead, 0, limits.MOST_LOOKAHEAD)
    errors = checks.errors_by_lead(forecast_error, lookahead)[:lookahead]
    return Settings(
        lookahead=lookahead,
        protocol=checks.choice("protocol", protocol, PROTOCOLS),
        lookahead_cost=checks.number("lookahead_cost", lookahead_cost, 0, limits.MOST_REWARD),
        window=checks.choice("window", window, WINDOWS),
        branching=_branching(branching),
        shared=_names("shared", shared),
        streams=_names("streams", streams),
        masks=checks.flag("masks", masks),
        forecast_error=errors if np.ndim(forecast_error) else float(forecast_error),
        errors=errors if any(errors) else (),
    )


def _branching(given: Any) -> str | SaveAndRestore:
    if isinstance(given, str):
        return checks.choice("branching", given, ("copy", "replay"))
    if isinstance(given, list | tuple) and len(given) == 2 and all(map(callable, given)):
        return given[0], given[1]
    raise ValueError(
        f'branching must be "copy", "replay" or a pair of functions (save, restore), not {given!r}'
    )


def _names(argument: str, given: Any) -> tuple[str, ...]:
    if isinstance(given, str):
        return (given,)
    names = tuple(given) if isinstance(given, Iterable) else (None,)
    if not all(isinstance(each, str) for each in names):
        raise ValueError(
            f'{argument} must list the names of attributes, such as ("market.rng",), not {given!r}'
        )
    return tuple(sorted(names) if isinstance(given, set | frozenset) else names)
