"""Checks on arguments, each with an error that names the argument."""

import difflib
import inspect
import itertools
import math
import numbers
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np

from lookahead_gym._base import limits


class UnknownArgumentError(ValueError, TypeError):
    """An unknown keyword. It is a TypeError too, since libraries such as TorchRL probe for one."""


def integer(name: str, value: Any, least: int = 0, most: float = math.inf) -> int:
    """Return `value` as an int in [least, most]. Whole floats, NumPy scalars and tensors count."""
    if type(value) is int and least <= value <= most:
        return value
    value = _scalar(value)
    if not _is_number(value) or value % 1 != 0 or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number{_span(least, most)}, not {value!r}")
    return int(value)


def horizon(value: Any) -> Any:
    """Return a number of steps or `math.inf`, which commands and stored files spell "inf"."""
    if isinstance(value, str | float) and value in ("inf", math.inf):
        return math.inf
    return integer("horizon", value, 1, limits.MOST_STEPS)


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """`value` as a finite float in [least, most]."""
    value = _scalar(value)
    if not _is_number(value) or not least <= value <= most or abs(value) > 1e300:
        raise ValueError(f"{name} must be a finite number{_span(least, most)}, not {value!r}")
    return float(value)


def errors_by_lead(error: Any, lookahead: int) -> tuple[float, ...]:
    """Check `forecast_error`, and expand it to one error for each lead from 0 to ℓ − 1."""
    if not isinstance(error, list | tuple) and not np.ndim(error):
        kept = 1 - number("forecast_error", error, 0, 1)
        return (float(error), *(1 - kept ** (lead + 1) for lead in range(1, lookahead)))
    errors = tuple(number(f"forecast_error[{b}]", each, 0, 1) for b, each in enumerate(error))
    if len(errors) != lookahead:
        raise ValueError(
            "forecast_error must be one number, or a list with one for each of the "
            f"{lookahead} steps of lookahead, not of {len(errors)}"
        )
    if any(far < near for near, far in itertools.pairwise(errors)):
        raise ValueError(f"forecast_error must not fall with the lead, as {list(errors)} does")
    return errors


def flag(name: str, value: Any) -> bool:
    """`value` as a bool; the string "false" is refused rather than taken as true."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """`value`, if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {value!r}; {suggest(value, options)}")
    return value


def suggest(value: Any, options: Iterable[str]) -> str:
    """For an error message: the option nearest to `value`, if any is near, and the full list."""
    folded = {option.casefold(): option for option in options}
    near = difflib.get_close_matches(str(value).casefold(), folded, n=1, cutoff=0.7)
    listed = f"the choices are {some(folded.values(), 30) or 'none'}"
    return f"did you mean {folded[near[0]]!r}? ({listed})" if near else listed


def some(items: Iterable[Any], most: int = 8) -> str:
    """For an error message: the first `most` items, and how many more there are."""
    items = list(items)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(str(item)[:60] for item in items[:most]) + more


def counted(count: int, noun: str) -> str:
    """A count with its noun in the right number, as in "1 step" or "3 steps"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def first(found: np.ndarray) -> int | None:
    """The index of the first true entry, or None if there is none."""
    return int(found.argmax()) if found.any() else None


def keywords(
    owner: str, function: Callable[..., Any], given: Iterable[str], also: Iterable[str] = ()
) -> None:
    """Refuse any name in `given` that is neither a parameter of `function` nor in `also`."""
    parameters = inspect.signature(function).parameters
    if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values()):
        return
    known = [*parameters, *also]
    for name in given:
        if name not in known:
            raise unknown_argument(owner, name, known)


def unknown_argument(owner: str, name: str, known: Iterable[str]) -> UnknownArgumentError:
    return UnknownArgumentError(
        f"unknown {owner} argument: got an unexpected keyword argument {name!r}; "
        + suggest(name, known)
    )


def float_array(name: str, value: Any) -> np.ndarray:
    """`value` as a float64 array of finite numbers. It may share the caller's memory."""
    array = numeric_array(name, value).astype(np.float64, copy=False)
    _refuse(name, array, ~np.isfinite(array), "must be finite")
    return array


def index_array(name: str, value: Any, least: int, most: int) -> np.ndarray:
    """A new int32 array of whole numbers in [least, most]."""
    array = numeric_array(name, value)
    if array.dtype.kind == "i" and array.size and least <= array.min() <= array.max() <= most:
        return array.astype(np.int32, order="C")
    bad = ~((array >= least) & (array <= most))
    if array.dtype.kind == "f":
        bad |= array != np.floor(array)
    _refuse(name, array, bad, f"must be a whole number{_span(least, most)}")
    return array.astype(np.int32, order="C")


def numeric_array(name: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array; its rows differ in shape") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype.name} values")
    return array


def _refuse(name: str, array: np.ndarray, bad: np.ndarray, requirement: str) -> None:
    """Raise an error that names the first `bad` entry, if there is one."""
    if not bad.any():
        return
    where = [int(i) for i in np.unravel_index(bad.argmax(), bad.shape)]
    value = array[tuple(where)]
    if np.isnan(value):
        found = "NaN"
    elif "from" in requirement:
        found = f"{value}, out of range"
    else:
        found = str(value)
    raise ValueError(f"{name}{where or ''} is {found}; it {requirement}")


def _scalar(value: Any) -> Any:
    is_one = hasattr(value, "item") and math.prod(getattr(value, "shape", (0,))) == 1
    return value.item() if is_one else value


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _span(least: float, most: float) -> str:
    if most < math.inf:
        return f" from {least} to {most}"
    return f" of at least {least}" if least > -math.inf else ""


def action(given: Any, n_actions: int, lookahead: int, protocol: str) -> tuple[int, int]:
    """An action under either protocol, as the action to play and the number of steps requested."""
    last = n_actions - 1
    # This runs at every step, so valid ints skip the general checks.
    if protocol == "rolling":
        if type(given) is int and 0 <= given <= last:
            return given, 0
        return integer("the action", given, 0, last), 0
    try:
        a, request = given.tolist() if hasattr(given, "tolist") else given
    except (TypeError, ValueError):
        raise ValueError(
            'under protocol="batched" an action is a pair (action, steps to request), '
            f"not {given!r}"
        ) from None
    if type(a) is int is type(request) and 0 <= a <= last and 0 <= request <= lookahead:
        return a, request
    return (
        integer("the action's first part", a, 0, last),
        integer("the action's lookahead request", request, 0, lookahead),
    )
