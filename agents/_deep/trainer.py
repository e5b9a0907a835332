"""A Stable-Baselines3 model that trains on a `VecEnv` or one step at a time."""

import random
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from lookahead_gym._base import checks

_ALGORITHMS: dict[str, tuple[Any, dict[str, Any]]] = {
    "ppo": (PPO, {"n_steps": 16, "learning_rate": 3e-3, "ent_coef": 0.01}),
    "a2c": (A2C, {"n_steps": 8, "learning_rate": 2e-3, "ent_coef": 0.01}),
    "dqn": (
        DQN,
        {
            "batch_size": 128,
            "learning_rate": 1e-3,
            "train_freq": 1,
            "target_update_interval": 1000,
            "exploration_fraction": 0.2,
        },
    ),
}
_EXPLORATION_STEPS = 100_000  # what DQN's `exploration_fraction` is a fraction of
_GLOBAL_STATE = threading.RLock()


class Step(NamedTuple):
    """`first` if it does not follow the step before it in a list, and `last` if an episode ends."""

    features: np.ndarray
    action: np.ndarray
    reward: float
    next_features: np.ndarray
    first: bool
    last: bool


class _Paced:
    """A schedule on our own clock: SB3's counts steps towards a total that is not known here."""

    def __init__(self, schedule: Callable[[float], float]) -> None:
        self._schedule, self.remaining = schedule, 1.0

    def __call__(self, _: float) -> float:
        return self._schedule(self.remaining)


