"""Finding an agent's class, building the agent, and packing the class for another process."""

import functools
import inspect
import io
import pickle
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import gymnasium as gym

from lookahead_gym._base import checks, extras
from lookahead_gym._discovery import catalog, user_code
from lookahead_gym.bench.playing.recipe import Recipe
from lookahead_gym.bench.playing.table_recipe import TableRecipe
from lookahead_gym.envs.config import EnvConfig
from lookahead_gym.model.env_layout import PROTOCOLS
from lookahead_gym.toolkit.episodes import Player
from lookahead_gym.toolkit.traits import needs_of

AnyRecipe = TypeVar("AnyRecipe", bound=Recipe)


def find_agent(name: str | type) -> type:
    """The class behind an entry point's name or ``module:Class``."""
    if isinstance(name, type):
        found = name
    else:
        found = user_code.load("agent", name) if ":" in name else _from_entry_point(name)
    if not all(callable(getattr(found, method, None)) for method in ("act", "observe")):
        raise ValueError(f"the agent {name} must be a class with the methods act and observe")
    needs = needs_of(found)
    if needs.protocol is not None:
        checks.choice(f"protocol of {name},", needs.protocol, PROTOCOLS)
    if needs.requires_extra:
        extras.require(needs.requires_extra)
    return found


def recipe_for(agent: type, recipe: AnyRecipe, protocol: str | None = None) -> AnyRecipe:
    """The recipe as an agent needs it, or under a given `protocol`, if the agent can play it."""
    needs = needs_of(agent)
    if protocol is None:
        protocol = needs.protocol_on(recipe.layout.protocol)
    elif needs.protocols and protocol not in needs.protocols:
        raise ValueError(
            f'{agent.__name__} does not have "{protocol}" among its protocols; leave protocol out '
            "of its entry in the study"
        )
    recipe = recipe.for_agent(needs, protocol)
    if hasattr(agent, "check_suits"):  # `Agent`'s checks its needs, and a subclass may override it
        agent.check_suits(recipe.layout)
    else:
        needs.check(recipe.layout, agent.__name__)
    return recipe


def split_protocol(agent: type, arguments: Mapping[str, Any]) -> tuple[str | None, dict[str, Any]]:
    """The protocol that an agent's arguments ask it to play, and the rest of them.

    A class that has a parameter of that name keeps it, and so does a plain class with ``**kwargs``.
    """
    rest = dict(arguments)
    parameters = inspect.signature(agent).parameters
    if "protocol" not in rest or "protocol" in parameters:
        return None, rest
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    is_an_agent = hasattr(agent, "check_suits")  # whose keywords go to a base class of ours
    if takes_any and not (is_an_agent and rest["protocol"] in PROTOCOLS):
        return None, rest
    return checks.choice("protocol", rest.pop("protocol"), PROTOCOLS), rest


def reference_agent(name: str, config: EnvConfig) -> tuple[Player, EnvConfig]:
    """One of our agents with its default arguments, and the configuration that it plays."""
    agent = find_agent(name)
    recipe = recipe_for(agent, TableRecipe(config))
    return agent(recipe.make()), recipe.config


def with_functions(agent: type, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """An agent's arguments, with the function in place of each name that it takes for one."""
    found = dict(arguments)
    for name in needs_of(agent).function_arguments:
        if isinstance(found.get(name), str):
            if ":" not in found[name]:
                raise ValueError(f'{name} must be "module:function", not {found[name]!r}')
            found[name] = user_code.load("function", found[name])
    return found


def build_agent(agent: type, env: gym.Env, arguments: Mapping[str, Any], seed: int) -> Player:
    """Call the class with `env`, and with `seed`, as far as it takes them."""
    parameters = inspect.signature(agent).parameters
    kinds = {parameter.kind for parameter in parameters.values()}
    keywords = with_functions(agent, arguments)
    if "seed" in parameters or inspect.Parameter.VAR_KEYWORD in kinds:
        keywords["seed"] = seed
    env.action_space.seed(seed)
    if "env" in parameters and parameters["env"].kind != inspect.Parameter.POSITIONAL_ONLY:
        return agent(env=env, **keywords)
    first = next(iter(parameters.values()), None)
    takes_env = first and first.kind < first.KEYWORD_ONLY and first.name not in keywords
    return agent(env, **keywords) if takes_env else agent(**keywords)


def pack(thing: object, remote: bool) -> bytes:
    """Pickle something for another process.

    If `remote`, the user's modules are included, since a cluster lacks them. Code that is sent
    that way loses its file names in tracebacks.
    """
    loaded = list(sys.modules.items()) if remote else []
    local = {module for name, module in loaded if "." not in name and user_code.is_local(module)}
    for module in local:
        cloudpickle.register_pickle_by_value(module)
    try:
        packed = io.BytesIO()
        _CodePickler(packed).dump(thing)
        return packed.getvalue()
    except (TypeError, pickle.PicklingError) as error:
        raise ValueError(
            f"a study pickles its problems, agents and arguments, and one failed: {error}. Keep "
            "arrays and plain data in place of open files, locks and Numba's typed containers"
        ) from error
    finally:
        for module in local:
            cloudpickle.unregister_pickle_by_value(module)


class _CodePickler(cloudpickle.Pickler):
    def reducer_override(self, thing: object) -> Any:
        if type(thing) is functools.cached_property:  # which holds a lock in Python 3.11
            return type(thing), (thing.func,), {"attrname": thing.attrname}
        return super().reducer_override(thing)


def unpack(packed: bytes | str) -> type:
    return find_agent(packed) if isinstance(packed, str) else cloudpickle.loads(packed)


def source_digest(agent: type) -> str | None:
    """Of the file that defines the class: all that release 0.1 recorded of an agent's code."""
    try:
        return user_code.file_digest(Path(inspect.getfile(agent)))
    except (OSError, TypeError):
        return None


@functools.cache  # listing the entry points reads a file of every installed package
def _from_entry_point(name: str) -> type:
    points = catalog.agent_entry_points()
    if name not in points:
        raise ValueError(
            f"unknown agent {name!r}; {checks.suggest(name, points)}; name your own as module:Class"
        )
    return points[name].load()
