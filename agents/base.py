"""What every agent has: the training loop, `predict`, `save` and `load`."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import concatenate, create_empty_array

from lookahead_gym._base import checks
from lookahead_gym._base.storage import Format, PathLike
from lookahead_gym.model.env_layout import MAPPINGS, Action, EnvLayout, Observation, is_request
from lookahead_gym.model.layout import Layout
from lookahead_gym.model.reward_check import RewardCheck
from lookahead_gym.toolkit.episodes import play_episode
from lookahead_gym.toolkit.kinds import is_of_copies, one_copy, read_layout, saved_layout
from lookahead_gym.toolkit.traits import needs_of

_FORMAT = Format("agent", 4)
_PLAYING_METHODS = {"act", "observe", "predict", "predict_one"}


class OtherEnvironmentError(ValueError):
    """An agent was given an environment that differs from the one that it was made for."""


class Agent(ABC):
    """The base class of all agents. A subclass writes `act`, and `observe` if it learns.

    Of the attributes from `protocols` to `copies`, a subclass sets those that apply to it.

    Args:
        env: The environment that the agent is for.
        seed: The seed of the agent's own randomness, and of the episodes that `learn` plays.

    Attributes:
        protocol: The value of ``protocol`` to pass to `gym.make` for this agent.
        protocols: The protocols that it plays, if it is not tied to one. `protocol` is then set to
            the environment's.
        env_kinds: The kinds of environment that it plays, of ``"table"``, ``"exogenous"``,
            ``"tree"`` and ``"lazy"``. By default it plays any.
        needs_finite_horizon: Whether it refuses an infinite horizon.
        needs_whole_windows: Whether it refuses ``reveals`` and ``hidden``.
        may_refuse: Whether its constructor refuses some environments that those attributes allow.
            A study then builds an installed agent once before any run.
        function_arguments: The arguments for which a study takes ``"module:function"``, and passes
            that function.
        observes_inputs: Whether a study must make its environment with ``observe_inputs=True``.
        requires_extra: The extra of this package that it needs, ``"sb3"`` or ``"cluster"``.
        knows_model: Whether it reads ``env.unwrapped.mdp``, and so has nothing to learn.
        plays_copies_at_once: Whether `predict` depends on the observation alone, so that a study
            may evaluate many episodes at once.
        vectorized: Whether a study trains it by `learn`, on a vector environment.
        copies: The number of copies in that vector environment.
        episodes: The number of episodes that it has finished. One is counted when it terminates or
            reaches the environment's ``episode_length``. One that is cut off sooner is counted when
            the next starts, or at once in `learn`.
        saved_arguments: The keywords that `load` passes to the constructor, as plain data.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym.agents import Agent
        >>> class Greedy(Agent):
        ...     protocol = "rolling"
        ...     def act(self, obs):
        ...         return obs["rewards"][0, 0].argmax()
        >>> env = gym.make("Lookahead/Packing-v0", protocol="rolling")
        >>> Greedy(env, seed=0).learn(env, episodes=3).episodes
        3
    """

    # `toolkit.traits` has the other declarations' defaults. Here they would hide a mixin's values.
    protocol = "batched"
    knows_model = False
    plays_copies_at_once = False
    _latest: Observation | None = None  # the last observation of an episode that is not yet counted
    _steps = 0  # in that episode

    def __init_subclass__(cls, **keywords: Any) -> None:
        """A subclass that changes how the agent plays cannot use its parent's batched code."""
        super().__init_subclass__(**keywords)
        for base in cls.__mro__:
            if "plays_copies_at_once" in vars(base):
                return
            if vars(base).keys() & _PLAYING_METHODS:
                cls.plays_copies_at_once = False
                return

    def __init__(self, env: gym.Env, seed: int | None = None) -> None:
        needs = needs_of(type(self))
        if needs.protocols:
            self.protocol = needs.protocol_on(read_layout(env).protocol)
        self._layout = self._checked_layout(env)
        self.saved_arguments: dict[str, Any] = {}
        self._paid = RewardCheck(self._layout)
        self.seed = None if seed is None else checks.integer("seed", seed)
        self.episodes = 0
        self._episode_length = self._layout.episode_length

    @abstractmethod
    def act(self, obs: Observation) -> Any:
        """Choose the action to take while training.

        Args:
            obs: The environment's current observation.

        Returns:
            An element of the environment's action space.
        """

    def observe(
        self,
        obs: Observation,
        action: Action,
        reward: float,
        next_obs: Observation,
        terminated: bool,
    ) -> None:
        """Learn from one step.

        The base class counts episodes, and warns if a reward differs from what its window showed.

        Args:
            obs: The observation that the action was chosen from.
            action: The action taken.
            reward: The reward received.
            next_obs: The observation that followed.
            terminated: Gymnasium's flag of that name. It is False at a truncation.
        """
        if isinstance(obs, MAPPINGS) and obs.get("remaining"):
            self._paid.check(obs, action, reward)
        self._count_step(obs, next_obs, terminated)

    def learn(self, env: gym.Env, episodes: int) -> Self:
        """Train through the environment's `reset` and `step`.

        An agent with a seed plays that seed's sample paths, going on from the episode that it has
        reached. Training in several calls then equals training in one. Without a seed, `env` is not
        reseeded.

        Args:
            env: The environment that the agent was made for.
            episodes: The number of episodes to play.

        Returns:
            The agent itself.
        """
        if isinstance(env, VectorEnv):
            raise ValueError(
                f"{type(self).__name__} cannot learn from a vector environment, since it plays one "
                "episode at a time; pass a single one, from gym.make. A vectorized agent "
                "must override learn"
            )
        self._check_same_environment(env)
        self._episode_length = read_layout(env).episode_length
        if self._is_mid_episode():
            self._end_episode()
        start: dict[str, Any] = {}
        if self.seed is not None:
            start = {"seed": self.seed, "options": {"episode": self.episodes}}
        for _ in range(checks.integer("episodes", episodes)):
            counted = self.episodes
            has_terminated = play_episode(env, self.act, self.observe, **start).terminated
            if not has_terminated and self.episodes == counted:
                self._end_episode()
            start = {}
        return self

    def predict(
        self,
        observation: Observation,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        """Choose the best action known, without exploring or learning.

        The signature is that of Stable-Baselines3, so that its `evaluate_policy` accepts an agent.

        Args:
            observation: The observation of one environment, or of a vector of copies.
            state: Unused.
            episode_start: Unused.
            deterministic: Unused, except by `SB3Agent`.

        Returns:
            The action, or an array with one per copy, and None. Where the action space is a
            ``Tuple`` or a ``Dict``, so is that, as Gymnasium's vector environments take it.
        """
        if not is_of_copies(observation):
            action = self.predict_one(observation)
            if self._layout.n_actions is not None:
                action = np.asarray(action)
            return action, None
        if self.plays_copies_at_once:
            return self._predict_many(observation), None
        return self._predict_each(observation), None

    def save(self, path: PathLike) -> None:
        """Write the agent to a versioned ``.npz`` file, atomically and without pickle.

        Args:
            path: The file to write. No suffix is added.
        """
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
        version, environment = self._layout.to_saved()
        header = {
            "agent": type(self).__name__,
            "arguments": arguments,
            "environment": environment,
            "seed": self.seed,
            "episodes": self.episodes,
        }
        _FORMAT._replace(version=version).write_npz(path, header, arrays)

    @classmethod
    def load(cls, path: PathLike, env: gym.Env) -> Self:
        """Read an agent that `save` wrote, in this release or an earlier one.

        Args:
            path: The file to read.
            env: An environment like the one that the agent was made for.

        Returns:
            The agent, ready to act or to go on learning.
        """
        header, arrays = _FORMAT.read_npz(path)
        if header.get("agent") != cls.__name__:
            raise ValueError(f"{path} holds the agent {header.get('agent')}, not {cls.__name__}")
        try:
            saved = saved_layout(header["environment"])
        except (KeyError, TypeError) as error:
            raise _FORMAT.damaged(path, error) from error
        _check_same(f"the agent in {path}", saved, cls._read_layout(env))
        try:
            arguments = header["arguments"] | section(arrays, "argument.")
            agent = cls(_with_scale(env, saved), seed=header["seed"], **arguments)
            agent.episodes = checks.integer("episodes", header["episodes"], 0, 2**62)
            agent.restore_arrays(section(arrays, "state."))
        except OtherEnvironmentError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise _FORMAT.damaged(path, error) from error
        return agent

    def predict_one(self, obs: Observation) -> Any:
        """Choose the best action known for one observation. Override this if `act` explores.

        Args:
            obs: One environment's observation.

        Returns:
            The action.
        """
        return self.act(obs)

    def saved_arrays(self) -> dict[str, Any]:
        """Export what has been learnt, for `save`.

        Returns:
            Arrays of numbers, by name.
        """
        return {}

    def restore_arrays(self, arrays: dict[str, np.ndarray]) -> None:  # noqa: B027
        """Restore what has been learnt, for `load`.

        Args:
            arrays: What `saved_arrays` gave. They come from a file, so check them before use.
        """

    def _is_mid_episode(self) -> bool:
        return self._latest is not None

    def _count_step(self, obs: Observation, next_obs: Observation, terminated: bool) -> None:
        self._end_abandoned_episode(obs)
        self._latest = next_obs
        if self._layout.kind == "lazy":  # a future can be large, and cannot be pickled
            self._latest = {key: part for key, part in next_obs.items() if key != "future"}
        if isinstance(obs, MAPPINGS) and not is_request(obs["remaining"], next_obs["remaining"]):
            self._steps += 1
        if terminated or self._steps == self._episode_length:
            self._end_episode()

    def _end_abandoned_episode(self, obs: Observation) -> None:
        """End the episode in progress, unless `obs` is where it had got to."""
        latest = self._latest
        if latest is not None and obs is not latest and not _are_alike(latest, obs):
            self._end_episode()

    def _end_episode(self) -> None:
        self._latest = None
        self._steps = 0
        self.episodes += 1

    def _predict_each(self, obs: Observation) -> Any:
        actions = [self._predict_copy(one_copy(obs, i), i) for i in range(len(obs["remaining"]))]
        if self._layout.n_actions is not None:
            return np.array(actions)
        space = self._layout.action_space()
        batch: Any = create_empty_array(space, len(actions))
        return concatenate(space, actions, batch)

    def _predict_copy(self, obs: Observation, copy: int) -> Any:
        """For a subclass that remembers something of each copy."""
        return self.predict_one(obs)

    def _predict_many(self, obs: Observation) -> np.ndarray:
        """What `_predict_each` gives, for a subclass to compute more quickly."""
        return self._predict_each(obs)

    @classmethod
    def _read_layout(cls, env: gym.Env | VectorEnv) -> EnvLayout:
        """The environment's layout, once it is known to suit this kind of agent."""
        layout = read_layout(env)
        cls.check_suits(layout)
        return layout

    def _checked_layout(self, env: gym.Env | VectorEnv) -> EnvLayout:
        layout = self._read_layout(env)
        if layout.protocol != self.protocol:
            raise ValueError(
                f'{type(self).__name__} needs protocol="{self.protocol}"; pass it where the '
                "environment is made, or leave protocol out of the agent's entry in a study"
            )
        return layout

    @classmethod
    def check_suits(cls, layout: EnvLayout) -> None:
        """Raise a `ValueError` if this kind of agent cannot play an environment.

        Args:
            layout: The environment's layout.
        """
        needs_of(cls).check(layout, cls.__name__)

    def _check_same_environment(self, env: gym.Env | VectorEnv) -> None:
        _check_same(f"this {type(self).__name__}", self._layout, self._checked_layout(env))


class TabularAgent(Agent):
    """An agent that needs numbered states."""

    env_kinds: tuple[str, ...] = ("table",)
    _layout: Layout


def _are_alike(first: Any, second: Any) -> bool:
    if isinstance(first, Mapping):
        return all(_are_alike(first[key], second[key]) for key in first)
    if isinstance(first, tuple):
        return all(map(_are_alike, first, second))
    return np.array_equal(np.ravel(first), np.ravel(second))


def _check_same(who: str, made_for: EnvLayout, given: EnvLayout) -> None:
    if made_for.kind != given.kind:
        raise OtherEnvironmentError(f"{who} was made for another kind of environment")
    if names := made_for.differences(given):
        name = names[0]
        raise OtherEnvironmentError(
            f"{who} was made for another environment: its {name} is {getattr(made_for, name)}, "
            f"and this one's is {getattr(given, name)}"
        )


def _with_scale(env: gym.Env, saved: EnvLayout) -> gym.Env:
    """Give `env` the scale of rewards that a saved agent has learnt in."""
    layout = read_layout(env)
    rescaled = layout.with_scale_of(saved)
    if rescaled == layout:
        return env
    env = gym.Wrapper(env)
    env.observation_space = rescaled.observation_space()
    return env


def section(arrays: dict[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    """The arrays whose names start with `prefix`, with that prefix removed."""
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
