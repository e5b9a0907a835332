"""The names of the environments and agents, found without importing any of them."""

import ast
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import gymnasium as gym

from lookahead_gym import _checks


def env_ids() -> list[str]:
    ours = "lookahead_gym.envs.factory:make_env"
    return [name for name, spec in gym.registry.items() if spec.entry_point == ours]


def env_id(name: Any) -> str:
    """The registered id; ``Tree`` is short for ``Lookahead/Tree-v0``."""
    short = str(name).removeprefix("lookahead_gym:")
    for candidate in (short, f"Lookahead/{short}", f"Lookahead/{short}-v0"):
        if candidate in env_ids():
            return candidate
    near = f"Lookahead/{short.rpartition('/')[2].partition('-v')[0]}-v0"
    raise ValueError(f"unknown environment {name!r}; {_checks.suggest(near, env_ids())}")


def env_docstring(name: str) -> str:
    """The problem's docstring, read from its source: importing it would load Numba."""
    module, _, function = gym.spec(name).kwargs["problem"].partition(":")
    spec = find_spec(module)
    source = Path(spec.origin).read_bytes() if spec and spec.origin else b""
    for node in ast.parse(source).body:
        if isinstance(node, ast.FunctionDef) and node.name == function:
            return ast.get_docstring(node) or ""
    return ""


def agent_entry_points() -> dict[str, metadata.EntryPoint]:
    return {point.name: point for point in metadata.entry_points(group="lookahead_gym.agents")}
