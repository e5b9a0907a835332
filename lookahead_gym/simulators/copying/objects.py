"""How each kind of object is copied.

Closures are copied with what they refer to, a view of an array stays a view of its copy, and a set
keeps its order.
"""

import collections
import copy
import copyreg
import functools
import itertools
import operator
import threading
import types
import weakref
from collections.abc import Callable, Collection, Container
from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym.simulators import generators, internals, parts
from lookahead_gym.simulators.copying import loans, tables
from lookahead_gym.simulators.copying.constants import is_plain
from lookahead_gym.simulators.copying.left_out import LeftOut
from lookahead_gym.simulators.copying.loans import Loans
from lookahead_gym.simulators.copying.recycling import Recycler, is_recycled
from lookahead_gym.simulators.copying.tables import FEWEST_ITEMS, SharedTables
from lookahead_gym.simulators.parts import ONLY_FOR_REBUILDING
from lookahead_gym.simulators.recorders import file_writers, is_bypassed

_DEEPEST = 40  # objects within objects; deeper ones wait, to stay under Python's recursion limit
_FEW = 8  # attributes; an object with more seldom holds only values
_new = object.__new__
_set_attribute = object.__setattr__
_LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}

_shared_types: set[type] = {object, LeftOut, tables.ReadOnlyList, tables.ReadOnlyDict}
_shared_by_branches = set(_shared_types)  # with the spaces
_methods: dict[type, Callable[[Any, int, "Memo"], Any]] = {}


class Memo(dict[int, Any]):
    """Each copy by the id of its original, as for `copy.deepcopy`, and how this copy is made.

    Attributes:
        constants: The ids of the objects that are borrowed.
        loans: What the copy has borrowed.
        source_loans: What the original has borrowed.
        tables: The tables that a branch shares. Any other copy has None, and its own generators
            and spaces too.
        finds_tables: Whether the original is the real environment, whose tables may be shared.
        is_of_a_branch: Whether the original is a branch.
        spaces: The spaces that a branch has met, and shares.
        needed: The classes, of those that are not plain, that are copied. None stands for all.
        uses: The list in which the parts that are left out note their use.
        has_left_out: Whether there are any.
        is_played: Whether the copy is played as a real environment, and so records and renders.
        recycler: What has the last copy's parts, if that copy is void.
    """

    constants: Container[int] = ()
    loans: Loans
    source_loans: Loans
    tables: SharedTables | None = None
    finds_tables = False
    is_of_a_branch = False
    spaces: list[gym.Space] | None = None
    needed: Container[type] | None = None
    uses: list[LeftOut]
    has_left_out = False
    is_played = False
    recycler: Recycler | None = None
    depth = 0
    waiting: tuple[tuple[Any, Any], ...] = ()


def whole_copy(value: Any, memo: Memo) -> Any:
    """A copy of `value`. An object whose id is in `memo` is replaced by its entry there."""
    new = _copied(value, memo)
    if len(memo.source_loans) > len(memo.loans):  # it has let go of something
        for key in memo.source_loans.keys() - memo.loans.keys():
            if key in memo.constants:  # it may come upon that again
                _copied(memo.source_loans[key][0], memo)
            else:
                del memo.source_loans[key]
    while waiting := memo.waiting:
        memo.waiting = ()
        for attributes, target in waiting:
            _fill(attributes, target, memo)
    return new


def _copied(value: Any, memo: Memo) -> Any:
    kind = type(value)
    if kind in _shared_types:
        return value
    key = id(value)
    if key in memo:
        return memo[key]
    return (_methods.get(kind) or _method_of(kind))(value, key, memo)


def _method_of(kind: type) -> Callable[[Any, int, Memo], Any]:
    return _methods.setdefault(kind, _method_for(kind))


