"""Making sure that a wrong forecast is wrong in all of a step's randomness."""

import contextlib
from collections.abc import Callable
from typing import Any

from lookahead_gym.simulators import generators, parts
from lookahead_gym.simulators.settings import Settings, UnfitError
from lookahead_gym.simulators.streams import named_generators

# From a branch that is about to be stepped, to a context to step it in.
NoiseCheck = Callable[[Any], contextlib.AbstractContextManager[None]]
_NO_CHECK = contextlib.nullcontext()


def noise_check(real: Any, settings: Settings) -> NoiseCheck:
    """For the branches of the real environment's present state.

    A search may act on a draw that it is shown, so that no real step ever makes it.
    """
    if not settings.errors:
        return lambda _: _NO_CHECK
    if settings.branching == "copy":  # whose branches borrow the real generators
        others = OtherGenerators(real, settings.streams, searches_all=False)
        return lambda _: others
    return lambda env: OtherGenerators(env, settings.streams, searches_all=False)


def other_generators(
    env: Any, streams: tuple[str, ...], searches_all: bool = True
) -> dict[str, Any]:
    """By name, an environment's generators that have no streams."""
    inner = env.unwrapped
    # These may be the class's, or be made at their first use.
    found: list[tuple[parts.Path, Any]] = [(("np_random",), inner.np_random)]
    for name in ("action_space", "observation_space"):
        for path, space in parts.simple_spaces(getattr(inner, name)):
            found.append(((name, *path, "np_random"), space.np_random))
    found += parts.generators_in(env, searches_all)
    others = {id(each): (parts.dotted(path), each) for path, each in reversed(found)}
    for generator in named_generators(env, streams).values():
        others.pop(id(generator), None)
    return dict(others.values())


class OtherGenerators:
    """A context that refuses a step which draws from a generator that has no streams.

    Args:
        env: An environment that has been reset.
        streams: The names of the generators that have them.
        searches_all: As for `parts.generators_in`.
    """

    def __init__(self, env: Any, streams: tuple[str, ...], searches_all: bool = True) -> None:
        self._streams = streams
        self._named = named_generators(env, streams)
        self._others = other_generators(env, streams, searches_all)

    def __enter__(self) -> None:
        self._states = [generators.state_of(each) for each in self._others.values()]
        self._spawned = list(map(generators.spawned, self._named.values()))

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is not None:
            return
        drawn = [
            name
            for (name, generator), state in zip(self._others.items(), self._states, strict=True)
            if not generators.is_same_state(state, generators.state_of(generator))
        ]
        if drawn:
            raise UnfitError(
                f"forecast_error cannot redraw {' and '.join(drawn)}, which a step draws from, so "
                f"the forecast would be too good; pass streams={(*self._streams, *drawn)!r}. If a "
                "running process holds it, let that draw from self.np_random in its place"
            )
        if self._spawned != list(map(generators.spawned, self._named.values())):
            raise UnfitError(
                "forecast_error cannot redraw a generator that a step spawns; draw from one of "
                "those in streams instead"
            )
