"""One of our environments inside a user's wrappers."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from lookahead_gym.envs.config import EnvConfig, config_of
from lookahead_gym.envs.single import LookaheadEnv


class EnvRecipe(NamedTuple):
    """What a run is played in: the rules; any registered `spec` that makes them, wrapped, from
    `arguments`; and any `wrappers` to go round that."""

    config: EnvConfig
    wrappers: Sequence[Callable[[gym.Env], gym.Env]] = ()
    spec: EnvSpec | None = None
    arguments: Mapping[str, Any] = {}

    @property
    def is_wrapped(self) -> bool:
        return bool(self.wrappers or self.spec)

    def make(self) -> gym.Env:
        env: gym.Env = LookaheadEnv(self.config)
        if self.spec:
            env = gym.make(self.spec, **self.arguments)
            if _needs(config_of(env)) != _needs(self.config):
                changes = dict(_needs(self.config).items() - _needs(config_of(env)).items())
                env = gym.make(self.spec, **{**self.arguments, **changes})
        for wrapper in self.wrappers:
            env = wrapper(env)
        return env


def recipe_of(spec: EnvSpec, arguments: Mapping[str, Any], wrappers: Sequence[Any]) -> EnvRecipe:
    env = gym.make(spec, **arguments)
    if not isinstance(env.unwrapped, LookaheadEnv):
        raise ValueError(f"{spec.id} is not a Lookahead environment, nor does it wrap one")
    return EnvRecipe(config_of(env), wrappers, spec, arguments)


def _needs(config: EnvConfig) -> dict[str, Any]:
    """What an agent can ask to be otherwise."""
    return {"protocol": config.layout.protocol, "observe_inputs": config.observes_inputs}