def _method_for(kind: type) -> Callable[[Any, int, Memo], Any]:
    if kind in _BUILT_IN:
        return _BUILT_IN[kind]
    if parts.is_immutable(kind):
        _shared_types.add(kind)
        _shared_by_branches.add(kind)
        return lambda value, *_: value
    if kind in _LOCKS:
        return lambda _, key, memo: memo.setdefault(key, _LOCKS[kind]())
    if issubclass(kind, tuple) and not kind.__dictoffset__ and hasattr(kind, "_make"):
        return _tuple
    if generators.is_generator_class(kind):
        return _generator
    if issubclass(kind, gym.Space):
        _shared_by_branches.add(kind)
        return _space
    if tables.is_frame(kind):
        return _frame
    if tables.is_of_pandas(kind):
        return _whole_frame
    if issubclass(kind, gym.Env):
        method = _plain_object if is_plain(kind) else _by_its_protocol
        if is_bypassed(kind):
            return functools.partial(_recorder, method)
        return method if issubclass(kind, gym.Wrapper) else functools.partial(_environment, method)
    return _plain_object if is_plain(kind) else _other_object


def _recorder(method: Callable[..., Any], wrapper: Any, key: int, memo: Memo) -> Any:
    if not memo.is_played:
        return _copied(wrapper.env, memo)
    memo.update(dict.fromkeys(map(id, file_writers(wrapper))))
    return method(wrapper, key, memo)


def _environment(method: Callable[..., Any], env: Any, key: int, memo: Memo) -> Any:
    new = method(env, key, memo)
    if not (memo.is_of_a_branch or memo.is_played) and new.__dict__.get("render_mode") == "human":
        new.render_mode = None
    return new


def _plain_object(value: Any, key: int, memo: Memo) -> Any:
    if key in memo.constants:
        new = memo[key] = value
        attributes = _lent_state(value, key, memo)
        target: Any = dict(attributes)
        memo.loans[key] = value, target
    else:
        kind, has_slots = _class_of_copy(type(value))
        new = memo[key] = _new(kind)
        if has_slots:
            attributes = parts.attributes_of(value)
            parts.set_attributes(new, attributes)
            target = _Slots(new)
        else:
            attributes = value.__dict__
            target = attributes.copy()
            _set_attribute(new, "__dict__", target)
    if len(attributes) < _FEW and _shared_types.issuperset(map(type, attributes.values())):
        return new
    if memo.depth < _DEEPEST:
        memo.depth += 1
        _fill(attributes, target, memo)
        memo.depth -= 1
    else:
        memo.waiting += ((attributes, target),)
    return new


def _fill(attributes: dict[str, Any], target: Any, memo: Memo) -> None:
    """Most of a copy's time is spent here, so the commonest cases do without a call."""
    shared_types = _shared_by_branches if memo.is_of_a_branch else _shared_types
    for name, each in attributes.items():
        kind = type(each)
        if kind in shared_types:
            continue
        if kind is tuple and len(each) < FEWEST_ITEMS and shared_types.issuperset(map(type, each)):
            continue
        if name not in ONLY_FOR_REBUILDING:
            key = id(each)
            if key in memo:
                target[name] = memo[key]
            else:
                target[name] = (_methods.get(kind) or _method_of(kind))(each, key, memo)


class _Slots:
    """Sets an object's attributes as if they were a dict's items."""

    def __init__(self, owner: Any) -> None:
        self._owner = owner

    def __setitem__(self, name: str, value: Any) -> None:
        object.__setattr__(self._owner, name, value)


@parts.per_class
def _class_of_copy(kind: type) -> tuple[type, bool]:
    """That class, and whether it has slots. A copy's end must not close what the original uses."""
    has_slots = bool(parts.slots_of(kind)) or not kind.__dictoffset__
    if getattr(kind, "__del__", _leave_open) is not _leave_open:
        members = {"__del__": _leave_open, "__slots__": (), "__module__": kind.__module__}
        members["__reduce_ex__"] = lambda self, _: (object.__new__, (kind,), self.__getstate__())
        kind = type(kind)(kind.__name__, (kind,), members)
        _methods[kind] = _plain_object
    return kind, has_slots


def _leave_open(_: Any) -> None:
    pass


def _lent_state(value: Any, key: int, memo: Memo) -> Any:
    """The original's state of a borrowed object. Once a copy is stepped, the object's is not."""
    if key not in memo.source_loans:
        memo.source_loans[key] = value, loans.state_of(value)
    return memo.source_loans[key][1]


