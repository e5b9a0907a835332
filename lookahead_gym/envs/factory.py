"""The entry points that `gym.make` and `gym.make_vec` call."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any, cast

import gymnasium as gym
from gymnasium.vector import AutoresetMode

from lookahead_gym._base import checks, limits
from lookahead_gym._discovery import catalog
from lookahead_gym.envs.base import NativeVectorEnv, PlayConfig, SingleEnv
from lookahead_gym.envs.config import EnvConfig
from lookahead_gym.envs.exogenous.config import ExogenousConfig, exogenous_config
from lookahead_gym.envs.exogenous.single import ExogenousEnv
from lookahead_gym.envs.exogenous.vector import ExogenousVectorEnv
from lookahead_gym.envs.single import LookaheadEnv
from lookahead_gym.envs.time_limit import warn_of_short_time_limit
from lookahead_gym.envs.vector import LookaheadVectorEnv
from lookahead_gym.model.exogenous.mdp import ExogenousMDP
from lookahead_gym.model.mdp import TabularMDP, changed
from lookahead_gym.model.problem import Problem
from lookahead_gym.systems.fitting import fitted_problem
from lookahead_gym.systems.operation import Operation
from lookahead_gym.systems.system import System

# Every id takes these. A family with a parameter of the same name gets the argument instead, as it
# did in releases whose environments did not know it.
_OPTIONAL_SETTINGS = ("discount", "episode_length", "reveals", "hidden")


def make_config(
    problem: Any,
    lookahead: int,
    protocol: str = "batched",
    feedback: str = "requested",
    lookahead_cost: float = 0.0,
    forecast_error: Any = 0.0,
    observe_inputs: bool = False,
    transform_reward: Callable[[float], float] | None = None,
    **arguments: Any,
) -> EnvConfig | ExogenousConfig:
    """Build the problem from a function or ``module:function``, and check all the settings."""
    lookahead = checks.integer("lookahead", lookahead, 0, limits.MOST_LOOKAHEAD)
    family = catalog.load_family(problem, afresh=False)
    settings = {
        name: arguments.pop(name)
        for name in _OPTIONAL_SETTINGS
        if name in arguments and not _takes(family, name)
    }
    built = _built(family, lookahead, arguments)
    settings |= {
        "lookahead": lookahead,
        "protocol": protocol,
        "feedback": feedback,
        "lookahead_cost": lookahead_cost,
        "forecast_error": forecast_error,
        "observe_inputs": observe_inputs,
    }
    if isinstance(built, ExogenousMDP):
        return exogenous_config(built, transform_reward=transform_reward, **settings)
    built = _as_table(built, getattr(family, "__name__", problem))
    if (discount := settings.pop("discount", None)) is not None:
        built = dataclasses.replace(built, mdp=changed(built.mdp, discount=discount))
    if transform_reward is not None:
        built = built.transformed(transform_reward)
    return EnvConfig(problem=built, **settings)


def _as_table(built: object, name: str) -> Problem:
    if isinstance(built, Operation):
        built = fitted_problem(built)
    if isinstance(built, System):
        raise ValueError(
            "a System needs a history of its inputs to become an environment; use the id "
            "System, with system= and history="
        )
    if isinstance(built, TabularMDP):
        built = Problem(built)
    if isinstance(built, gym.Env) and isinstance(built.unwrapped, SingleEnv):
        raise ValueError(f"{name} gives an environment; let it give the problem, env.unwrapped.mdp")
    if isinstance(built, gym.Env):
        raise ValueError(
            f"{name} gives a Gymnasium environment, and this needs a TabularMDP. Give it lookahead "
            "with wrappers.AddLookahead, as `bench` and `show` do"
        )
    if not isinstance(built, Problem):
        raise ValueError(
            f"the problem {name} must give a TabularMDP or an ExogenousMDP, not "
            f"{type(built).__name__}"
        )
    return built


def any_registered_config(
    family: str | Callable[..., Any], arguments: Mapping[str, Any]
) -> EnvConfig | ExogenousConfig:
    """The configuration of ``gym.make(family, **arguments)``, or of a function that has no id."""
    for key in ("render_mode", "problem"):
        if key in arguments:
            raise ValueError(f"the environment argument {key!r} cannot be set here")
    return make_config(**catalog.env_defaults(family) | dict(arguments))


def registered_config(family: str | Callable[..., Any], arguments: Mapping[str, Any]) -> EnvConfig:
    """As `any_registered_config`, for what needs a table."""
    config = any_registered_config(family, arguments)
    if isinstance(config, ExogenousConfig):
        raise ValueError(
            f"{config.problem.name} is an ExogenousMDP, and this needs a table; `bench` and `show` "
            "play it, with agents such as beam-search and sampling-mpc"
        )
    return config


def registered_operation(family: Any, arguments: Mapping[str, Any]) -> Operation | None:
    """The system and history behind an id such as System or Battery, or None for other ids.

    No tabular model is built.
    """
    given = catalog.env_defaults(family) | dict(arguments)
    build = catalog.load_family(given.pop("problem"), afresh=False)
    if not callable(build) or "holdout" not in inspect.signature(build).parameters:
        return None
    for name in given.keys() & {
        "transform_reward",
        "forecast_error",
        "lookahead_cost",
        *_OPTIONAL_SETTINGS[1:],
    }:
        if given[name]:
            raise ValueError(
                f"{name} is an argument of an environment, and does not apply to a controller;"
                " leave it out"
            )
    settings = {name: each for name, each in given.items() if name not in _shared()}
    built = _built(build, given["lookahead"], settings)
    return built if isinstance(built, Operation) else None


def _shared() -> list[str]:
    """The arguments that every id takes."""
    return list(inspect.signature(make_config).parameters)[1:-1]


def _takes(family: Any, name: str) -> bool:
    parameters = inspect.signature(family).parameters if callable(family) else {}
    return name in parameters or any(each.kind == each.VAR_KEYWORD for each in parameters.values())


def _built(family: Any, lookahead: int, arguments: dict[str, Any]) -> Any:
    build: Callable[..., Any] = family if callable(family) else lambda: family
    checks.keywords(
        "environment", build, arguments, also=[*_shared(), *_OPTIONAL_SETTINGS, "render_mode"]
    )
    if isinstance(arguments.get("horizon"), str):
        arguments = arguments | {"horizon": checks.horizon(arguments["horizon"])}
    if "lookahead" not in inspect.signature(build).parameters:
        return build(**arguments)
    try:
        return build(**arguments, lookahead=lookahead)
    except ValueError:
        # Only an ExogenousMDP takes 0. A table's own error would name what it made of that.
        checks.integer("lookahead", lookahead, 1, limits.MOST_LOOKAHEAD)
        raise


def single_env(config: PlayConfig, render_mode: str | None = None) -> SingleEnv:
    if isinstance(config, ExogenousConfig):
        return ExogenousEnv(config, render_mode)
    return LookaheadEnv(cast(EnvConfig, config), render_mode)


def vector_env(config: PlayConfig, count: int, autoreset: AutoresetMode | str) -> NativeVectorEnv:
    if isinstance(config, ExogenousConfig):
        return ExogenousVectorEnv(config, count, autoreset)
    return LookaheadVectorEnv(cast(EnvConfig, config), count, autoreset)


def make_env(render_mode: str | None = None, **arguments: Any) -> SingleEnv:
    config = make_config(**arguments)
    frame = inspect.currentframe()
    warn_of_short_time_limit(config.layout, frame and frame.f_back)
    return single_env(config, render_mode)


def make_vector_env(
    num_envs: int = 1,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    render_mode: str | None = None,
    **arguments: Any,
) -> NativeVectorEnv:
    if render_mode is not None or "max_episode_steps" in arguments:
        raise ValueError(
            "the native vector environment takes neither render_mode nor max_episode_steps; "
            'set horizon= or episode_length=, or pass vectorization_mode="sync" to gym.make_vec'
        )
    return vector_env(make_config(**arguments), num_envs, autoreset_mode)


# gym.make reads the render modes off the entry point.
make_env.metadata = SingleEnv.metadata  # type: ignore[attr-defined]
# By this name the catalogue knows that an id is no table, without importing its problem.
make_exogenous_env = make_env
