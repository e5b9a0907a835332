"""Stable-Baselines3's algorithms as agents. Importing this file does not import torch."""

from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from lookahead_gym._base import checks
from lookahead_gym._base.extras import require
from lookahead_gym.agents.base import Agent
from lookahead_gym.envs.rules import rules_of
from lookahead_gym.envs.single import LookaheadEnv
from lookahead_gym.envs.vector import LookaheadVectorEnv
from lookahead_gym.model.encoding import Features, FlatActions
from lookahead_gym.model.layout import Layout, Observation, is_batch

_WORTH_VECTORISING = 8192  # moves; a shorter `learn` would end with its last rollout unused


class SB3Agent(Agent):
    """PPO, A2C or DQN on the features of `wrappers.FeatureObservation`, under either protocol.

    The discount is 1, since a request takes no time, and rewards are divided by their bound.

    Args:
        algorithm: ``"ppo"``, ``"a2c"`` or ``"dqn"``.
        copies: the environments that `learn` steps at once.
        hyperparameters: passed to the algorithm. A schedule runs out as `learn` does.
    """

    # What a benchmark reads: what to install, what it can play, and that it trains on `copies`.
    requires_extra = "sb3"
    protocols = ("batched", "rolling")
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
        self.protocol = Layout.read(env).protocol
        super().__init__(env, seed)
        checks.choice("algorithm", algorithm, ("ppo", "a2c", "dqn"))
        self.copies = checks.integer("copies", copies, 1, 4096)
        require(self.requires_extra)
        from lookahead_gym.agents._deep.settings import decoded, encoded
        from lookahead_gym.agents._deep.trainer import Trainer

        hyperparameters = decoded(hyperparameters)
        self.saved_arguments = {
            "algorithm": algorithm,
            "copies": self.copies,
            **encoded(hyperparameters),
        }
        self._planned = 0  # the episodes at which the current `learn` ends
        self._features = Features(self._layout)
        self._flat = FlatActions(self._layout) if algorithm == "dqn" else None
        actions = self._flat.space if self._flat else self._layout.action_space()
        self._trainer = Trainer(
            algorithm, self._features.space, actions, self.copies, self.seed, hyperparameters
        )

    @property
    def model(self) -> Any:
        """The Stable-Baselines3 model."""
        return self._trainer.model

    def act(self, obs: Observation) -> Any:
        return self._decoded(self._trainer.sample(self._features.of_one(obs)))

    def observe(
        self, obs: Observation, action: Any, reward: float, next_obs: Observation, terminated: bool
    ) -> None:
        from lookahead_gym.agents._deep.trainer import Step

        h, _, left = self._layout.position(obs)
        move, request = self._layout.action(action)
        played = action = (move, request) if self.protocol == "batched" else move
        if self._flat:
            action = self._flat.encode(move, request, between_batches=left == 0)
        if self.episodes < self._planned:
            self._trainer.pace(self.episodes, self._planned)
        step = Step(
            self._features.of_one(obs),
            np.array(action),
            checks.number("the reward", reward) / self._features.reward_unit,
            self._features.of_one(next_obs),
            first=h == 0 and (left == 0 or self.protocol == "rolling"),
            last=bool(terminated),
        )
        self._trainer.add(step)
        super().observe(obs, played, reward, next_obs, terminated)

    def learn(self, env: gym.Env | VectorEnv, episodes: int) -> Self:
        """Train on `copies` of `env` in the native vector environment.

        A wrapped `env` cannot be copied, and is played through `act` and `observe`. A vector
        environment of `copies`, in same-step autoreset mode, is trained on as it is.
        """
        from lookahead_gym.sb3 import LookaheadVecEnv

        self._check_same_environment(env)
        episodes = checks.integer("episodes", episodes)
        self._planned = self.episodes + episodes
        if not isinstance(env, VectorEnv):
            if (
                type(env) is not LookaheadEnv
                or episodes * self._layout.horizon < _WORTH_VECTORISING
            ):
                return super().learn(env, episodes)
            env = LookaheadVectorEnv(rules_of(env), self.copies, AutoresetMode.SAME_STEP)
        if env.num_envs != self.copies:
            raise ValueError(f"this agent trains on {self.copies} copies, not {env.num_envs}")
        vec_env = LookaheadVecEnv(env, self._flat is not None, 1 / self._features.reward_unit)
        if self.seed is not None:
            vec_env.seed(
                int(np.random.SeedSequence([self.seed, self.episodes]).generate_state(1)[0])
            )
        self._trainer.learn(vec_env, self.episodes, episodes, 2 * self._layout.horizon)
        self.episodes += episodes
        return self

    def predict(
        self,
        observation: Observation,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, None]:
        """The policy's likeliest action, or one drawn from it if not `deterministic`."""
        encode = self._features.of_many if is_batch(observation) else self._features.of_one
        features = encode(observation)
        if deterministic:
            return np.asarray(
                self._decoded(self.model.policy.predict(features, deterministic=True)[0])
            ), None
        return np.asarray(self._decoded(self._trainer.sample(features))), None

    def _decoded(self, action: np.ndarray) -> Any:
        return self._flat.decode(action) if self._flat else action[()]

    def saved_arrays(self) -> dict[str, Any]:
        return self._trainer.state()

    def restore_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        self._trainer.restore(arrays)


class A2CAgent(SB3Agent):
    """The entry point ``a2c``."""

    def __init__(self, env: gym.Env, algorithm: str = "a2c", **arguments: Any) -> None:
        super().__init__(env, algorithm, **arguments)


class DQNAgent(SB3Agent):
    """The entry point ``dqn``."""

    def __init__(self, env: gym.Env, algorithm: str = "dqn", **arguments: Any) -> None:
        super().__init__(env, algorithm, **arguments)
