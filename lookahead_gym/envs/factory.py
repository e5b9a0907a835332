"""The entry points that `gym.make` and `gym.make_vec` call."""

import inspect
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator
from gymnasium.vector import AutoresetMode

from lookahead_gym import _catalog, _checks, _limits
from lookahead_gym.envs.rules import Rules
from lookahead_gym.envs.single import LookaheadEnv
from lookahead_gym.envs.vector import LookaheadVectorEnv
from lookahead_gym.model.problem import Problem

_SHARED = ("lookahead", "protocol", "feedback", "lookahead_cost", "render_mode")


def make_rules(
    problem: str,
    lookahead: int,
    protocol: str = "batched",
    feedback: str = "requested",
    lookahead_cost: float = 0.0,
    **arguments: Any,
) -> Rules:
    """Build `problem`, a ``module:function`` that returns a `TabularMDP` or a `Problem`."""
    lookahead = _checks.integer("lookahead", lookahead, 1, _limits.MOST_LOOKAHEAD)
    build: Any = load_env_creator(problem)
    _checks.keywords("environment", build, arguments, also=_SHARED)
    if "lookahead" in inspect.signature(build).parameters:
        arguments["lookahead"] = lookahead
    built = build(**arguments)
    if not isinstance(built, Problem):
        built = Problem(built)
    return Rules(built, lookahead, protocol, feedback, lookahead_cost)


def registered_rules(name: str, arguments: Mapping[str, Any]) -> Rules:
    """The rules of ``gym.make(name, **arguments)``."""
    for key in ("render_mode", "problem"):
        if key in arguments:
            raise ValueError(f"the environment argument {key!r} cannot be set here")
    return make_rules(**gym.spec(_catalog.env_id(name)).kwargs | dict(arguments))


def make_env(render_mode: str | None = None, **arguments: Any) -> LookaheadEnv:
    return LookaheadEnv(make_rules(**arguments), render_mode)


def make_vector_env(
    num_envs: int = 1,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    render_mode: str | None = None,
    **arguments: Any,
) -> LookaheadVectorEnv:
    if render_mode is not None or "max_episode_steps" in arguments:
        raise ValueError(
            "the native vector environment takes neither render_mode nor max_episode_steps; "
            'pass vectorization_mode="sync" to gym.make_vec'
        )
    return LookaheadVectorEnv(make_rules(**arguments), num_envs, autoreset_mode)


# gym.make reads the render modes off the entry point.
make_env.metadata = LookaheadEnv.metadata  # type: ignore[attr-defined]
