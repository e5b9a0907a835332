"""Finding an agent's class, building the agent, and packing the class for another process."""

import inspect
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import gymnasium as gym

from lookahead_gym._base import checks, extras
from lookahead_gym._discovery import catalog, user_code
from lookahead_gym.envs.config import PROTOCOLS, EnvConfig
from lookahead_gym.model.layout import Layout
from lookahead_gym.simulators.layout import TreeLayout


def find_agent(name: str | type) -> type:
    """The class behind an entry point's name or ``module:Class``."""
    if isinstance(name, type):
        found = name
    else:
        found = user_code.load("agent", name) if ":" in name else _from_entry_point(name)
    if not all(callable(getattr(found, method, None)) for method in ("act", "observe")):
        raise ValueError(f"the agent {name} must be a class with the methods act and observe")
    checks.choice(f"protocol of {name},", getattr(found, "protocol", "batched"), PROTOCOLS)
    if extra := getattr(found, "requires_extra", None):
        extras.require(extra)
    return found


def config_for(agent: type, config: EnvConfig, protocol: str | None = None) -> EnvConfig:
    """The configuration as the agent needs it, or with the given `protocol`."""
    inputs = config.observes_inputs or getattr(agent, "observes_inputs", False)
    return config.under(
        protocol or protocol_for(agent, config.layout.protocol), observe_inputs=inputs
    )


def protocol_for(agent: type, of_env: str) -> str:
    """The environment's protocol, unless the agent needs the other."""
    if of_env in getattr(agent, "protocols", ()):
        return of_env
    return getattr(agent, "protocol", of_env)


def build_agent(agent: type, env: gym.Env, arguments: Mapping[str, Any], seed: int) -> Any:
    """Call the class with `env`, and with `seed`, as far as it takes them."""
    parameters = inspect.signature(agent).parameters
    kinds = {parameter.kind for parameter in parameters.values()}
    keywords = dict(arguments)
    if "seed" in parameters or inspect.Parameter.VAR_KEYWORD in kinds:
        keywords["seed"] = seed
    env.action_space.seed(seed)
    if "env" in parameters and parameters["env"].kind != inspect.Parameter.POSITIONAL_ONLY:
        return agent(env=env, **keywords)
    first = next(iter(parameters.values()), None)
    takes_env = first and first.kind < first.KEYWORD_ONLY and first.name not in keywords
    return agent(env, **keywords) if takes_env else agent(**keywords)


def check_agent(agent: Any, env: gym.Env, arguments: Mapping[str, Any], builds: bool) -> None:
    """Raise an error if one of our agents cannot play `env`.

    Constructing it, if `builds`, finds more errors but may compile kernels.
    """
    agent.check_suits(TreeLayout.read(env) or Layout.read(env))
    if builds:
        build_agent(agent, env, arguments, 0)


def pack(thing: Any, remote: bool) -> bytes:
    """Pickle something for another process.

    If `remote`, the user's own modules are included, since a cluster lacks them. Code that is sent
    that way loses its file names in tracebacks.
    """
    loaded = list(sys.modules.items()) if remote else []
    local = {module for name, module in loaded if "." not in name and user_code.is_local(module)}
    for module in local:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(thing)
    finally:
        for module in local:
            cloudpickle.unregister_pickle_by_value(module)


def unpack(packed: bytes | str) -> type:
    return find_agent(packed) if isinstance(packed, str) else cloudpickle.loads(packed)


def source_digest(agent: type) -> str | None:
    """Of the file that defines the class: all that release 0.1 recorded of an agent's code."""
    try:
        return user_code.file_digest(Path(inspect.getfile(agent)))
    except (OSError, TypeError):
        return None


def _from_entry_point(name: str) -> type:
    points = catalog.agent_entry_points()
    if name not in points:
        raise ValueError(
            f"unknown agent {name!r}; {checks.suggest(name, points)}; name your own as module:Class"
        )
    return points[name].load()
