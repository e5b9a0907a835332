"""Stable-Baselines3's algorithms as agents. Importing this file does not import torch."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from lookahead_gym._base import checks
from lookahead_gym._base.extras import require
from lookahead_gym.agents._deep.records import Records, unpacked
from lookahead_gym.agents.base import Agent
from lookahead_gym.envs.base import PlayConfig, any_config_of
from lookahead_gym.envs.exogenous.single import ExogenousEnv
from lookahead_gym.envs.factory import vector_env
from lookahead_gym.envs.single import LookaheadEnv
from lookahead_gym.model.encoding import FlatWindows
from lookahead_gym.model.env_layout import Action, Encoder, Observation
from lookahead_gym.model.flat_actions import FlatActions, flat_actions_for
from lookahead_gym.model.layout import Layout
from lookahead_gym.toolkit.kinds import encoder_for, is_of_copies

if TYPE_CHECKING:
    from lookahead_gym.sb3 import LookaheadVecEnv


@dataclass
class _Running:
    """Copies in the middle of their episodes, which the next `learn` plays on."""

    config: PlayConfig | None
    envs: "LookaheadVecEnv"
    features: np.ndarray
    ahead: int = 0  # episodes finished beyond those asked for
    steps_asked: int = 0  # the copies may have taken a few more


class SB3Agent(Agent):
    """Stable-Baselines3's PPO, A2C or DQN as an agent, under either protocol.

    It sees the features of `wrappers.FeatureObservation`, and rewards divided by their bound. With
    a finite horizon its discount is 1, since a request takes no time. With an infinite horizon it
    is the problem's, or 0.99 for an average reward. It needs the ``sb3`` extra.

    On an `ExogenousMDP` and on an `AddLookahead` environment, the discount is 0.99 and rewards are
    not scaled. It plays one copy of the latter.

    Args:
        env: The environment. Its model is not read.
        algorithm: ``"ppo"``, ``"a2c"``, ``"dqn"``, or on an `AddLookahead` environment
            ``"tree-ppo"``.
        copies: The number of environments that `learn` steps at once, on a ``Lookahead/...`` id.
        seed: The seed of the network, its exploration and the episodes that `learn` plays.
        **hyperparameters: Keywords for the algorithm. A schedule runs from its start to its end
            during `learn`. With ``policy="PathPolicy"`` it plans through the window.
    """

    requires_extra = "sb3"
    protocols = ("batched", "rolling")
    env_kinds: tuple[str, ...] = ("table", "exogenous", "tree")
    plays_copies_at_once = True
    vectorized = True

    def __init__(
        self,
        env: gym.Env,
        algorithm: str = "ppo",
        *,
        copies: int = 16,
        seed: int | None = None,
        **hyperparameters: Any,
    ) -> None:
        super().__init__(env, seed)
        checks.choice("algorithm", algorithm, ("ppo", "a2c", "dqn", "tree-ppo"))
        self.copies = checks.integer("copies", copies, 1, 4096)
        if algorithm == "tree-ppo":
            TreePPOAgent.check_suits(self._layout)
        if not self._layout.has_vector_env:
            self.copies = 1
            self.vectorized = False
        if self._overrides("act", "observe") and not self._overrides("learn"):
            self.vectorized = False  # since training on copies calls neither
        require("sb3")
        from lookahead_gym.agents._deep.settings import decoded, encoded
        from lookahead_gym.agents._deep.trainer import Trainer
        from lookahead_gym.sb3.path_policy import PathPolicy

        hyperparameters = decoded(hyperparameters)
        if hyperparameters.get("policy") is PathPolicy:
            hyperparameters["policy"] = "PathPolicy"
        self.saved_arguments = {
            "algorithm": algorithm,
            "copies": self.copies,
            **encoded(hyperparameters),
        }
        self._planned = 0  # the episodes at which the current `learn` ends
        self._has_windows = hyperparameters.get("policy") == "PathPolicy"
        self._features: Encoder
        if self._has_windows:
            PathPPOAgent.check_suits(self._layout)
            layout = Layout.read(env)
            self._features = FlatWindows(layout, 1 / max(-layout.low, layout.high))
        elif algorithm == "tree-ppo":
            self._features = Records(encoder_for(self._layout, windows=True))
        else:
            self._features = encoder_for(self._layout, windows=False)
        objective = self._layout.objective
        if objective is not None:
            hyperparameters = {"gamma": objective.rl_discount} | hyperparameters
        self._can_terminate = objective is None or objective.episode_end.terminated
        self._running: _Running | None = None
        self._after = np.zeros(0)
        self._earned = 0.0  # the last step's features, and its episode's
        self._flat = flat_actions_for(self._layout, discrete=algorithm == "dqn")
        self._sampled: Any = None  # the network's last action
        actions = self._flat.space if self._flat else self._layout.action_space()
        self._trainer = Trainer(
            algorithm=algorithm,
            observations=self._features.space,
            actions=actions,
            copies=self.copies,
            seed=self.seed,
            hyperparameters=hyperparameters,
            is_simulator=not self._layout.has_vector_env,
        )

    @property
    def model(self) -> Any:
        """The Stable-Baselines3 model."""
        return self._trainer.model

    def act(self, obs: Observation) -> Any:
        self._sampled = self._trainer.sample(self._features.of_one(obs))
        return self._decoded(self._sampled)

    def observe(
        self,
        obs: Observation,
        action: Action,
        reward: float,
        next_obs: Observation,
        terminated: bool,
    ) -> None:
        from lookahead_gym.agents._deep.trainer import Transitions

        remaining = obs["remaining"]
        reward = checks.number("the reward", reward)
        mdp_action, request = self._layout.action(action)
        played = action = (mdp_action, request) if self.protocol == "batched" else mdp_action
        if self._flat:
            action = self._flat.encode(mdp_action, request, between_batches=remaining == 0)
        if self._layout.n_actions is None and self._was_sampled(mdp_action, request):
            action = self._sampled  # the policy's gradient needs it as it was before clipping
        if self.episodes < self._planned:
            self._trainer.pace(self.episodes, self._planned)
        features = self._features.of_one(obs)
        after = self._features.of_one(next_obs)
        if features.tobytes() != self._after.tobytes():
            self._trainer.cut()
            self._earned = 0.0
        self._after = after
        self._earned = self._earned + reward
        ends = bool(terminated) and self._can_terminate
        transitions = Transitions(
            features=np.array([features]),
            actions=np.array([action]),
            rewards=np.array([reward / self._features.reward_unit]),
            next_features=np.array([after]),
            ends=np.array([ends]),
            cuts=np.array([False]),
        )
        self._trainer.add(transitions, [self._earned] if ends else [])
        super().observe(obs, played, reward, next_obs, terminated)

    def learn(
        self, env: gym.Env | VectorEnv, episodes: int | None = None, *, steps: int | None = None
    ) -> Self:
        """Train on `copies` of the environment at once.

        The next call continues where this one stops, so many short calls equal one long one.

        Args:
            env: The environment that the agent was made for. A wrapped one cannot be copied, and is
                played through `act` and `observe`, as is any if a subclass overrides those. A
                vector environment must have `copies` copies and the same-step autoreset mode.
            episodes: The number of episodes to finish, over all copies.
            steps: The number of steps to take over all copies, requests apart, in place of
                `episodes`. It needs a ``Lookahead/...`` environment with no wrappers, or a vector.

        Returns:
            The agent itself.
        """
        self._check_same_environment(env)
        if (episodes is None) == (steps is None):
            raise ValueError("learn takes either episodes or steps")
        self._planned = self.episodes
        if steps is None:
            self._planned += checks.integer("episodes", episodes)
        else:
            steps = checks.integer("steps", steps)
        is_plain = type(env) in (LookaheadEnv, ExogenousEnv) and not self._overrides(
            "act", "observe"
        )
        can_be_copied = isinstance(env, VectorEnv) or is_plain
        if not (self._layout.has_vector_env and can_be_copied):
            if steps is not None:
                raise ValueError(
                    "steps needs a Lookahead/ environment with no wrappers, or a vector of them; "
                    "for this one pass episodes, or use a study, which takes steps on any"
                )
            return super().learn(env, episodes)  # type: ignore[arg-type]  # which refuses a vector
        if self._overrides("act", "observe"):
            warnings.warn(
                f"{type(self).__name__} overrides act or observe, and learn calls neither on a "
                "vector environment; pass a single one, or for a study set vectorized = False",
                stacklevel=2,
            )
        running = self._running
        trainer = self._trainer
        config = None if isinstance(env, VectorEnv) else any_config_of(env)
        if running is None or config is None or config is not running.config:
            running = self._running = self._start(env, config)
            trainer.cut()
        elif self._after.size:
            trainer.cut()
        self._after = np.zeros(0)
        with trainer.isolated():
            if steps is None:
                self._play_episodes(running)
            else:
                self._play_steps(running, steps)
        return self

    def _play_episodes(self, running: _Running) -> None:
        while self.episodes + running.ahead < self._planned:
            self._trainer.pace(self.episodes + running.ahead, self._planned)
            self._step(running)
        running.ahead -= self._planned - self.episodes
        running.steps_asked = running.envs.steps_taken
        self.episodes = self._planned

    def _play_steps(self, running: _Running, steps: int) -> None:
        running.steps_asked += steps
        while running.envs.steps_taken < running.steps_asked:
            self._trainer.pace(running.envs.steps_taken, running.steps_asked)
            self._step(running)
        self.episodes += running.ahead
        running.ahead = 0

    def _was_sampled(self, action: np.ndarray, request: int) -> bool:
        if self._sampled is None:
            return False
        sampled, requested = self._layout.action(self._decoded(self._sampled))
        return requested == request and np.array_equal(sampled, action)

    def _overrides(self, *methods: str) -> bool:
        return any(getattr(type(self), name) is not getattr(SB3Agent, name) for name in methods)

    def _start(self, env: gym.Env | VectorEnv, config: PlayConfig | None) -> _Running:
        from lookahead_gym.sb3 import LookaheadVecEnv

        envs = vector_env(config, self.copies, AutoresetMode.SAME_STEP) if config else env
        assert isinstance(envs, VectorEnv)
        if envs.num_envs != self.copies:
            raise ValueError(f"this agent trains on {self.copies} copies, not {envs.num_envs}")
        scale = 1 / self._features.reward_unit
        is_discrete = isinstance(self._flat, FlatActions)
        vec_env = LookaheadVecEnv(envs, is_discrete, scale, self._has_windows)
        if self.seed is not None:
            vec_env.seed(
                int(np.random.SeedSequence([self.seed, self.episodes]).generate_state(1)[0])
            )
        return _Running(config, vec_env, vec_env.reset())

    def _step(self, running: _Running) -> None:
        from lookahead_gym.agents._deep.trainer import Transitions

        before = running.features
        actions = self._trainer.sample(running.features)
        running.envs.step_async(actions)
        running.features, rewards, dones, infos = running.envs.step_wait()
        after = running.features.copy()
        cuts = dones.copy()
        returns = []
        for i in np.flatnonzero(dones):
            after[i] = infos[i]["terminal_observation"]
            cuts[i] = infos[i]["TimeLimit.truncated"]
            returns.append(infos[i]["episode"]["r"])
        running.ahead += len(returns)
        transitions = Transitions(
            features=before,
            actions=actions,
            rewards=rewards,
            next_features=after,
            ends=dones & ~cuts,
            cuts=cuts,
        )
        self._trainer.add(transitions, returns)

    def predict(
        self,
        observation: Observation,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        """Choose an action without learning.

        Args:
            observation: The observation of one environment, or of a vector of copies.
            state: Unused.
            episode_start: Unused.
            deterministic: Whether to take the policy's likeliest action, or else to sample one.

        Returns:
            The action, or an array with one per copy, and None.
        """
        encode = self._features.of_many if is_of_copies(observation) else self._features.of_one
        features = encode(observation)
        if deterministic:
            action = self._decoded(
                self.model.policy.predict(unpacked(features), deterministic=True)[0]
            )
        else:
            action = self._decoded(self._trainer.sample(features))
        return action if self._layout.n_actions is None else np.asarray(action), None

    def _decoded(self, action: np.ndarray) -> Any:
        return self._flat.decode(action) if self._flat else action[()]

    def saved_arrays(self) -> dict[str, Any]:
        return self._trainer.state()

    def restore_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        self._trainer.restore(arrays)


class A2CAgent(SB3Agent):
    """Stable-Baselines3's A2C as an agent, under either protocol."""

    def __init__(self, env: gym.Env, algorithm: str = "a2c", **arguments: Any) -> None:
        super().__init__(env, algorithm, **arguments)


class DQNAgent(SB3Agent):
    """Stable-Baselines3's DQN as an agent, under either protocol."""

    def __init__(self, env: gym.Env, algorithm: str = "dqn", **arguments: Any) -> None:
        super().__init__(env, algorithm, **arguments)


class PathPPOAgent(SB3Agent):
    """PPO with `PathPolicy`, which plans through the window of a tabular environment."""

    env_kinds = ("table",)
    needs_whole_windows = True

    def __init__(self, env: gym.Env, algorithm: str = "ppo", **arguments: Any) -> None:
        arguments.setdefault("policy", "PathPolicy")
        super().__init__(env, algorithm, **arguments)


class TreePPOAgent(SB3Agent):
    """`TreePPO`, which plans through the tree of any Gymnasium environment."""

    env_kinds = ("tree",)

    def __init__(self, env: gym.Env, algorithm: str = "tree-ppo", **arguments: Any) -> None:
        super().__init__(env, algorithm, **arguments)
