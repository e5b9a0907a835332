"""The one loop that plays an episode, for training, benchmarks and the command alike."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import gymnasium as gym

from lookahead_gym.model.env_layout import Action, Observation
from lookahead_gym.toolkit.traits import is_delegated

Policy = Callable[[Observation], Any]  # from an observation to an action
Observer = Callable[
    [Observation, Action, float, Observation, bool], object
]  # with the arguments of `Agent.observe`


class Player(Protocol):
    """All that an agent must have. `traits` reads what else it may declare."""

    def act(self, obs: Observation, /) -> Any: ...

    def observe(
        self,
        obs: Observation,
        action: Action,
        reward: float,
        next_obs: Observation,
        terminated: bool,
        /,
    ) -> object: ...


class Episode(NamedTuple):
    """The undiscounted sum of an episode's rewards, and whether it ended by terminating."""

    total_reward: float
    terminated: bool


def play_episode(
    env: gym.Env, act: Policy, observe: Observer | None = None, **reset_arguments: Any
) -> Episode:
    """Reset `env` and play one episode."""
    obs, _ = env.reset(**reset_arguments)
    return finish_episode(env, obs, act, observe)


def finish_episode(
    env: gym.Env, obs: Observation, act: Policy, observe: Observer | None = None
) -> Episode:
    """Play on from `obs` until the episode ends.

    `observe` is told of a termination only. After a truncation the next state still has a value.
    """
    total_reward = 0.0
    while True:
        action = act(obs)
        next_obs, reward, terminated, truncated, _ = env.step(action)
        if observe is not None:
            observe(obs, action, float(reward), next_obs, terminated)
        total_reward += float(reward)
        if terminated or truncated:
            return Episode(total_reward, terminated)
        obs = next_obs


def final_policy(agent: Player) -> Policy:
    """What an agent plays once training is over: its `predict` if it has one, or else its `act`."""
    if is_delegated(agent, "predict"):
        warnings.warn(
            f"{type(agent).__name__} gets predict through __getattr__, so its final policy is "
            "another object's and skips its act; define predict in its class",
            stacklevel=2,
        )
    if hasattr(agent, "predict"):
        return lambda obs: agent.predict(obs)[0]
    return agent.act
