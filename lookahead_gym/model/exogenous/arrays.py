"""Checking, at every call, that an array from a user's problem lies in its space."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from lookahead_gym._base import checks
from lookahead_gym._base.jit import kernel
from lookahead_gym.model.actions import bounds_of

# Of a bound's size. A float this far beyond it is a rounding error, and is moved onto it.
_ROUNDING = 1e-6


class SpaceCheck:
    """Copies arrays into the dtype of a space, and refuses any that do not belong to it.

    Args:
        space: An array space.
        name: What the errors call it, or nothing if the user did not write it.
    """

    def __init__(self, space: Any, name: str = "") -> None:
        self.shape: tuple[int, ...] = space.shape
        self.dtype = np.dtype(space.dtype)
        self.size = math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize
        self._space = f"{name}, which is {space}" if name else ""
        low, high = (np.broadcast_to(each, self.shape).ravel() for each in bounds_of(space))
        if self.dtype.kind == "f":  # so that no infinity is inside
            most = np.finfo(self.dtype).max
            low = np.maximum(low, -most)
            high = np.minimum(high, most)
        self._low = low.astype(self.dtype)
        self._high = high.astype(self.dtype)
        are_even = (low == low[:1]).all() and (high == high[:1]).all()
        self._flat_bounds = (self._low[:1], self._high[:1]) if are_even else (self._low, self._high)
        self._is_boolean = self.dtype == bool and not low.any() and bool(high.all())
        self._compiles = self.size > 0 and self.dtype not in (np.float16, np.longdouble)

    def one(self, given: Any, what: str) -> np.ndarray:
        """A new array that is one element of the space."""
        return self.rows(given, None, what)

    def rows(self, given: Any, count: int | None, what: str) -> np.ndarray:
        """A new array with `count` elements of the space."""
        shape = self.shape if count is None else (count, *self.shape)
        if type(given) is np.ndarray and given.shape == shape and given.dtype == self.dtype:
            array = given.copy()
            if self._is_boolean:
                return array
            low, high = self._flat_bounds
            if self._compiles and _is_between(array.ravel(), low, high):
                return array
        given = _as_numbers(given, what)
        if given.shape != shape:
            reason = f", to fit {self._space}" if self._space else ""
            raise ValueError(
                f"{what} must have the shape {list(shape)}{reason}, and not {list(given.shape)}"
            )
        return self._converted(given, what)

    def _converted(self, given: np.ndarray, what: str) -> np.ndarray:
        low = self._low.reshape(self.shape)
        high = self._high.reshape(self.shape)
        if self.dtype.kind == "f":
            numbers = given.astype(np.float64)
            kept = np.minimum(np.maximum(numbers, low), high)
            is_valid = np.abs(numbers - kept) <= _ROUNDING * np.maximum(np.abs(kept), 1)
        else:
            kept = given
            is_valid = (low <= given) & (given <= high)
            if given.dtype.kind == "f":
                is_valid &= given == np.floor(given)
        if not is_valid.all():
            raise self._refusal(given, ~is_valid, what)
        return np.array(kept, self.dtype, order="C")

    def _refusal(self, given: np.ndarray, is_wrong: np.ndarray, what: str) -> ValueError:
        where = [int(i) for i in np.unravel_index(is_wrong.argmax(), is_wrong.shape)]
        value = given[tuple(where)]
        place = f" at {where}" if where else ""
        if np.isnan(value):
            return ValueError(f"there is NaN{place} in {what}")
        if self._space and np.isfinite(value):
            rule = f"outside {self._space}"
            if self.dtype.kind != "f" and value != np.floor(value):
                rule += " and holds only whole numbers"
        elif self.dtype == bool:
            rule = "and it must be true or false"
        else:
            rule = "and it must be finite"
        return ValueError(f"there is {value}{place} in {what}, {rule}")


def numbers(*shape: int) -> SpaceCheck:
    """The check of an array of finite numbers."""
    return SpaceCheck(spaces.Box(-np.inf, np.inf, shape, np.float64))


def booleans(*shape: int) -> SpaceCheck:
    return SpaceCheck(spaces.Box(0, 1, shape, np.bool_))


def batch(name: str, given: Any, shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """An argument of a built-in problem's method, as its kernels take it. It may not be a copy."""
    array: np.ndarray = np.ascontiguousarray(given, dtype)
    if array.shape != shape:
        raise ValueError(f"{name} must have the shape {list(shape)}, not {list(array.shape)}")
    return array


def _as_numbers(given: Any, what: str) -> np.ndarray:
    if given is None:
        raise ValueError(f"None was returned in place of {what}")
    if np.ma.is_masked(given):
        raise ValueError(f"there are masked entries in {what}")
    try:
        return checks.numeric_array(what, given)
    except ValueError as error:
        if hasattr(given, "columns"):
            raise ValueError(f"{error}; return the DataFrame's .to_numpy(float)") from None
        raise


@kernel
def _is_between(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
    """The bounds repeat along `values`. With no early exit, the loops use vector registers."""
    is_between = True
    if len(low) == 1:
        for i in range(len(values)):
            is_between &= (low[0] <= values[i]) & (values[i] <= high[0])
        return is_between
    for start in range(0, len(values), len(low)):
        row = values[start:]
        for k in range(len(low)):
            is_between &= (low[k] <= row[k]) & (row[k] <= high[k])
    return is_between