def _shared_table(value: Any, key: int, memo: Memo) -> Any:
    """A stand-in for a container of the real environment, if it is a table or is inside one."""
    assert memo.tables is not None
    if len(value) >= FEWEST_ITEMS or key in memo.tables.members:
        return memo.tables.stand_in(value)
    return None


def _list(value: list[Any], key: int, memo: Memo) -> Any:
    if memo.finds_tables and (stand_in := _shared_table(value, key, memo)) is not None:
        return stand_in
    new = memo[key] = value.copy()
    if not (_shared_types.issuperset(map(type, value)) or _never_change(value)):
        new[:] = [each if type(each) in _shared_types else _copied(each, memo) for each in value]
    return new


def _never_change(items: Collection[Any]) -> bool:
    """Whether they are all values, or all tuples of values. It runs at the speed of C."""
    kinds = set(map(type, items))
    if kinds == {tuple}:
        return _shared_types.issuperset(map(type, itertools.chain.from_iterable(items)))
    return kinds <= _shared_types


def _dict(value: dict[Any, Any], key: int, memo: Memo) -> Any:
    if memo.finds_tables and (stand_in := _shared_table(value, key, memo)) is not None:
        return stand_in
    if _never_change(value) and _never_change(value.values()):
        return memo.setdefault(key, value.copy())
    new = memo[key] = {}
    for name, each in value.items():
        new[_copied(name, memo)] = each if type(each) in _shared_types else _copied(each, memo)
    return new


def _tuple(value: tuple[Any, ...], key: int, memo: Memo) -> Any:
    if memo.tables is not None and len(value) >= FEWEST_ITEMS:
        if memo.finds_tables and (stand_in := memo.tables.stand_in(value)) is not None:
            return stand_in
        if key in memo.tables.members:
            return memo.tables.members[key][1]
    if _shared_types.issuperset(map(type, value)):
        return value
    items = [_copied(each, memo) for each in value]
    if all(map(operator.is_, items, value)):
        return value
    return memo.setdefault(key, tuple.__new__(type(value), items))


def _deque(value: collections.deque[Any], key: int, memo: Memo) -> Any:
    new = memo[key] = collections.deque(maxlen=value.maxlen)
    new += value if _never_change(value) else [_copied(each, memo) for each in value]
    return new


def _set(value: set[Any] | frozenset[Any], key: int, memo: Memo) -> Any:
    if not _never_change(value):
        items = [_copied(each, memo) for each in value]
        if not all(map(operator.is_, items, value)):
            return memo.setdefault(key, internals.copy_in_order(value, items))
    if isinstance(value, frozenset):
        return value
    return memo.setdefault(key, internals.copy_in_order(value))


def _array(array: np.ndarray, key: int, memo: Memo) -> np.ndarray:
    is_ordinary = array.base is None and array.flags.writeable and not array.dtype.hasobject
    if is_ordinary and memo.is_of_a_branch:
        return memo.setdefault(key, array.copy("K"))  # the usual case, kept fast
    base = tables.base_of(array)
    if memo.tables is not None and (memo.finds_tables or not array.flags.writeable):
        is_shared = id(base) in memo.tables.members
        if memo.finds_tables and (is_shared or not tables.is_light(base)):
            is_shared = memo.tables.stand_in(base) is not None
        if is_shared:
            return memo.setdefault(key, tables.read_only_view(array))
    if array.dtype == object:
        new = memo[key] = np.empty_like(array)
        for index, each in np.ndenumerate(array):
            new[index] = _copied(each, memo)
    elif array.dtype.hasobject:
        new = copy.deepcopy(array, memo)
    elif not (base.flags.writeable or array.flags.writeable) and base.base is None:
        return array
    elif base is not array and base.flags.forc and array.size and type(array) is np.ndarray:
        new = _view_like(array, base, _copied(base, memo))
    else:
        new = array.copy(order="K")
    memo[key] = new
    return new


