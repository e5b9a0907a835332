"""Finding an agent's class, building the agent, and packing the class for another process."""

import hashlib
import inspect
import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import gymnasium as gym

from lookahead_gym import _catalog, _checks, _extras
from lookahead_gym.envs.rules import PROTOCOLS

_OURS = ("agents", "lookahead_gym", "envs_registry")
_ALIAS = "_working_directory_"


def find_agent(name: str | type) -> type:
    """The class behind an entry point's name or ``module:Class``."""
    if isinstance(name, type):
        found = name
    else:
        found = _from_module(name) if ":" in name else _from_entry_point(name)
    if not all(callable(getattr(found, method, None)) for method in ("act", "observe")):
        raise ValueError(f"the agent {name} must be a class with the methods act and observe")
    _checks.choice(f"protocol of {name},", getattr(found, "protocol", "batched"), PROTOCOLS)
    if extra := getattr(found, "requires_extra", None):
        _extras.require(extra)
    return found


def protocol_for(agent: type, of_env: str) -> str:
    """The environment's protocol, unless the agent needs the other."""
    return (
        of_env if of_env in getattr(agent, "protocols", ()) else getattr(agent, "protocol", of_env)
    )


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


def pack(agent: type, name: str, remote: bool) -> bytes | str:
    """The class for `unpack`; if `remote`, with the working directory's code, which a cluster
    lacks. Code sent that way loses its file names in tracebacks."""
    local = {module for module in list(sys.modules.values()) if remote and _is_local(module)}
    for module in local:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(agent)
    except Exception:  # it refers to a lock or an open file, say; a worker must import it itself
        return name
    finally:
        for module in local:
            cloudpickle.unregister_pickle_by_value(module)


def unpack(packed: bytes | str) -> type:
    return find_agent(packed) if isinstance(packed, str) else cloudpickle.loads(packed)


def source_digest(agent: type) -> str | None:
    """Of the file that defines the class, if there is one."""
    try:
        return hashlib.sha256(Path(inspect.getfile(agent)).read_bytes()).hexdigest()[:16]
    except (OSError, TypeError):
        return None


def _from_entry_point(name: str) -> type:
    points = _catalog.agent_entry_points()
    if name not in points:
        raise ValueError(
            f"unknown agent {name!r}; {_checks.suggest(name, points)}; "
            "name your own as module:Class"
        )
    try:
        return points[name].load()
    except ModuleNotFoundError as error:
        shadow = sys.modules.get("agents")
        if shadow and (error.name or "").startswith("agents."):
            raise ImportError(
                f"{shadow} hides lookahead-gym's own package `agents`; rename it, or run the "
                "lookahead-gym command, which keeps the two apart"
            ) from error
        raise


def _from_module(name: str) -> type:
    module_name, _, class_name = name.partition(":")
    module_name = module_name.removesuffix(".py")
    if not all(part.isidentifier() for part in module_name.split(".")):
        raise ValueError(f"{name!r} is not module:Class, with the module in the working directory")
    try:
        module = _import(module_name)
    except Exception as error:
        raise ImportError(f"the agent {name} cannot be imported: {error!r}") from error
    if not hasattr(module, class_name):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise ValueError(
            f"{module_name} has no class {class_name!r}; {_checks.suggest(class_name, classes)}"
        )
    return getattr(module, class_name)


def _import(name: str) -> ModuleType:
    """Prefer the working directory's file, without letting it hide an installed package."""
    here = Path.cwd()
    if str(here) not in sys.path:
        sys.path.append(str(here))
    path, top = here.joinpath(*name.split(".")), name.partition(".")[0]
    exists = path.with_suffix(".py").is_file() or (path / "__init__.py").is_file()
    if exists and not _lies_here(find_spec(top)):
        alias = _ALIAS + hashlib.sha256(bytes(here)).hexdigest()[:8]
        package = ModuleSpec(alias, None)
        package.submodule_search_locations = [str(here)]
        sys.modules.setdefault(alias, module_from_spec(package))
        name = f"{alias}.{name}"
    return import_module(name)


def _lies_here(spec: ModuleSpec | None) -> bool:
    """Whether a top-level module or package is directly in the working directory."""
    if spec is None:
        return False
    places = spec.submodule_search_locations or ([str(spec.origin)] if spec.has_location else [])
    return any(Path(place).parent == Path.cwd() for place in places)


def _is_local(module: Any) -> bool:
    spec = vars(module).get("__spec__") if isinstance(module, ModuleType) else None
    if spec is None or "." in spec.name or spec.name in _OURS:
        return False
    return spec.name.startswith(_ALIAS) or _lies_here(spec)
