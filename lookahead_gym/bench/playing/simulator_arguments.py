"""Which of a study's arguments go to a simulator, and which to its `AddLookahead`."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from gymnasium.envs.registration import EnvSpec

from lookahead_gym._discovery import user_code
from lookahead_gym.simulators.settings import KEYWORDS
from lookahead_gym.simulators.wrapper import AddLookahead

Maker = EnvSpec | Callable[..., Any]
_ALWAYS_OURS = "lookahead", "protocol", "lookahead_cost"
_OUR_WINDOWS = "tree", "lazy"  # many an environment has a window of its own, of so many steps


class SplitArguments(NamedTuple):
    """`episode_length` is for a time limit, and None if the maker takes it or none was given."""

    for_maker: dict[str, Any]
    for_lookahead: dict[str, Any]
    episode_length: int | None


def split_arguments(maker: Maker, arguments: Mapping[str, Any]) -> SplitArguments:
    """A maker gets any argument that it names, except those that every study has."""
    parameters = _parameters(maker)
    for_maker = dict(arguments)
    ours = {name: for_maker.pop(name) for name in _ALWAYS_OURS if name in arguments}
    for name in _ALWAYS_OURS:
        if parameters.get(name) is inspect.Parameter.empty:  # it cannot do without
            for_maker[name] = ours.get(name, default_of(name))
    for name in KEYWORDS.keys() & arguments.keys() - parameters.keys():
        if name != "window" or str(arguments[name]) in _OUR_WINDOWS:
            ours[name] = for_maker.pop(name)
    if isinstance(ours.get("branching"), list | tuple):
        ours["branching"] = tuple(map(_function, ours["branching"]))
    length = None if "episode_length" in parameters else for_maker.pop("episode_length", None)
    return SplitArguments(for_maker, ours, length)


def takes_lookahead(maker: Maker) -> bool:
    return "lookahead" in _parameters(maker)


def default_of(name: str) -> Any:
    """The default of an argument of `AddLookahead`."""
    return inspect.signature(AddLookahead).parameters[name].default


def _function(given: Any) -> Any:
    is_a_name = isinstance(given, str) and ":" in given
    return user_code.load("function", given) if is_a_name else given


def _parameters(maker: Maker) -> dict[str, Any]:
    """The default of each parameter that a maker names, or passes on to a base class that does."""
    if isinstance(maker, EnvSpec):
        assert callable(maker.entry_point)
        return _parameters(maker.entry_point) | maker.kwargs
    functions = [maker]
    if isinstance(maker, type):
        functions = [vars(each)["__init__"] for each in maker.__mro__ if "__init__" in vars(each)]
    found: dict[str, Any] = {}
    for function in functions:
        try:
            parameters = inspect.signature(function).parameters.values()
        except ValueError:  # it is written in C
            break
        for each in parameters:
            if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
                found.setdefault(each.name, each.default)
        if not any(each.kind == each.VAR_KEYWORD for each in parameters):
            break
    return found
