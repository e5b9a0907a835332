"""A stand-in for a part that a copy does without, until a step is found to need it.

Windows, figures and clocks are slow or impossible to copy, and most steps never touch them.
"""

from typing import Any, NoReturn

from lookahead_gym.simulators import parts

_OPERATORS = "add sub mul matmul truediv floordiv mod pow and or xor lshift rshift".split()  # noqa: SIM905
_OTHER_METHODS = (  # noqa: SIM905
    "setattr delattr repr str format hash bool eq ne lt le gt ge call len getitem setitem delitem "
    "iter next reversed contains neg abs invert int float index round enter exit fspath"
).split()


class LeftOutError(Exception):
    """A copy has used a part that it was made without."""


class LeftOut:
    """Any use of it raises an error, and is noted in `uses` in case the environment catches that.

    Args:
        kind: The class of the part.
        cause: Why the part cannot be copied, or None if that was not tried.
        uses: The list that it adds itself to.
    """

    __slots__ = ("__weakref__", "facts")

    def __init__(self, kind: type, cause: str | None, uses: list["LeftOut"]) -> None:
        object.__setattr__(self, "facts", (kind.__name__, kind, cause, uses))

    def __getattribute__(self, name: str) -> Any:
        if name == "__class__":  # C code may take an error in isinstance for a yes, and crash
            _facts(self)[3].append(self)
            return LeftOut
        if name != "__reduce_ex__":
            _use(self)
        # Pickle may not find the class by its name, so it gets the name alone.
        kind_name, _, cause, _ = _facts(self)
        return lambda _: (_unpickled, (kind_name, cause))


def kind_and_cause(part: LeftOut) -> tuple[type, str | None]:
    return _facts(part)[1:3]


def described(env: Any, part: LeftOut) -> str:
    """The attribute of `env` that a stand-in is at, and what was there."""
    kind_name, _, cause, _ = _facts(part)
    why = f" ({cause})" if cause else ""
    for path, thing in parts.walk(env, skips=lambda each: type(each) is LeftOut):
        if thing is part:
            owner = next(each for each in [*parts.layers(env)][::-1] if path[0] in vars(each))
            return f"{type(owner).__name__}.{parts.dotted(path)}, a {kind_name}{why}"
    return f"a {kind_name} in {type(env.unwrapped).__name__}{why}"


def uncopyable_in(env: Any) -> list[LeftOut]:
    found = parts.walk(env, skips=lambda each: type(each) is LeftOut)
    return [each for _, each in found if type(each) is LeftOut and kind_and_cause(each)[1]]


def _facts(part: LeftOut) -> Any:
    return object.__getattribute__(part, "facts")


def _use(part: LeftOut, *_: Any, **__: Any) -> NoReturn:
    kind_name, _, cause, uses = _facts(part)
    uses.append(part)
    raise LeftOutError(f"this copy of the environment was made without its {kind_name}: {cause}")


def _unpickled(kind_name: str, cause: str | None) -> LeftOut:
    return LeftOut(type(kind_name, (), {}), cause, [])


for _name in (*_OTHER_METHODS, *_OPERATORS, *(f"r{each}" for each in _OPERATORS)):
    setattr(LeftOut, f"__{_name}__", _use)
