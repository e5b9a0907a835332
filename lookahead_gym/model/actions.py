"""Actions of any space: pairing them with requests, and checking one, a batch or some plans."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from lookahead_gym._base import checks
from lookahead_gym._base.jit import kernel
from lookahead_gym.model.layout import MaskedPairs

_AXES = "N", "T"
_INT64 = np.dtype(np.int64)


def numbered_from_zero(space: spaces.Space) -> spaces.Space:
    """The wrapper's own copy of an inner action space."""
    if isinstance(space, spaces.Discrete):
        return spaces.Discrete(int(space.n))
    return copy.deepcopy(space)


def count_of(space: spaces.Space) -> int | None:
    """The number of actions, if the space is ``Discrete``."""
    return int(space.n) if isinstance(space, spaces.Discrete) else None


def with_requests(own: spaces.Space, lookahead: int, protocol: str) -> spaces.Space:
    """A new action space for an environment whose problem has the actions `own`."""
    if protocol == "rolling":
        return numbered_from_zero(own)
    if isinstance(own, spaces.Discrete):
        return MaskedPairs([int(own.n), lookahead + 1])
    return spaces.Tuple([copy.deepcopy(own), spaces.Discrete(lookahead + 1)])


def split_action(own: spaces.Space, given: Any, lookahead: int, protocol: str) -> tuple[Any, int]:
    """Check an element of `with_requests`, and split it into the action and the steps requested."""
    if isinstance(own, spaces.Discrete):
        return checks.action(given, int(own.n), lookahead, protocol)
    if protocol == "rolling":
        return checked_action(own, given), 0
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ValueError(
            'under protocol="batched" an action is a tuple (action, steps to request), '
            f"not {given!r}"
        )
    request = checks.integer("the action's lookahead request", given[1], 0, lookahead)
    return checked_action(own, given[0]), request


def random_actions(space: spaces.Space, count: int) -> Iterator[Any]:
    """Always the same ones, for the wrapper around an environment with this space."""
    if isinstance(space, spaces.Discrete):
        return iter(np.random.default_rng(0).integers(int(space.n), size=count).tolist())
    space = copy.deepcopy(space)
    space.seed(0)
    return (space.sample() for _ in range(count))


def checked_action(space: spaces.Space, given: Any) -> Any:
    """A copy of one action."""
    return checked_actions(space, given, 0, "the action")[()]


def checked_actions(space: spaces.Space, given: Any, axes: int, name: str) -> np.ndarray:
    """A new array with `axes` leading axes, whose entries there are actions.

    NumPy's floats keep their precision, and Python's get the space's. They may lie outside its
    bounds, as they may in the bare environment. A batch of tuples or dicts is a list of them, or
    else a tuple or a dict of batches.
    """
    if axes == 1 and type(space) is spaces.Discrete and are_indices(given, space.n):
        return given.copy()  # the usual case, kept fast
    if space.shape is not None:
        return _of_arrays(space, given, axes, name)
    is_listed = isinstance(given, list | np.ndarray)
    if isinstance(space, spaces.Tuple | spaces.Dict) and not (axes and is_listed):
        return _by_parts(space, given, axes, name)
    if axes == 0:
        if not space.contains(given):
            raise ValueError(f"{name} must be in {space}, not {given!r}")
        found = np.empty((), object)
        found[()] = copy.deepcopy(given)
        return found
    if not isinstance(given, list | tuple | np.ndarray):
        raise ValueError(f"{name} must be a list, not {given!r}")
    rows = [checked_actions(space, each, axes - 1, name) for each in given]
    _check_alike(rows, axes - 1, name)
    return np.stack(rows) if rows else np.empty((0,) * axes, object)


def are_indices(given: Any, count: Any) -> bool:
    """Whether something is a vector of NumPy's default integers, from 0 to `count` − 1."""
    is_a_vector = type(given) is np.ndarray and given.dtype == _INT64 and given.ndim == 1
    return is_a_vector and _are_below(given, int(count))


@kernel
def _are_below(indices: np.ndarray, count: int) -> bool:
    are_below = True
    for i in range(len(indices)):
        are_below &= (indices[i] >= 0) & (indices[i] < count)
    return are_below


def _of_arrays(space: Any, given: Any, axes: int, name: str) -> np.ndarray:
    array = checks.numeric_array(name, given)
    if array.ndim < axes or array.shape[axes:] != space.shape:
        shape = ", ".join(map(str, (*_AXES[:axes], *space.shape)))
        raise ValueError(f"{name} must have the shape [{shape}], not {list(array.shape)}")
    if space.dtype.kind == "f":
        if array.dtype.kind != "f" or _is_of_python_numbers(given):
            array = array.astype(space.dtype)
        if not np.isfinite(array).all():
            raise ValueError(f"{name} must be finite, not {array[~np.isfinite(array)].flat[0]}")
        return array.copy()
    low, high = bounds_of(space)
    is_valid = (low <= array) & (array <= high)
    if array.dtype.kind == "f":
        is_valid &= array == np.floor(array)
    if not is_valid.all():
        raise ValueError(f"{name} must be in {space}, and {array[~is_valid].flat[0]} is not")
    return array.astype(space.dtype)


def _is_of_python_numbers(given: Any) -> bool:
    while isinstance(given, list | tuple) and given:
        given = given[0]
    return type(given) in (int, float)


def bounds_of(space: Any) -> tuple[Any, Any]:
    """The least and the greatest array of a space."""
    if isinstance(space, spaces.Box):
        return space.low, space.high
    if isinstance(space, spaces.MultiBinary):
        return np.zeros((), space.dtype), np.ones((), space.dtype)
    sizes = space.n if isinstance(space, spaces.Discrete) else space.nvec
    return space.start, space.start + sizes - 1


def _by_parts(space: spaces.Tuple | spaces.Dict, given: Any, axes: int, name: str) -> np.ndarray:
    keys: list[Any]
    if isinstance(space, spaces.Dict):
        keys = list(space)
        is_whole = isinstance(given, Mapping) and given.keys() == set(keys)
    else:
        keys = list(range(len(space)))
        is_whole = isinstance(given, list | tuple | np.ndarray) and len(given) == len(keys)
    if not is_whole:
        raise ValueError(f"{name} must have the parts of {space}, not {given!r}")
    parts = [checked_actions(space[key], given[key], axes, f"{name}[{key!r}]") for key in keys]
    _check_alike(parts, axes, name)
    found = np.empty(parts[0].shape[:axes], object)
    for index in np.ndindex(found.shape):
        action = tuple(
            part[*index, ...] if isinstance(space[key], spaces.Box) else part[index]
            for key, part in zip(keys, parts, strict=True)
        )
        is_a_dict = isinstance(space, spaces.Dict)
        found[index] = dict(zip(keys, action, strict=True)) if is_a_dict else action
    return found


def _check_alike(parts: list[np.ndarray], axes: int, name: str) -> None:
    lengths = {part.shape[:axes] for part in parts}
    if len(lengths) > 1:
        raise ValueError(f"the parts of {name} differ in length: {checks.some(sorted(lengths))}")
