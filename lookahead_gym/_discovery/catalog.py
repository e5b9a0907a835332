"""The names of the environments and agents. Ours are found without importing any of them."""

import ast
import inspect
import sys
from collections.abc import Callable
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from envs_registry import ENTRY_POINT, EXOGENOUS_ENTRY_POINT, NAMESPACE, register_id
from lookahead_gym._base import checks, limits
from lookahead_gym._discovery import user_code

_LOOKAHEAD = 3


def register(
    env_id: str, family: Callable[..., Any] | str, lookahead: int = _LOOKAHEAD, **defaults: object
) -> None:
    """Register a problem family, so that `gym.make`, `gym.make_vec` and studies can name it.

    Args:
        env_id: The new Gymnasium id, such as ``"Mine/Chain-v0"``.
        family: A function or class that gives a `TabularMDP` or an `ExogenousMDP`, or its
            ``"module:name"``. It receives the arguments of `gym.make` that are not the
            environment's own, and `lookahead` if it has a parameter of that name.
        lookahead: The id's default lookahead, in steps.
        **defaults: Default values for any other arguments of `gym.make`.
    """
    if not callable(family) and not (isinstance(family, str) and ":" in family):
        raise ValueError(
            "family must be a function that returns a TabularMDP or an ExogenousMDP, or its "
            f"module:function, not {family!r}"
        )
    lookahead = checks.integer("lookahead", lookahead, 1, limits.MOST_LOOKAHEAD)
    # By name where it has one, so that the environment's spec can be written as JSON.
    problem = user_code.importable_name(family) or family
    if gym.registry.get(env_id) and gym.spec(env_id).kwargs.get("problem") == problem:
        del gym.registry[env_id]  # its module is being imported again
    register_id(env_id, problem=problem, lookahead=lookahead, **defaults)


def env_ids() -> list[str]:
    """The catalogue: our ids of every kind, and the tabular ones that users have registered."""
    specs = gym.registry.items()
    return [name for name, spec in specs if spec.namespace == NAMESPACE or _is_table(spec)]


def table_ids() -> list[str]:
    """The registered ids that make a tabular lookahead environment."""
    return [name for name, spec in gym.registry.items() if _is_table(spec)]


def _is_table(spec: EnvSpec) -> bool:
    return spec.entry_point == ENTRY_POINT


def has_a_family(spec: EnvSpec) -> bool:
    """Whether an id builds its problem from a family, which gives a table or an `ExogenousMDP`."""
    return spec.entry_point in (ENTRY_POINT, EXOGENOUS_ENTRY_POINT)


def wraps_one(name: str) -> bool:
    """Whether a registered id has wrappers, a time limit or an entry point without a family."""
    spec = gym.registry.get(name)
    return bool(
        spec and (not has_a_family(spec) or spec.additional_wrappers or spec.max_episode_steps)
    )


def env_id(name: object, or_any: bool = False) -> str:
    """Resolve a user's name for an environment to a registered id or ``module:function``.

    ``Tree`` is short for ``Lookahead/Tree-v0``, and ``module:Mine/Chain-v0`` imports the module
    that registers that id. An id must be tabular, unless `or_any`.
    """
    module, _, short = str(name).rpartition(":")
    if module not in ("", "lookahead_gym"):
        if all(part.isidentifier() for part in short.split(".")):
            return f"{module.removesuffix('.py')}:{short}"
        user_code.load_module("environment", module.removesuffix(".py"), str(name))
    for candidate in (short, f"Lookahead/{short}", f"Lookahead/{short}-v0"):
        if candidate in table_ids():
            return candidate
        if candidate in env_ids():
            if or_any:
                return candidate
            raise ValueError(
                f"{candidate} has no tabular model, which this needs; `bench` and `show` play it"
            )
    if or_any and short in gym.registry:
        return short
    if short in gym.registry:
        raise ValueError(
            f"{short} has no tabular model, which this needs. Give it lookahead with "
            "wrappers.AddLookahead, as `bench` and `show` do, or read a toy-text table with "
            "TabularMDP.from_gymnasium"
        )
    near = f"Lookahead/{short.rpartition('/')[2].partition('-v')[0]}-v0"
    raise ValueError(
        f"unknown environment {name!r}; {checks.suggest(near, env_ids())}; "
        "name your own as module:function"
    )


def env_defaults(family: str | Callable[..., Any]) -> dict[str, Any]:
    """The arguments of `make_config` that an environment's name, or a function, stands for."""
    if isinstance(family, str):
        if not (family in gym.registry and has_a_family(gym.spec(family))):
            family = env_id(family)
        if ":" not in family:
            return dict(gym.spec(family).kwargs)
    problem = load_family(family)
    lookahead = _LOOKAHEAD
    if callable(problem):
        parameter = inspect.signature(problem).parameters.get("lookahead")
        if parameter and type(parameter.default) is int:
            lookahead = parameter.default
    return {"problem": problem, "lookahead": lookahead}


def takes(family: str | Callable[..., Any], argument: str) -> bool:
    """Whether a problem family has a parameter named `argument`."""
    problem = load_family(env_defaults(family)["problem"], afresh=False)
    return callable(problem) and argument in inspect.signature(problem).parameters


def load_family(family: Any, afresh: bool = True) -> Any:
    """The function that ``module:function`` names. If `afresh`, edited files are reloaded."""
    if not isinstance(family, str):
        return family
    module, _, function = family.partition(":")
    loaded = None if afresh else getattr(sys.modules.get(module), function, None)
    return loaded or user_code.load("problem", family)


def env_docstring(name: str) -> str:
    """The docstring of an id's problem."""
    spec = gym.spec(name)
    problem = spec.kwargs.get("problem", spec.entry_point)
    return (inspect.getdoc(problem) or "") if callable(problem) else docstring_of(str(problem))


def docstring_of(name: str) -> str:
    """The docstring of ``module:name``, read from its source: importing it would load Numba."""
    module, _, function = name.partition(":")
    package, *inside = module.split(".")
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        return ""
    path = Path(spec.origin)
    if inside:
        path = path.parent.joinpath(*inside).with_suffix(".py")
    for node in ast.parse(path.read_bytes() if path.is_file() else b"").body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name == function:
            return ast.get_docstring(node) or ""
    return ""


def agent_entry_points() -> dict[str, metadata.EntryPoint]:
    return {point.name: point for point in metadata.entry_points(group="lookahead_gym.agents")}
