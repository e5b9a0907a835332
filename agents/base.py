"""What every agent has: the training loop, `predict`, `save` and `load`."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import MISSING, fields, replace
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from lookahead_gym._base import checks
from lookahead_gym._base.storage import Format, PathLike
from lookahead_gym.model.layout import Layout, Observation, is_batch
from lookahead_gym.model.reward_check import RewardCheck

_FORMAT = Format("agent", 2)
_SAVED_LAYOUT = [each.name for each in fields(Layout) if each.default is MISSING]
_WHERE_USED = ("period", "discount", "reveals", "hidden")


class Agent(ABC):
    """Subclasses write `act`, and `observe` if they learn.

    Attributes:
        protocol: what to pass to `gym.make` for this agent.
        knows_model: whether it reads ``env.unwrapped.mdp``.
        episodes: how many it has finished.
        saved_arguments: what `load` passes back to the constructor, as plain data.
    """

    protocol = "batched"
    knows_model = False
    _needs_finite_horizon = _needs_whole_windows = False

    def __init__(self, env: gym.Env, seed: int | None = None) -> None:
        self._layout = self._checked_layout(env)
        self.saved_arguments: dict[str, Any] = {}
        self._paid = RewardCheck(self._layout)
        self.seed = None if seed is None else checks.integer("seed", seed)
        self.episodes = 0

    @abstractmethod
    def act(self, obs: Observation) -> Any:
        """The action to play while training."""

    def observe(
        self, obs: Observation, action: Any, reward: float, next_obs: Observation, terminated: bool
    ) -> None:
        """Learn from one step. Here: count episodes, and check the reward against the window."""
        if isinstance(obs, Mapping) and obs.get("remaining"):
            self._paid.check(obs, action, reward)
        if terminated:
            self.episodes += 1

    def learn(self, env: gym.Env, episodes: int) -> Self:
        """Train through `reset` and `step`.

        An agent with a seed plays that seed's worlds, going on from the episode it has reached,
        so training in several calls equals training in one. Without a seed, `env` is not reseeded.
        """
        if isinstance(env, VectorEnv):
            raise ValueError(
                f"{type(self).__name__} cannot learn from a vector environment, since it plays one "
                "episode at a time; pass a single one, from gym.make"
            )
        self._check_same_environment(env)
        endless = self._layout.endless
        first = {"seed": self.seed, "options": {"episode": self.episodes}}
        for episode in range(checks.integer("episodes", episodes)):
            start: Any = first if episode == 0 and self.seed is not None else {}
            obs, _ = env.reset(**start)
            done = False
            while not done:
                action = self.act(obs)
                next_obs, reward, terminated, truncated, _ = env.step(action)
                done = terminated or truncated
                self.observe(obs, action, float(reward), next_obs, done and not endless)
                obs = next_obs
            self.episodes += endless
        return self

    def predict(
        self,
        observation: Observation,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, None]:
        """The best action known, for one observation or a batch. It neither explores nor learns."""
        if is_batch(observation):
            return self._predict_many(observation), None
        return np.asarray(self.predict_one(observation)), None

    def save(self, path: PathLike) -> None:
        """Write a versioned ``.npz`` file to exactly `path`, atomically and without pickle."""
        arrays = {f"state.{name}": value for name, value in self.saved_arrays().items()}
        arguments = {}
        for name, value in self.saved_arguments.items():
            if isinstance(value, np.ndarray):
                arrays[f"argument.{name}"] = value
                continue
            try:
                arguments[name] = json.loads(json.dumps(value))
            except TypeError:
                raise ValueError(
                    f"{name}={value!r} is not plain data and cannot be saved"
                ) from None
        is_plain = not self._layout.endless and not self._layout.partial
        names = _SAVED_LAYOUT if is_plain else [*_SAVED_LAYOUT, *_WHERE_USED]
        header = {
            "agent": type(self).__name__,
            "arguments": arguments,
            "environment": {name: getattr(self._layout, name) for name in names},
            "seed": self.seed,
            "episodes": self.episodes,
        }
        _FORMAT._replace(version=1 if is_plain else 2).write_npz(path, header, arrays)

    @classmethod
    def load(cls, path: PathLike, env: gym.Env) -> Self:
        """Read what `save` wrote, for the environment that it was made for."""
        header, arrays = _FORMAT.read_npz(path)
        if header.get("agent") != cls.__name__:
            raise ValueError(f"{path} holds the agent {header.get('agent')}, not {cls.__name__}")
        try:
            saved = Layout(**header["environment"])
        except (KeyError, TypeError) as error:
            raise _FORMAT.damaged(path, error) from error
        _check_same(f"the agent in {path}", saved, Layout.read(env))
        try:
            arguments = header["arguments"] | section(arrays, "argument.")
            agent = cls(_with_bounds(env, saved), seed=header["seed"], **arguments)
            agent.episodes = checks.integer("episodes", header["episodes"], 0, 2**62)
            agent.restore_arrays(section(arrays, "state."))
        except (KeyError, TypeError, ValueError) as error:
            raise _FORMAT.damaged(path, error) from error
        return agent

    def predict_one(self, obs: Observation) -> Any:
        """`predict` for one observation. Override it if `act` explores."""
        return self.act(obs)

    def saved_arrays(self) -> dict[str, Any]:
        """What has been learnt, as arrays, for `save`."""
        return {}

    def restore_arrays(self, arrays: dict[str, np.ndarray]) -> None:  # noqa: B027
        """Take back `saved_arrays`, which comes from a file and is not to be trusted."""

    @property
    def _is_ours(self) -> bool:
        """A user's subclass may act otherwise than the kernels for many copies do."""
        return type(self).__module__.startswith("lookahead_gym.")

    def _predict_many(self, obs: Observation) -> np.ndarray:
        rows = zip(*(obs[key] for key in obs), strict=True)
        return np.array([self.predict_one(dict(zip(obs, row, strict=True))) for row in rows])

    def _checked_layout(self, env: gym.Env) -> Layout:
        layout = Layout.read(env)
        if layout.protocol != self.protocol:
            name = type(self).__name__
            raise ValueError(f'{name} needs protocol="{self.protocol}"; pass it to gym.make')
        self.check_suits(layout)
        return layout

    @classmethod
    def check_suits(cls, layout: Layout) -> None:
        # With no docstring, since it is for a benchmark to call and not for the reference.
        if cls._needs_finite_horizon:
            layout.check_finite(cls.__name__)
        if cls._needs_whole_windows:
            layout.check_whole(cls.__name__)

    def _check_same_environment(self, env: Any) -> None:
        _check_same(f"this {type(self).__name__}", self._layout, self._checked_layout(env))


def _check_same(who: str, own: Layout, other: Layout) -> None:
    names = ["protocol", "n_states", "n_actions", "horizon", "lookahead", "reveals", "hidden"]
    known = own.fingerprint and other.fingerprint
    for name in names + (["fingerprint"] if known else ["low", "high"]):
        if getattr(own, name) != getattr(other, name):
            raise ValueError(
                f"{who} was made for another environment: its {name} is {getattr(own, name)}, "
                f"and this one's is {getattr(other, name)}"
            )


def _with_bounds(env: gym.Env, saved: Layout) -> gym.Env:
    """An agent goes on scaling rewards by the bounds that it learnt with."""
    layout = Layout.read(env)
    if (layout.low, layout.high) == (saved.low, saved.high):
        return env
    env = gym.Wrapper(env)
    env.observation_space = replace(layout, low=saved.low, high=saved.high).observation_space()
    return env


def section(arrays: dict[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
