"""Objects that the copies borrow from the real environment, each with a state of its own for them.

Those are generators, which are slow to make, and the program's constants, whose identity matters.
"""

from collections.abc import Iterable
from typing import Any

from lookahead_gym.simulators import generators, parts

Loans = dict[int, tuple[Any, Any]]  # by its id, each object and the borrower's state of it


def state_of(thing: Any) -> Any:
    if generators.is_generator_class(type(thing)):
        return generators.state_of(thing)
    return parts.attributes_of(thing)


def _set_state(thing: Any, state: Any) -> None:
    if generators.is_generator_class(type(thing)):
        generators.set_state(thing, state)
    else:
        parts.set_attributes(thing, state)


class Lender:
    """A context that puts borrowers' states into the objects, and ends by restoring their own."""

    def __init__(self) -> None:
        self._own: Loans = {}

    def __enter__(self) -> "Lender":
        _open.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        for thing, state in self._own.values():
            _set_state(thing, state)
        self._own = {}
        if self in _open:
            _open.remove(self)

    def protect(self, things: Iterable[Any]) -> None:
        """Restore these too."""
        for thing in things:
            if id(thing) not in self._own:
                self._own[id(thing)] = thing, state_of(thing)

    def lend(self, loans: Loans) -> None:
        for key, (thing, state) in loans.items():
            if key not in self._own:
                self._own[key] = thing, state_of(thing)
            _set_state(thing, state)


_open: list[Lender] = []  # `GlobalsRestored` keeps other threads out while there is one


def open_lenders() -> int:
    return len(_open)


def close_lenders(kept: int) -> None:
    """Finish the work of those after the first few, whose own exit an interrupt may have cut."""
    for lender in reversed(_open[kept:]):
        lender.__exit__()


def note_changes(loans: Loans) -> None:
    """Record the states that a borrower has left the objects in."""
    for key, (thing, _) in loans.items():
        loans[key] = thing, state_of(thing)
