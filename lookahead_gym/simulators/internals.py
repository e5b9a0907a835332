"""Every use of the private parts of CPython, NumPy and Gymnasium that lookahead needs.

`tests/base/test_internals.py` names one that has changed.
"""

import ctypes
import functools
import random
import struct
import sys
import sysconfig
from typing import Any

import gymnasium as gym
import numpy as np

_TWISTER_BYTES = 625 * 4  # its words and its position
_PCG_BYTES = 32  # its state and its increment
_IS_CPYTHON = sys.implementation.name == "cpython"


def steps_left(limit: gym.wrappers.TimeLimit) -> int:
    return limit._max_episode_steps - (limit._elapsed_steps or 0)


def bit_generator(generator: np.random.RandomState) -> np.random.BitGenerator:
    return generator._bit_generator


def _place_of_stored_normal() -> int | None:
    """Where in a `RandomState` there is a flag, and then the normal draw that it has in store."""
    if not _IS_CPYTHON:
        return None
    sample = np.random.RandomState(0)
    sample.standard_normal()
    *_, normal = sample.get_state()
    memory = ctypes.string_at(id(sample), np.random.RandomState.__basicsize__)
    place = memory.find(_STORED_NORMAL.pack(1, normal))
    return place if place > 0 else None


_STORED_NORMAL = struct.Struct("id")
_NORMAL_PLACE = _place_of_stored_normal()


def twister_memory(generator: np.random.RandomState) -> tuple[Any, Any] | None:
    """The memory of its words and of its stored normal, or None if it is another algorithm.

    Their ``raw`` is read and written fifty times as quickly as `get_state` runs.
    """
    return _twister_memory(generator, generator._bit_generator)


@functools.lru_cache(maxsize=256)  # whose keys keep the memory alive
def _twister_memory(generator: np.random.RandomState, bits: np.random.BitGenerator) -> Any:
    if type(bits) is not np.random.MT19937 or _NORMAL_PLACE is None:
        return None
    words = (ctypes.c_char * _TWISTER_BYTES).from_address(bits.ctypes.state_address)
    normal = (ctypes.c_char * _STORED_NORMAL.size).from_address(id(generator) + _NORMAL_PLACE)
    return words, normal


@functools.lru_cache(maxsize=256)
def pcg_memory(bits: np.random.PCG64) -> Any:
    """The memory of all that its ``state`` has, or None if that is not laid out as expected.

    Its ``raw`` is written ten times as quickly as ``state``.
    """
    if _PCG_PLACE is None:
        return None
    start, size = _PCG_PLACE
    memory: Any = (ctypes.c_char * size).from_address(id(bits) + start)
    memory.owner = bits  # which keeps it alive
    return memory


def _place_of_pcg_state() -> tuple[int, int] | None:
    """Where in a `PCG64` there are a pointer to its words, half a stored draw, and those words."""
    if not _IS_CPYTHON:
        return None
    sample = np.random.PCG64(0)
    start = sample.ctypes.state_address
    words = ctypes.c_void_p.from_address(start).value or 0
    end = words + _PCG_BYTES
    if (
        id(sample) < start < words < start + _PCG_BYTES
        and end <= id(sample) + type(sample).__basicsize__
    ):
        return start - id(sample), end - start
    return None


_PCG_PLACE = _place_of_pcg_state()


def words_of_random() -> Any:
    """The memory in which the generator of the module `random` has its state, but for `gauss`.

    Its ``raw`` is read and written fifty times as quickly as `random.getstate` runs.
    """
    generator = random.random.__self__  # type: ignore[attr-defined]
    if not _IS_CPYTHON:
        return _ByPublicMethods()
    size = random.Random.__base__.__basicsize__ - object.__basicsize__  # type: ignore[union-attr]
    return (ctypes.c_char * size).from_address(id(generator) + object.__basicsize__)


class _ByPublicMethods:
    raw = property(lambda _: random.getstate(), lambda _, state: random.setstate(state))


class _SetHeader(ctypes.Structure):
    """The start of CPython's `PySetObject`."""

    _fields_ = (
        ("head", ctypes.c_char * object.__basicsize__),
        ("fill", ctypes.c_ssize_t),
        ("used", ctypes.c_ssize_t),
        ("mask", ctypes.c_ssize_t),
        ("table", ctypes.c_void_p),
        ("hash", ctypes.c_ssize_t),
        ("finger", ctypes.c_ssize_t),
        ("small_table", ctypes.c_void_p * 16),
    )


_SLOT_BYTES = 2 * ctypes.sizeof(ctypes.c_void_p)  # a key and its hash
_SMALL_MASK = 7


def knows_sets() -> bool:
    """Whether this interpreter lays out a set as `_SetHeader` says."""
    if not _IS_CPYTHON or sysconfig.get_config_var("Py_GIL_DISABLED"):
        return False
    sample = {0, 1, 2}
    sample.pop()
    header = _SetHeader.from_address(id(sample))
    found = header.fill, header.used, header.mask, header.table, header.finger
    return found == (3, 2, _SMALL_MASK, ctypes.addressof(header.small_table), 1)


_KNOWS_SETS = knows_sets()
if _KNOWS_SETS:
    _allocate = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_size_t)(
        ("PyMem_Malloc", ctypes.pythonapi)
    )
    _free = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyMem_Free", ctypes.pythonapi))


def copy_in_order(items: Any, copies: list[Any] | None = None) -> Any:
    """A copy of a set that iterates as the set does, now and after the same changes to both.

    That order depends on the set's past, which `set.copy` forgets. So the copy, which already owns
    a reference to each item, is given the original's hash table byte for byte.

    Args:
        items: A set, or with `copies` a frozen one too.
        copies: What the copy holds in place of each item. Where their hashes differ, so may the
            order.
    """
    new = items.copy() if copies is None else type(items)(copies)
    if not _KNOWS_SETS or len(new) != len(items):
        return new
    if copies is not None and list(map(hash, copies)) != list(map(hash, items)):
        return new
    source = _SetHeader.from_address(id(items))
    target = _SetHeader.from_address(id(new))
    size = (source.mask + 1) * _SLOT_BYTES
    if target.mask != source.mask:
        small_table = ctypes.addressof(target.small_table)
        table = small_table if source.mask == _SMALL_MASK else _allocate(size)
        if not table:
            raise MemoryError
        if target.table != small_table:
            _free(target.table)
        target.table = table
        target.mask = source.mask
    ctypes.memmove(target.table, source.table, size)
    if copies is not None:
        places = dict(zip(map(id, items), map(id, copies), strict=True))
        words = (ctypes.c_size_t * (2 * (source.mask + 1))).from_address(target.table)
        words[::2] = [places.get(each, each) for each in words[::2]]
    target.fill = source.fill
    target.finger = source.finger
    return new
