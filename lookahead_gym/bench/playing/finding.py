"""From an environment's name, or its function, to the recipe of whichever kind it is."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import gymnasium as gym

from lookahead_gym._discovery import catalog
from lookahead_gym.bench.playing.exogenous_recipe import ExogenousRecipe
from lookahead_gym.bench.playing.problem_recipe import ProblemRecipe
from lookahead_gym.bench.playing.recipe import FoundRecipe, Wrapper
from lookahead_gym.bench.playing.simulator_recipe import find_simulator
from lookahead_gym.bench.playing.sources import file_digests, source_digests
from lookahead_gym.bench.playing.table_recipe import TableRecipe
from lookahead_gym.envs.base import SingleEnv, any_config_of
from lookahead_gym.envs.config import EnvConfig
from lookahead_gym.envs.exogenous.config import ExogenousConfig
from lookahead_gym.envs.factory import any_registered_config
from lookahead_gym.simulators.factory import time_limit


def find_recipe(
    family: str | Callable[..., object],
    arguments: Mapping[str, Any],
    wrappers: Sequence[Wrapper] = (),
) -> FoundRecipe:
    """Build the environment once, and return how to make it again.

    Our own kinds of problem come last, since their errors say what a problem must be.
    """
    return find_simulator(family, arguments, wrappers) or _find_problem(family, arguments, wrappers)


def _find_problem(
    family: str | Callable[..., object], arguments: Mapping[str, Any], wrappers: Sequence[Wrapper]
) -> FoundRecipe:
    spec = None
    sources = {}  # a table's fingerprint covers them
    if isinstance(family, str) and catalog.wraps_one(family):
        spec = gym.spec(family)
        env = gym.make(spec, **arguments)
        if not isinstance(env.unwrapped, SingleEnv):
            raise ValueError(f"{spec.id} is not a Lookahead environment, nor does it wrap one")
        config = any_config_of(env)
        sources = source_digests(env, arguments)
        names = [spec.entry_point, spec.kwargs.get("problem")]
        names += [each.entry_point for each in spec.additional_wrappers]
        maker = [catalog.load_family(each) for each in names if each]
    else:
        maker = catalog.load_family(catalog.env_defaults(family)["problem"])
        config = any_registered_config(family, arguments)
    for_spec = arguments if spec else {}
    if wrappers and not spec and time_limit(ProblemRecipe(config, wrappers).make()):
        warnings.warn(
            "a TimeLimit among the wrappers counts requests as steps, so it cuts an agent that "
            "requests sooner than one that does not; give the problem a horizon or an "
            "episode_length in its place",
            stacklevel=1,
        )

    if isinstance(config, ExogenousConfig):
        recipe = ExogenousRecipe(config, wrappers, spec, for_spec)
        sources |= file_digests(arguments) | {"(problem)": recipe.fingerprint()}
        kind = type(config.problem.mdp)
        plain = ExogenousConfig(config.problem, 1, "rolling", lookahead_cost=0, forecast_error=0)
        rules = ExogenousRecipe(plain).fingerprint()
        return FoundRecipe(recipe, kind, parts=(maker, *wrappers), sources=sources, rules=rules)
    system = arguments.get("system")
    if isinstance(system, str):  # its module makes the System, which belongs to no module itself
        system = sys.modules.get(system.partition(":")[0].removesuffix(".py"))
    table = TableRecipe(cast(EnvConfig, config), wrappers, spec, for_spec)
    return FoundRecipe(table, maker, parts=(system, *wrappers), sources=sources)
