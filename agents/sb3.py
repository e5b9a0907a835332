"""Stable-Baselines3's algorithms as agents. Importing this file does not import torch."""

from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from agents.base import Agent
from lookahead_gym import _checks
from lookahead_gym._extras import require
from lookahead_gym.envs.single import LookaheadEnv
from lookahead_gym.envs.vector import LookaheadVectorEnv
from lookahead_gym.model.encoding import Features, FlatActions
from lookahead_gym.model.layout import Layout, Observation

_WORTH_VECTORISING = 8192  # moves; a shorter `learn` would end with its last rollout unused


class SB3Agent(Agent):
    """PPO, A2C or DQN on the features of `wrappers.FeatureObservation`, under either protocol.

    The discount is 1, since a request takes no time, and rewards are divided by their bound.

    Args:
        algorithm: ``"ppo"``, ``"a2c"`` or ``"dqn"``.
        copies: the environments that `learn` steps at once.
        hyperparameters: passed to the algorithm.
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
        _checks.choice("algorithm", algorithm, ("ppo", "a2c", "dqn"))
        self.copies = _checks.integer("copies", copies, 1, 4096)
        self._arguments = {"algorithm": algorithm, "copies": self.copies, **hyperparameters}
        require(self.requires_extra)
        from agents._sb3_trainer import Trainer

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
        return self._decoded(self._trainer.explore(self._features.of_one(obs)))

    def observe(
        self, obs: Observation, action: Any, reward: float, next_obs: Observation, terminated: bool
    ) -> None:
        h, _, left = self._layout.position(obs)
        move, request = self._layout.action(action)
        if self._flat:
            action = self._flat.encode(move, request, between_batches=left == 0)
        self._trainer.add(
            self._features.of_one(obs),
            np.array(action),
            _checks.number("the reward", reward) / self._features.reward_unit,
            self._features.of_one(next_obs),
            first=h == 0 and (left == 0 or self.protocol == "rolling"),
            last=bool(terminated),
        )
        super().observe(obs, action, reward, next_obs, terminated)

    def learn(self, env: gym.Env | VectorEnv, episodes: int) -> Self:
        """Train on `copies` of `env` in the native vector environment.

        A wrapped `env` cannot be copied, and is played through `act` and `observe`. A vector
        environment of `copies`, in same-step autoreset mode, is trained on as it is.
        """
        from lookahead_gym.sb3 import LookaheadVecEnv

        self._check_same_environment(env)
        episodes = _checks.integer("episodes", episodes)
        if not isinstance(env, VectorEnv):
            if (
                type(env) is not LookaheadEnv
                or episodes * self._layout.horizon < _WORTH_VECTORISING
            ):
                return super().learn(env, episodes)
            env = LookaheadVectorEnv(env._rules, self.copies, AutoresetMode.SAME_STEP)
        if env.num_envs != self.copies:
            raise ValueError(f"this agent trains on {self.copies} copies, not {env.num_envs}")
        vec_env = LookaheadVecEnv(env, self._flat is not None, 1 / self._features.reward_unit)
        if self.seed is not None:
            vec_env.seed(
                int(np.random.SeedSequence([self.seed, self.episodes]).generate_state(1)[0])
            )
        self._trainer.learn(vec_env, episodes, 2 * self._layout.horizon)
        self.episodes += episodes
        return self

    def _exploit(self, obs: Observation) -> Any:
        action, _ = self.model.policy.predict(self._features.of_one(obs), deterministic=True)
        return self._decoded(action)

    def _decoded(self, action: np.ndarray) -> Any:
        return self._flat.decode(action) if self._flat else action[()]

    def _state(self) -> dict[str, Any]:
        return self._trainer.state()

    def _restore(self, state: dict[str, np.ndarray]) -> None:
        self._trainer.restore(state)


class A2CAgent(SB3Agent):
    """The entry point ``a2c``."""

    def __init__(self, env: gym.Env, algorithm: str = "a2c", **arguments: Any) -> None:
        super().__init__(env, algorithm, **arguments)


class DQNAgent(SB3Agent):
    """The entry point ``dqn``."""

    def __init__(self, env: gym.Env, algorithm: str = "dqn", **arguments: Any) -> None:
        super().__init__(env, algorithm, **arguments)