class Trainer:
    def __init__(
        self,
        algorithm: str,
        observations: gym.spaces.Box,
        actions: gym.Space,
        copies: int,
        seed: int | None,
        hyperparameters: dict[str, Any],
    ) -> None:
        kind, settings = _ALGORITHMS[algorithm]
        checks.keywords(algorithm, kind, hyperparameters)
        settings = {"policy": "MlpPolicy", "gamma": 1.0, "device": "cpu", **settings}
        if kind is PPO:
            settings["batch_size"] = min(256, copies * settings["n_steps"])
        if kind is DQN:
            settings["buffer_size"] = min(100_000, 2**26 // observations.shape[0])
        self._random_state = _global_random_state()
        with self._isolated():
            self.model = kind(
                env=DummyVecEnv([lambda: _Spaces(observations, actions)] * copies),
                seed=int(np.random.SeedSequence(seed).generate_state(1)[0]),
                **settings | hyperparameters,
            )
        self.model.set_logger(Logger(None, []))
        self._schedules = []
        for name in ("lr_schedule", "clip_range", "clip_range_vf"):
            if callable(schedule := getattr(self.model, name, None)):
                self._schedules.append(_Paced(schedule))
                setattr(self.model, name, self._schedules[-1])
        if kind is DQN:
            self.model.exploration_schedule = _Paced(self.model.exploration_schedule)
            self._pace_exploration()
        self._needs_an_end = any(
            callable(each) and not isinstance(each, type) for each in hyperparameters.values()
        )
        self._steps: list[Step] = []

    def pace(self, finished: int, planned: int) -> None:
        """Set the schedules by the episodes finished, of those planned so far."""
        self._needs_an_end = False
        for schedule in self._schedules:
            schedule.remaining = max(0.0, 1 - finished / planned)

    def learn(self, env: VecEnv, before: int, episodes: int, longest_episode: int) -> None:
        """Play `episodes` more after the `before` that the agent has played."""
        model, finished = self.model, 0
        rollout: list[tuple[Any, ...]] = []  # what SB3 has gathered and not yet trained on

        def goes_on(variables: dict[str, Any], _: Any) -> bool:
            nonlocal finished
            dones = variables["dones"]
            finished += int(dones.sum())
            self.pace(before + finished, before + episodes)
            if isinstance(model, DQN):
                self._pace_exploration()
                return finished < episodes
            if model.rollout_buffer.pos == 0 and rollout:  # it has trained, and these are old
                rollout.clear()
                self._steps = []
            starts = model._last_episode_starts | (not rollout)
            seen, played = model._last_obs, variables["actions"].copy()
            rollout.append(
                (seen, played, variables["rewards"].copy(), variables["new_obs"], starts, dones)
            )
            return finished < episodes

        with self._isolated():
            self._cut_replay()
            model.set_env(env)
            most = (episodes + env.num_envs) * longest_episode if episodes else 0
            model.learn(most, goes_on, log_interval=None, reset_num_timesteps=False)
            self._cut_replay()
        self._steps += [
            Step(*(part[i] for part in row)) for i in range(env.num_envs) for row in rollout
        ]
        self._train_if_due()

    def sample(self, features: np.ndarray) -> np.ndarray:
        with self._isolated():
            return self.model.predict(features, deterministic=False)[0]

    def add(self, step: Step) -> None:
        """Take one step's experience, and train when as many have come as `learn` waits for."""
        if self._needs_an_end:
            self._needs_an_end = False
            warnings.warn(
                "a schedule needs to know when training ends, so it stays at its start in a loop "
                "of act and observe; call learn(env, episodes)",
                stacklevel=3,
            )
        self._steps.append(step)
        self.model.num_timesteps += 1
        self._train_if_due()

    def state(self) -> dict[str, np.ndarray]:
        """Weights and optimiser moments as plain arrays. Experience not yet trained on is left."""
        policy = self.model.policy
        state = {f"weights.{name}": tensor for name, tensor in policy.state_dict().items()}
        for index, moments in policy.optimizer.state_dict()["state"].items():
            state |= {f"optimizer.{index}.{name}": tensor for name, tensor in moments.items()}
        arrays = {name: tensor.cpu().numpy() for name, tensor in state.items()}
        return arrays | {"steps": np.array(self.model.num_timesteps)}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        policy = self.model.policy
        optimizer = policy.optimizer.state_dict()
        for key, array in state.items():
            if key.startswith("optimizer."):
                _, index, name = key.split(".")
                optimizer["state"].setdefault(int(index), {})[name] = torch.tensor(array)
        weights = {name: torch.tensor(state[f"weights.{name}"]) for name in policy.state_dict()}
        try:
            policy.load_state_dict(weights)
        except RuntimeError as error:
            raise ValueError("its weights do not fit the network") from error
        policy.optimizer.load_state_dict(optimizer)
        self.model.num_timesteps = checks.integer("steps", state["steps"])
        if isinstance(self.model, DQN):
            self._pace_exploration()

    def _pace_exploration(self) -> None:
        """By steps taken, since a learner that is fed step by step has no known end."""
        model = self.model
        model.exploration_schedule.remaining = 1 - model.num_timesteps / _EXPLORATION_STEPS
        model.exploration_rate = model.exploration_schedule(0)

    def _cut_replay(self) -> None:
        """Mark DQN's latest steps as cut off, so that no return of several steps runs past them."""
        if (buffer := getattr(self.model, "replay_buffer", None)) is not None and buffer.size():
            cut = buffer.dones[buffer.pos - 1] == 0
            buffer.dones[buffer.pos - 1, cut] = buffer.timeouts[buffer.pos - 1, cut] = 1

    def _train_if_due(self) -> None:
        model = self.model
        due = model.n_envs * getattr(model, "n_steps", 1)
        if len(self._steps) >= due:
            steps, self._steps = self._steps, []
            columns = [np.array(column) for column in zip(*steps, strict=True)]
            train = self._train_off_policy if isinstance(model, DQN) else self._train_on_policy
            with self._isolated():
                train(*columns)

    def _train_on_policy(self, *columns: np.ndarray) -> None:
        features, actions, rewards, next_features, firsts, lasts = columns
        model = self.model
        with torch.no_grad():
            seen, played, final = (
                torch.as_tensor(part, device=model.device)
                for part in (features, actions, next_features[-1:])
            )
            values, log_probs, _ = model.policy.evaluate_actions(seen, played)
            final_value = model.policy.predict_values(final)
            if (cut := np.flatnonzero(firsts[1:] & ~lasts[:-1])).size:  # episodes left unfinished
                rest = model.policy.predict_values(
                    torch.as_tensor(next_features[cut], device=model.device)
                )
                rewards[cut] += model.gamma * rest.cpu().numpy().ravel()
        spaces = model.observation_space, model.action_space
        buffer = RolloutBuffer(len(rewards), *spaces, model.device, model.gae_lambda, model.gamma)
        for step in zip(features, actions, rewards, firsts, values, log_probs, strict=True):
            buffer.add(*step)
        buffer.compute_returns_and_advantage(final_value, lasts[-1:])
        own_buffer, model.rollout_buffer = model.rollout_buffer, buffer
        try:
            model.train()
        finally:
            model.rollout_buffer = own_buffer

    def _train_off_policy(self, *columns: np.ndarray) -> None:
        """The buffer has a column a copy. Each gets `n_steps` steps that follow one another."""
        model = self.model
        rows = [part.reshape(model.n_envs, -1, *part.shape[1:]).swapaxes(0, 1) for part in columns]
        self._pace_exploration()
        first_round = model.num_timesteps // model.n_envs - len(rows[0]) + 1
        for features, actions, rewards, next_features, _, lasts in zip(*rows, strict=True):
            model.replay_buffer.add(
                features, next_features, actions, rewards, lasts, [{}] * len(lasts)
            )
        self._cut_replay()
        for number in range(first_round, first_round + len(rows[0])):
            model._on_step()  # the target network
            due = model.train_freq.frequency
            if model.num_timesteps > model.learning_starts and number % due == 0:
                steps = model.gradient_steps if model.gradient_steps >= 0 else due * model.n_envs
                model.train(steps, model.batch_size)

    @contextmanager
    def _isolated(self) -> Iterator[None]:
        """SB3 seeds and draws from the global generators, so this model's own states stand in
        for the caller's meanwhile. One thread makes results the same on any number of cores."""
        with _GLOBAL_STATE:
            callers, threads = _global_random_state(), torch.get_num_threads()
            _set_global_random_state(self._random_state)
            torch.set_num_threads(1)
            try:
                yield
            finally:
                self._random_state = _global_random_state()
                _set_global_random_state(callers)
                torch.set_num_threads(threads)


class _Spaces(gym.Env):
    """Stands in for an environment while the model is built."""

    def __init__(self, observations: gym.Space, actions: gym.Space) -> None:
        self.observation_space, self.action_space = observations, actions


def _global_random_state() -> tuple[Any, ...]:
    return random.getstate(), np.random.get_state(), torch.get_rng_state()  # noqa: NPY002


def _set_global_random_state(state: tuple[Any, ...]) -> None:
    random.setstate(state[0])
    np.random.set_state(state[1])  # noqa: NPY002
    torch.set_rng_state(state[2])