def _record(record: Any, key: int, memo: Memo) -> Any:
    """A row of a structured array, which is a view of it."""
    if not isinstance(record.base, np.ndarray) or record.dtype.hasobject:
        return memo.setdefault(key, copy.deepcopy(record, memo))
    base = tables.base_of(record.base)
    new_base = _copied(base, memo)
    offset = record.__array_interface__["data"][0] - base.__array_interface__["data"][0]
    return memo.setdefault(key, np.ndarray((), record.dtype, new_base.ravel("K"), offset)[()])


def _view_like(view: np.ndarray, base: np.ndarray, new_base: np.ndarray) -> np.ndarray:
    offset = 0
    if view.nbytes != base.nbytes or not view.flags.forc:  # finding an address is slow
        offset = view.__array_interface__["data"][0] - base.__array_interface__["data"][0]
    return np.ndarray(view.shape, view.dtype, new_base.ravel("K"), offset, view.strides)


def _frame(frame: Any, key: int, memo: Memo) -> Any:
    if memo.finds_tables and memo.tables is not None:
        memo.tables.stand_in(frame)  # so that views of its columns are shared too
    if not (memo.tables or SharedTables()).holds_objects(frame):
        return memo.setdefault(key, frame.copy(deep=False))
    return _whole_frame(frame, key, memo)


def _whole_frame(frame: Any, key: int, memo: Memo) -> Any:
    new = memo[key] = frame.copy()  # which still shares its cells
    for column in tables.object_columns(new):
        cells = column.to_numpy()
        cells.flags.writeable = True
        for row, cell in enumerate(cells):
            cells[row] = _copied(cell, memo)
    return new


def _generator(generator: Any, key: int, memo: Memo) -> Any:
    if not generators.is_generator(generator):
        return _left_out(generator, key, memo, "its draws cannot be repeated")
    if generators.is_global(generator):
        return generator
    if memo.tables is None:
        return memo.setdefault(key, generators.copy_of(generator))
    memo.loans[key] = generator, _lent_state(generator, key, memo)
    return memo.setdefault(key, generator)


def _space(space: gym.Space, key: int, memo: Memo) -> Any:
    if memo.tables is None:
        return copy.deepcopy(space, memo)
    if memo.spaces is not None:
        memo.spaces.append(space)
    return space


def _function(function: Any, key: int, memo: Memo) -> Any:
    is_named_in_a_module = "<" not in function.__qualname__
    has_state = function.__closure__ or function.__defaults__ or function.__kwdefaults__
    if not has_state or (is_named_in_a_module and not function.__closure__):
        return function
    # Several functions may share a cell, and a cell may hold its own function. So the new cells
    # start empty, and are filled once the new function is in the memo.
    cells = function.__closure__ or ()
    unfilled = [cell for cell in cells if id(cell) not in memo]
    memo.update({id(cell): types.CellType() for cell in unfilled})
    closure = tuple(memo[id(cell)] for cell in cells)
    new = memo[key] = types.FunctionType(
        function.__code__, function.__globals__, function.__name__, None, closure
    )
    new.__qualname__ = function.__qualname__
    new.__defaults__ = _copied(function.__defaults__, memo)
    new.__kwdefaults__ = _copied(function.__kwdefaults__, memo)
    _fill(function.__dict__, new.__dict__, memo)
    new.__dict__ = function.__dict__ | new.__dict__
    for cell in unfilled:
        try:
            contents = cell.cell_contents
        except ValueError:  # it is empty
            continue
        memo[id(cell)].cell_contents = _copied(contents, memo)
    return new


def _method(method: Any, _: int, memo: Memo) -> Any:
    owner = _copied(method.__self__, memo)
    if owner is method.__self__:
        return method
    if type(method) is types.MethodType:
        return types.MethodType(method.__func__, owner)
    if type(owner) is LeftOut:
        return owner
    return getattr(owner, method.__name__)


def _cached_function(function: Any, key: int, memo: Memo) -> Any:
    """That of a method or a closure must read the copy's state, and starts with an empty cache."""
    inner = _copied(function.__wrapped__, memo)
    if inner is function.__wrapped__:
        return function
    return memo.setdefault(key, functools.lru_cache(**function.cache_parameters())(inner))


