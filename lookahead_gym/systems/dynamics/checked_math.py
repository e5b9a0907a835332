"""Arithmetic for a compiled step function that gives Python's result, or else raises.

Numba's own versions wrap large integers round, make ``2 ** -3`` zero, and return NaN where Python
raises. After any exception the Python function is called, so raising too often costs only time.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

EXACT = 2**53  # beyond this, a whole number may not be a float
_inlined = register_jitable(forceinline=True)


@_inlined
def larger(a: Any, b: Any) -> Any:
    return b if b > a else a


@_inlined
def smaller(a: Any, b: Any) -> Any:
    return b if b < a else a


@_inlined
def bounded(x: Any) -> Any:
    """A number that is the same as an integer and as a float. NaN is not."""
    if not -EXACT < x < EXACT:
        raise OverflowError
    return x


def product(a: Any, b: Any) -> Any:
    return a * b


def power(a: Any, b: Any) -> Any:
    return a**b


def unwrapped(x: Any) -> Any:
    """A sum that a loop may grow until, if it is an integer, it would wrap round."""
    return x


def _are_whole(*kinds: Any) -> bool:
    return all(isinstance(each, types.Integer | types.Boolean) for each in kinds)


# Numba picks one of the inner functions by the arguments' types. Their signatures must be the
# outer one's, annotations included.
@overload(product, jit_options={"forceinline": True})
def _product(a: Any, b: Any) -> Any:
    def of_integers(a: Any, b: Any) -> Any:
        bounded(1.0 * a * b)
        return a * b

    return of_integers if _are_whole(a, b) else product


@overload(power, jit_options={"forceinline": True})
def _power(a: Any, b: Any) -> Any:
    def of_integers(a: Any, b: Any) -> Any:
        if b < 0:
            raise ValueError
        bounded(math.pow(1.0 * a, 1.0 * b))
        return a**b

    def of_floats(a: Any, b: Any) -> Any:
        result = math.pow(1.0 * a, 1.0 * b)
        if not abs(result) < math.inf:
            raise ValueError
        return result

    return of_integers if _are_whole(a, b) else of_floats


@overload(unwrapped, jit_options={"forceinline": True})
def _unwrapped(x: Any) -> Any:
    def of_an_integer(x: Any) -> Any:
        return bounded(x)

    return of_an_integer if _are_whole(x) else unwrapped


def _with_a_finite_result(function: Callable[[Any], float]) -> Any:
    def checked(x: Any) -> float:
        result = function(x)
        if not abs(result) < math.inf:
            raise ValueError
        return result

    return _inlined(checked)


def _to_an_integer(function: Callable[[Any], int]) -> Any:
    def checked(x: Any) -> int:
        return function(bounded(1.0 * x))

    return _inlined(checked)


_MAY_FAIL = math.sqrt, math.exp, math.log, math.log1p, math.log10, math.sin, math.cos, math.tanh
_ROUND: Any = int, round, math.floor, math.ceil, math.trunc
_AS_THEY_ARE: Any = abs, bool, float, len, math.fabs, np.abs, np.ceil, np.floor

# What a call of one argument becomes, and a call of two or more that is folded from the left.
UNARY = {
    **{function: _with_a_finite_result(function) for function in _MAY_FAIL},
    **{function: _to_an_integer(function) for function in _ROUND},
    **{function: function for function in _AS_THEY_ARE},
}
FOLDED: dict[Any, Any] = {max: larger, min: smaller}
