"""Giving each reset and each step its own random stream, which all branches share."""

import functools
import hashlib
import inspect
import random
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

GENERATORS = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random
# The generators behind np.random.rand and random.random.
GLOBALS: tuple[Any, Any] = np.random.random.__self__, random.random.__self__  # type: ignore[attr-defined]
_CALLS_A_GLOBAL = re.compile(
    r"\b(np|numpy)\.random\.(?!default_rng)[a-z]|^\s*(import|from) random\b|from numpy\.random\b",
    re.MULTILINE,
)

Rewind = Callable[[], None]


def stream(generators: Iterable[Any], *key: int) -> Rewind:
    """A function that sets the generators to the start of the stream that `key` names.

    Seeds are hashes of the key, so a step's draws do not depend on how many an earlier step used.
    """
    setters = []
    for number, generator in enumerate(generators):
        digest = hashlib.blake2b(repr((*key, number)).encode(), digest_size=32).digest()
        setters.append(_setter(generator, int.from_bytes(digest)))
    if len(setters) == 1:
        return setters[0]

    def rewind() -> None:
        for setter in setters:
            setter()

    return rewind


def _setter(generator: Any, seed: int) -> Rewind:
    if isinstance(generator, random.Random):
        return functools.partial(generator.seed, seed)
    if isinstance(generator, np.random.RandomState):
        bits = generator._bit_generator
        if type(bits) is np.random.MT19937:  # thirty times as quick as setting its state
            return functools.partial(generator.seed, seed % 2**32)
        return functools.partial(generator.set_state, dict(type(bits)(seed).state))
    bits = getattr(generator, "bit_generator", generator)
    if type(bits) is np.random.PCG64:  # any state and any odd increment will do
        words = {"state": seed >> 128, "inc": seed % 2**128 | 1}
        state = {"bit_generator": "PCG64", "state": words, "has_uint32": 0, "uinteger": 0}
    else:
        state = type(bits)(seed).state
    return functools.partial(setattr, bits, "state", state)


def generators_of_spaces(spaces: Iterable[Any]) -> list[Any]:
    """The generators that these spaces and their parts sample from.

    An unseeded space would make its generator at its first sample, too late for it to follow the
    streams. So those spaces are given one now. They share it, since each one costs time to rewind.
    """
    pending = list(spaces)
    found = []
    for_the_unseeded = None
    while pending:
        space = pending.pop()
        if space._np_random is None:
            for_the_unseeded = for_the_unseeded or np.random.default_rng()
            space._np_random = for_the_unseeded
        found.append(space._np_random)
        parts = getattr(space, "spaces", ())
        pending += parts.values() if isinstance(parts, dict) else parts
    return found


def global_state() -> tuple[Any, Any]:
    return GLOBALS[0].get_state(legacy=False), GLOBALS[1].getstate()


def is_same_state(first: tuple[Any, Any], second: tuple[Any, Any]) -> bool:
    with np.printoptions(threshold=10**6):
        return repr(first) == repr(second)


@contextmanager
def globals_restored() -> Iterator[None]:
    """Leave the global generators as they were, for the user's other code."""
    of_numpy, of_python = global_state()
    try:
        yield
    finally:
        GLOBALS[0].set_state(of_numpy)
        GLOBALS[1].setstate(of_python)


@functools.cache
def may_use_globals(kind: Any) -> bool:
    """Whether a class's source mentions a global generator, which a trial run may never reach."""
    for each in kind.__mro__[:-1]:
        if each.__module__.partition(".")[0] not in ("gymnasium", "typing", "stable_baselines3"):
            try:
                if _CALLS_A_GLOBAL.search(inspect.getsource(inspect.getmodule(each) or each)):
                    return True
            except (OSError, TypeError):  # with no source to read, it may
                return True
    return False
