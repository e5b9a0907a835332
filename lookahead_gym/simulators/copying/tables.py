"""Sharing an environment's large tables between its copies.

A copy reads the real environment's own table, through a stand-in that cannot write. One that tries
to gets an error, and the table is copied from then on.
"""

import copy
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from lookahead_gym.simulators.parts import is_immutable, per_class

FEWEST_ITEMS = 16  # of a container that is looked at
# A table's weight is about the time that copying it takes, in items of a list.
_BYTES_OF_AN_ITEM = 1024
_LIGHTEST = 64  # less would save no time
_FRAME_WEIGHT = 100
_MOST_COLUMNS = 1000  # that are remembered


class NotATableError(TypeError):
    """A container holds something that no stand-in can keep from changing."""


class _SharedTable(NamedTuple):
    weight: int
    members: dict[int, tuple[Any, Any]]  # by its id, each thing in it, and that thing's stand-in


class SharedTables:
    """The tables that the copies of one environment share."""

    def __init__(self, lightest: int = _LIGHTEST) -> None:
        self.lightest = lightest
        self.members: dict[int, tuple[Any, Any]] = {}
        self.has_grown = False
        self._tables: dict[int, _SharedTable] = {}
        self._met: set[int] = set()
        self._lent_frames: list[tuple[Any, Any]] = []
        # By where its data is, each column of objects that holds only values. While it is kept
        # here, a write to the frame moves that data.
        self._plain_columns: dict[Any, Any] = {}

    def stand_in(self, value: Any) -> Any:
        """The stand-in for something in the real environment, or None if it is to be copied."""
        if id(value) not in self.members:
            members: dict[int, tuple[Any, Any]] = {}
            try:
                weight = self._add(value, members)
            except (NotATableError, RecursionError):
                return None
            if type(value) not in (list, dict, tuple):
                weight = max(weight, _bytes_in(value) // _BYTES_OF_AN_ITEM)
            if weight <= self.lightest:
                return None
            self._tables[id(value)] = _SharedTable(weight, members)
            self.members.update(members)
            self.has_grown = True
        self._met.add(id(value))
        return self.members[id(value)][1]

    def drop_unmet(self) -> None:
        """Forget the tables that `stand_in` was not asked about since the last call."""
        self._drop([key for key in self._tables if key not in self._met])
        self._met = set()
        self.has_grown = False

    def share_less(self) -> bool:
        """Copy the lightest table from now on, if there is one.

        Nothing tells which table a step has tried to write to. Going by weight, a constant table is
        copied only if a changing one costs about as much.
        """
        if not self._tables:
            return False
        self.lightest = 2 * min(each.weight for each in self._tables.values())
        self._drop(list(self._tables))
        return True

    def check_frames(self) -> None:
        """Raise an error if a frame from inside a table was written to since the last call."""
        lent = self._lent_frames
        if lent:
            self._lent_frames = []
            if any(_buffers(frame) != before for frame, before in lent):
                _refuse()

    def holds_objects(self, frame: Any) -> bool:
        """Whether a frame has a cell that can change, which its shallow copy would share."""
        for column in object_columns(frame):
            place = repr(column.to_numpy().__array_interface__)
            if place not in self._plain_columns:
                if not are_immutable(column.to_numpy(), keys=True):
                    return True
                if len(self._plain_columns) == _MOST_COLUMNS:
                    self._plain_columns.clear()
                self._plain_columns[place] = column.copy(deep=False)
        return False

    def read_only(self, value: Any) -> Any:
        """The stand-in for an item of a table."""
        kind = type(value)
        if kind in (list, dict) and (found := self.members.get(id(value))):  # kept fast
            return found[1]
        if is_immutable(kind):
            return value
        if is_frame(kind):
            if self.holds_objects(value):
                _refuse()
            frame = value.copy(deep=False)
            self._lent_frames.append((frame, _buffers(frame)))
            return frame
        found = self.members.get(id(value))
        if found is None:  # the real environment has added it since
            members: dict[int, tuple[Any, Any]] = {}
            self._add(value, members)
            found = members[id(value)]
        return found[1]

    def _drop(self, keys: list[int]) -> None:
        for key in keys:
            for member in self._tables.pop(key).members:
                if not any(member in other.members for other in self._tables.values()):
                    self.members.pop(member, None)

    def _add(self, value: Any, members: dict[int, tuple[Any, Any]]) -> int:
        """Add stand-ins for `value` and all that it holds to `members`, and return its weight."""
        kind = type(value)
        if is_immutable(kind) or id(value) in members:
            return 1
        if is_frame(kind):
            members[id(value)] = value, value
            for column in _columns(value):
                if isinstance(column.dtype, np.dtype) and not column.dtype.hasobject:
                    self._add(column.to_numpy(), members)
            return _FRAME_WEIGHT
        if kind in ARRAYS:
            if value.dtype.hasobject and not are_immutable(value.flat):
                raise NotATableError
            for array in (value, base_of(value)):
                members[id(array)] = array, read_only_view(array)
            if value.dtype.hasobject:
                return value.size
            return 1 + min(value.nbytes // _BYTES_OF_AN_ITEM, _LIGHTEST - 1)
        is_a_tuple = issubclass(kind, tuple) and not kind.__dictoffset__
        if not (is_a_tuple or kind is list or (kind is dict and are_immutable(value, keys=True))):
            raise NotATableError("a table that the branches share holds an object")
        items = value.values() if kind is dict else value
        is_flat = are_immutable(items)
        weight = len(value) if is_flat else sum(self._add(each, members) for each in items)
        if not is_flat and kind is list:  # its items may be tuples that stand for themselves
            is_flat = all(type(each) is tuple and members[id(each)][1] is each for each in items)
        if kind is dict:
            stand_in: Any = ReadOnlyDict(value, self)
        elif kind is list:
            stand_in = ReadOnlyList(value, None if is_flat else self)
        else:
            stand_in = value if is_flat else _tuple_of_stand_ins(value, members)
            members[id(stand_in)] = stand_in, stand_in
        members[id(value)] = value, stand_in
        return 1 + weight


def _refuse(*_: Any) -> NoReturn:
    raise TypeError("this table is shared between copies of the environment")


class _ReadOnly:
    """It is no subclass of what it stands for, since `heapq` would write to that unseen."""

    __slots__ = ("_items", "_tables")
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, items: Any, tables: SharedTables | None) -> None:
        self._items = items
        self._tables: Any = tables

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # for isinstance
        return type(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __contains__(self, item: object) -> bool:
        return item in self._items

    def __eq__(self, other: object) -> bool:
        return self._items == other

    def __repr__(self) -> str:
        return repr(self._items)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return copy.deepcopy(self._items, memo)

    def __reduce_ex__(self, _: object) -> tuple[Any, ...]:
        return type(self._items), (self.copy(),)  # type: ignore[attr-defined]


class ReadOnlyList(_ReadOnly, Sequence[Any]):
    """Without `tables`, its items are immutable."""

    __slots__ = ()
    __iadd__ = _refuse  # or Python would fall back on `__add__`

    def __getitem__(self, index: Any) -> Any:
        found = self._items[index]
        if self._tables is None:
            return found
        if type(index) is slice:
            return list(map(self._tables.read_only, found))
        return self._tables.read_only(found)

    def __iter__(self) -> Iterator[Any]:
        if self._tables is None:
            return iter(self._items)
        return map(self._tables.read_only, self._items)

    def __add__(self, other: list[Any]) -> list[Any]:
        return self.copy() + other

    def copy(self) -> list[Any]:
        return self[:]


class ReadOnlyDict(_ReadOnly, Mapping[Any, Any]):
    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        return self._tables.read_only(self._items[key])

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def copy(self) -> dict[Any, Any]:
        return dict(self.items())


ARRAYS = np.ndarray, np.memmap, np.recarray


def base_of(array: np.ndarray) -> np.ndarray:
    """The last array in the chain of those that `array` is a view of."""
    link = array.base
    while link is not None:
        if isinstance(link, np.ndarray):
            array = link
        link = getattr(link, "base", None)  # as_strided puts an object of its own between them
    return array


def read_only_view(array: np.ndarray) -> np.ndarray:
    if not array.flags.writeable:
        return array
    view = array.view()
    view.flags.writeable = False
    return view


def is_light(array: np.ndarray) -> bool:
    return array.nbytes <= _LIGHTEST * _BYTES_OF_AN_ITEM and not array.dtype.hasobject


@per_class
def is_of_pandas(kind: type) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and kind in (pandas.DataFrame, pandas.Series)


@per_class
def is_frame(kind: type) -> bool:
    """Whether it is pandas' frame or series, and a shallow copy of one is copied when written."""
    return is_of_pandas(kind) and int(sys.modules["pandas"].__version__.partition(".")[0]) >= 3


def are_immutable(items: Any, keys: bool = False) -> bool:
    kinds = set(map(type, items))
    if keys and tuple in kinds:
        inside = (each for key in items if type(key) is tuple for each in key)
        return all(map(is_immutable, kinds - {tuple})) and are_immutable(list(inside), keys)
    return all(map(is_immutable, kinds))


def _tuple_of_stand_ins(value: Any, members: dict[int, tuple[Any, Any]]) -> Any:
    if any(is_frame(type(each)) for each in value):
        raise NotATableError
    items = [each if is_immutable(type(each)) else members[id(each)][1] for each in value]
    if all(new is old for new, old in zip(items, value, strict=True)):
        return value
    return tuple.__new__(type(value), items)


def _bytes_in(value: Any) -> int:
    return value.nbytes if type(value) in ARRAYS else 8 * value.size


def object_columns(frame: Any) -> list[Any]:
    if frame.ndim == 1:
        return [frame] if frame.dtype == object else []
    return [
        frame.iloc[:, i] for i, dtype in enumerate(frame.dtypes.array) if dtype == np.dtype("O")
    ]


def _columns(frame: Any) -> list[Any]:
    return [frame] if frame.ndim == 1 else [column for _, column in frame.items()]


def _buffers(frame: Any) -> list[Any]:
    """Where a frame keeps its labels and its data. A write to a shallow copy moves one of them."""
    found: list[Any] = list(map(id, frame.axes))
    for column in _columns(frame):
        if isinstance(column.dtype, np.dtype):
            found.append(column.to_numpy().__array_interface__["data"][0])
        else:
            found.append(id(column.array))
    return found
