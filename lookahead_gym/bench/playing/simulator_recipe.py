"""How to make a run's environment from any Gymnasium id or function, with `AddLookahead`."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from lookahead_gym._base import checks
from lookahead_gym._discovery import catalog
from lookahead_gym.envs.single import LookaheadEnv
from lookahead_gym.simulators.recorders import layers
from lookahead_gym.simulators.wrapper import AddLookahead

_OF_ADD_LOOKAHEAD = "lookahead", "protocol", "lookahead_cost"
_EPISODE_LENGTH = 1000  # steps, if the environment has no time limit


class SimulatorRecipe(NamedTuple):
    """What is needed to make such an environment in another process.

    Attributes:
        maker: An id's spec, or a function that returns the environment.
        arguments: The arguments for `maker`.
        settings: The arguments for `AddLookahead`, and any ``episode_length``.
        wrappers: Wrappers to put between the two, innermost first.
    """

    maker: EnvSpec | Callable[..., gym.Env]
    arguments: Mapping[str, Any]
    settings: Mapping[str, Any]
    wrappers: Sequence[Callable[[gym.Env], gym.Env]] = ()

    def under(self, protocol: str) -> "SimulatorRecipe":
        return self._replace(settings={**self.settings, "protocol": protocol})

    def make(self, **more_arguments: Any) -> AddLookahead:
        env = _made(self.maker, {**self.arguments, **more_arguments})
        settings = dict(self.settings)
        if isinstance(env, AddLookahead):  # its settings become the defaults
            settings = {name: getattr(env, name) for name in _OF_ADD_LOOKAHEAD} | settings
            env = env.env
        for wrapper in self.wrappers:
            env = wrapper(env)
        length = settings.pop("episode_length", None)
        if length is None and not any(
            isinstance(each, gym.wrappers.TimeLimit) for each in layers(env)
        ):
            length = _EPISODE_LENGTH
        if length is not None:
            env = gym.wrappers.TimeLimit(env, checks.integer("episode_length", length, 1))
        return AddLookahead(env, **settings)


def simulator_recipe(family: Any, arguments: Mapping[str, Any]) -> SimulatorRecipe | None:
    """The recipe for an id, a function or its name, or None if that gives a tabular problem."""
    settings = {
        name: arguments[name]
        for name in (*_OF_ADD_LOOKAHEAD, "episode_length")
        if name in arguments
    }
    others = {name: each for name, each in arguments.items() if name not in settings}
    maker: Any
    if isinstance(family, str) and family in gym.registry:
        if family in catalog.env_ids():
            return None
        # As an object, the entry point is its file's latest version, and can be sent to a cluster.
        spec = gym.spec(family)
        maker = dataclasses.replace(spec, entry_point=catalog.load_family(spec.entry_point))
    else:
        maker = catalog.load_family(family)
        if not callable(maker):
            return None
    try:
        made = _made(maker, others)
    except Exception:
        # A tabular problem may need more arguments, or fewer. If it fails again, it says why.
        if isinstance(maker, EnvSpec) and not _wraps_one_of_ours(maker, arguments):
            raise
        if isinstance(maker, type) and issubclass(maker, gym.Env):
            raise
        return None
    is_ours = not isinstance(made, gym.Env) or isinstance(made.unwrapped, LookaheadEnv)
    return None if is_ours else SimulatorRecipe(maker, others, settings)


def _made(maker: Any, arguments: Mapping[str, Any]) -> Any:
    return gym.make(maker, **arguments) if isinstance(maker, EnvSpec) else maker(**arguments)


def _wraps_one_of_ours(spec: EnvSpec, arguments: Mapping[str, Any]) -> bool:
    try:
        return isinstance(_made(spec, arguments).unwrapped, LookaheadEnv)
    except TypeError:
        return False