def _weak_reference(reference: weakref.ref[Any], _: int, memo: Memo) -> Any:
    target = reference()
    return reference if target is None else weakref.ref(_copied(target, memo))


def _weak_proxy(proxy: Any, _: int, memo: Memo) -> Any:
    try:
        target = proxy.__reduce_ex__.__self__
    except ReferenceError:
        return proxy
    return weakref.proxy(_copied(target, memo))


def _other_object(value: Any, key: int, memo: Memo) -> Any:
    """One that has parts in C, or its own way to be copied."""
    kind = type(value)
    if memo.needed is not None and kind not in memo.needed:
        return _left_out(value, key, memo, None)
    # A compiled function must be pure, and a copy would be compiled again.
    if callable(value) and hasattr(value, "__wrapped__"):
        return value
    if memo.recycler and is_recycled(kind):
        anew = functools.partial(_by_its_protocol, value, key, memo)
        memo[key] = memo.recycler.copy_of(value, lambda part: _copied(part, memo), anew)
        return memo[key]
    uses = len(memo.uses)
    try:
        return _by_its_protocol(value, key, memo)
    except Exception as error:
        if len(memo.uses) > uses and memo.needed is not None:
            raise  # it needs a part that was left out
        return _left_out(value, key, memo, str(error))


def _left_out(value: Any, key: int, memo: Memo, cause: str | None) -> LeftOut:
    part = memo[key] = LeftOut(type(value), cause, memo.uses)
    memo.has_left_out = True
    return part


def _by_its_protocol(value: Any, key: int, memo: Memo) -> Any:
    """Copy by `__deepcopy__`, or else as pickle would."""
    kind = type(value)
    if hasattr(kind, "__deepcopy__"):
        memo[key] = value.__deepcopy__(memo)
        return memo[key]
    reducer: Any = copyreg.dispatch_table.get(kind)
    try:
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except TypeError:
        is_all_in_c = not (kind.__dictoffset__ or parts.slots_of(kind))
        if is_all_in_c and hasattr(kind, "__copy__"):  # as pygame's surfaces are
            return memo.setdefault(key, copy.copy(value))
        raise
    if isinstance(reduced, str):
        return value
    memo[id(reduced)] = reduced  # kept alive, or a later object could take an id from inside it
    padded: list[Any] = [*reduced, None, None, None]
    build, arguments, state, items, entries = padded[:5]
    # What an object is rebuilt from may be made for the purpose, and is then no table.
    finds_tables = memo.finds_tables
    memo.finds_tables = finds_tables and isinstance(value, gym.Env)
    try:
        new = memo[key] = build(*[_copied(each, memo) for each in arguments])
        if state is not None:
            _set_pickled_state(new, state, memo)
    finally:
        memo.finds_tables = finds_tables
    for item in items or ():
        new.append(_copied(item, memo))
    for name, each in entries or ():
        new[_copied(name, memo)] = _copied(each, memo)
    return new


def _set_pickled_state(new: Any, state: Any, memo: Memo) -> None:
    if type(state) is dict:
        state = {name: _copied(each, memo) for name, each in state.items()}
    else:
        state = _copied(state, memo)
    if hasattr(type(new), "__setstate__"):
        new.__setstate__(state)
        return
    attributes, slots = state if isinstance(state, tuple) else (state, {})
    for name, each in ((attributes or {}) | slots).items():
        object.__setattr__(new, name, each)


_BUILT_IN: dict[type, Callable[[Any, int, Memo], Any]] = {
    list: _list,
    dict: _dict,
    tuple: _tuple,
    set: _set,
    frozenset: _set,
    collections.deque: _deque,
    **dict.fromkeys(tables.ARRAYS, _array),
    types.FunctionType: _function,
    types.MethodType: _method,
    types.BuiltinMethodType: _method,
    type(functools.cache(id)): _cached_function,
    weakref.ref: _weak_reference,
    **dict.fromkeys(weakref.ProxyTypes, _weak_proxy),
    **dict.fromkeys((np.void, np.record), _record),
}
