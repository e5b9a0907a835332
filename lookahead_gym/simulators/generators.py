"""Reading, setting and seeding the random generators of NumPy, Python and PyTorch."""

import copy
import functools
import pickle
import random
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from lookahead_gym.simulators import internals

_STANDARD = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random
# The generators behind np.random.rand and random.random.
GLOBALS: tuple[Any, Any] = np.random.random.__self__, random.random.__self__  # type: ignore[attr-defined]
_RANDOM_WORDS = internals.words_of_random()
_LOCK = threading.RLock()


def is_of_torch(kind: type) -> bool:
    """It does not import torch, for those who do not use it."""
    return kind is getattr(sys.modules.get("torch"), "Generator", None)


def is_generator_class(kind: type) -> bool:
    return issubclass(kind, _STANDARD) or is_of_torch(kind)


def is_generator(value: object) -> bool:
    """Whether it is a generator whose draws can be repeated."""
    kind = type(value)
    return is_generator_class(kind) and not issubclass(kind, random.SystemRandom)


def is_global(generator: object) -> bool:
    return generator is GLOBALS[0] or generator is GLOBALS[1]


def kind_of(generator: Any) -> tuple[type, type]:
    """Generators of one kind can take each other's states."""
    return type(generator), type(_bits(generator))


def state_of(generator: Any) -> Any:
    if isinstance(generator, np.random.RandomState):
        if memory := internals.twister_memory(generator):
            return memory[0].raw, memory[1].raw
        return generator.get_state(legacy=False)
    if isinstance(generator, random.Random):
        return generator.getstate()
    if is_of_torch(type(generator)):
        return generator.get_state().numpy().tobytes()
    bits = getattr(generator, "bit_generator", generator)
    return bits.state, _lineage(bits)


def set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.RandomState):
        if memory := internals.twister_memory(generator):
            memory[0].raw, memory[1].raw = state
        else:
            generator.set_state(state)
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    elif is_of_torch(type(generator)):
        generator.set_state(sys.modules["torch"].from_numpy(np.frombuffer(state, np.uint8).copy()))
    else:
        bits = getattr(generator, "bit_generator", generator)
        words, lineage = state
        if lineage is None or lineage == _lineage(bits):
            bits.state = words
        else:
            entropy, key, size, children = lineage
            sequence = np.random.SeedSequence(
                entropy, spawn_key=key, pool_size=size, n_children_spawned=children
            )
            bits.__setstate__((words, sequence))


def spawned(generator: Any) -> int:
    """The number of generators that `spawn` has given."""
    bits = getattr(generator, "bit_generator", generator)
    return getattr(getattr(bits, "seed_seq", None), "n_children_spawned", 0)


def new_generator(kind: tuple[type, type]) -> Any:
    own, bits = kind
    if is_of_torch(own):
        return own()
    return own(0) if own is bits else own(bits(0))


def copy_of(generator: Any) -> Any:
    # Each deep copy of PyTorch's drops a reference to None, until Python aborts.
    return generator.clone_state() if is_of_torch(type(generator)) else copy.deepcopy(generator)


def is_same_state(first: Any, second: Any) -> bool:
    try:
        return bool(first == second)
    except ValueError:  # they hold arrays
        return pickle.dumps(first) == pickle.dumps(second)


def seeder(generator: Any, seed: int) -> Callable[[], None]:
    """A function that puts the generator at the start of the stream of a 256-bit seed.

    Making it may do so too.
    """
    if isinstance(generator, random.Random):
        return functools.partial(generator.seed, seed)
    if is_of_torch(type(generator)):
        return functools.partial(generator.manual_seed, seed % 2**63)
    bits = _bits(generator)
    if isinstance(generator, np.random.RandomState):
        if type(bits) is np.random.MT19937:
            return functools.partial(generator.seed, seed % 2**32)
        return functools.partial(generator.set_state, dict(type(bits)(seed).state))
    if type(bits) is np.random.PCG64:  # any state and any odd increment will do
        words = {"state": seed >> 128, "inc": seed % 2**128 | 1}
        state: Any = {"bit_generator": "PCG64", "state": words, "has_uint32": 0, "uinteger": 0}
        if memory := internals.pcg_memory(bits):
            bits.state = state
            return functools.partial(setattr, memory, "raw", memory.raw)
    else:
        state = type(bits)(seed).state
    return functools.partial(setattr, bits, "state", state)


def state_of_globals() -> tuple[Any, ...]:
    return state_of(GLOBALS[0]), _RANDOM_WORDS.raw, GLOBALS[1].gauss_next


class GlobalsRestored:
    """A context that leaves the global generators as they were, for the user's other code.

    One thread is inside it at a time, since they all have the same generators.
    """

    def __enter__(self) -> None:
        _LOCK.acquire()
        self._states = state_of_globals()

    def __exit__(self, *_: object) -> None:
        try:
            of_numpy, _RANDOM_WORDS.raw, GLOBALS[1].gauss_next = self._states
            set_state(GLOBALS[0], of_numpy)
        finally:
            _LOCK.release()


def seed_globals(of_numpy: int, of_python: int) -> None:
    np.random.seed(of_numpy % 2**32)  # noqa: NPY002
    random.seed(of_python)


def _bits(generator: Any) -> Any:
    if isinstance(generator, np.random.RandomState):
        return internals.bit_generator(generator)
    return getattr(generator, "bit_generator", generator)


def _lineage(bits: np.random.BitGenerator) -> tuple[Any, ...] | None:
    """What decides the generators that `spawn` gives, which ``state`` leaves out."""
    sequence = bits.seed_seq
    if type(sequence) is not np.random.SeedSequence:
        return None
    entropy: Any = sequence.entropy
    if type(entropy) is not int:
        entropy = np.asarray(entropy).tolist()
    return entropy, sequence.spawn_key, sequence.pool_size, sequence.n_children_spawned
