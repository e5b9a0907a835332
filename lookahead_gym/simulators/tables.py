"""Sharing an environment's large constant tables between its copies.

The copies share a frozen duplicate, and never the environment's own table. One that tries to change
it gets an error, after which nothing is shared.
"""

from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

_FEWEST_BYTES = 4096  # of an array that is worth sharing
_FEWEST_ITEMS = 16  # of a dict or a list
_SCALARS = int, float, str, type(None), np.number, np.bool_


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise TypeError("this table is shared between copies of the environment")


class FrozenList(list):
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)  # so that the environment's own copy of it may be changed


class FrozenDict(dict):
    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class SharedTables:
    """Frozen duplicates of those tables of an unwrapped environment that have not changed."""

    def __init__(self, env: Any) -> None:
        self._frozen = {
            name: _frozen(value) for name, value in vars(env).items() if _is_table(value)
        }

    def __bool__(self) -> bool:
        return bool(self._frozen)

    def drop_changed(self, env: Any) -> None:
        """Stop sharing the tables that `env` has changed since they were frozen."""
        now = vars(env)
        self._frozen = {
            name: each for name, each in self._frozen.items() if _are_equal(each, now.get(name))
        }

    def clear(self) -> None:
        self._frozen = {}

    def stand_ins(self, env: Any) -> Iterator[tuple[Any, Any]]:
        """Each shared table of `env`, with its frozen duplicate. A reset may have changed it."""
        for name, frozen in self._frozen.items():
            table = vars(env).get(name)
            if not _are_equal(frozen, table):
                if not _is_table(table):
                    continue
                frozen = self._frozen[name] = _frozen(table)
            yield table, frozen


def _is_table(value: Any) -> bool:
    if type(value) is np.ndarray:
        return value.nbytes >= _FEWEST_BYTES and not value.dtype.hasobject and value.base is None
    return type(value) in (dict, list) and len(value) >= _FEWEST_ITEMS and _is_plain(value)


def _is_plain(value: Any, is_hashable: bool = False) -> bool:
    """Whether it is made of dicts, lists and tuples of numbers, with nothing mutable in a tuple."""
    if type(value) is tuple:
        return all(_is_plain(each, is_hashable=True) for each in value)
    if type(value) in (dict, list) and not is_hashable:
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, _SCALARS)


def _frozen(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.copy(order="K")
        value.flags.writeable = False
        return value
    if isinstance(value, dict):
        return FrozenDict({key: _frozen(each) for key, each in value.items()})
    return FrozenList(map(_frozen, value)) if isinstance(value, list) else value


def _are_equal(frozen: Any, table: Any) -> bool:
    if isinstance(frozen, np.ndarray):
        is_alike = type(table) is np.ndarray and table.dtype == frozen.dtype
        return is_alike and np.array_equal(frozen, table, equal_nan=frozen.dtype.kind == "f")
    try:
        return type(table) in (dict, list) and frozen == table
    except ValueError:  # it now holds arrays
        return False
