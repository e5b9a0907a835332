"""A Stable-Baselines3 model that is fed the steps of one copy or of many."""

import collections
import random
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import configure_logger
from stable_baselines3.common.vec_env import DummyVecEnv

from lookahead_gym._base import checks
from lookahead_gym.agents._deep.records import unpacked
from lookahead_gym.agents._deep.settings import is_schedule
from lookahead_gym.agents._deep.threads import one_thread
from lookahead_gym.sb3 import PathPolicy, TreePPO
from lookahead_gym.sb3.internals import count_step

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
# A simulator is played one copy at a time, and its rewards are not scaled.
_FOR_SIMULATORS: dict[str, tuple[Any, dict[str, Any]]] = {
    "ppo": (PPO, {"n_steps": 256, "learning_rate": 1e-3, "ent_coef": 0.01}),
    "a2c": (A2C, {"ent_coef": 0.01}),
    "dqn": (
        DQN,
        {"learning_rate": 1e-3, "target_update_interval": 250, "exploration_fraction": 0.05},
    ),
    "tree-ppo": (TreePPO, {"policy": "MultiInputPolicy"}),
}
_EXPLORATION_STEPS = 100_000  # what DQN's `exploration_fraction` is a fraction of
_GLOBAL_STATE = threading.RLock()


class Transitions(NamedTuple):
    """One step of each of some copies or, with one more axis in front, several steps in a row."""

    features: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    next_features: np.ndarray
    ends: np.ndarray  # where the episode terminated
    cuts: np.ndarray  # where it did not, but the next step does not follow from this one


class _EpisodeSchedule:
    """A schedule that follows our count of episodes.

    SB3's own follows the steps taken out of a total, which is not known here.
    """

    def __init__(self, schedule: Callable[[float], float]) -> None:
        self._schedule = schedule
        self.remaining = 1.0

    def __call__(self, _: float) -> float:
        return self._schedule(self.remaining)


class Trainer:
    def __init__(
        self,
        algorithm: str,
        observations: gym.Space,
        actions: gym.Space,
        copies: int,
        seed: int | None,
        hyperparameters: dict[str, Any],
        is_simulator: bool,
    ) -> None:
        kind, settings = (_FOR_SIMULATORS if is_simulator else _ALGORITHMS)[algorithm]
        if hyperparameters.get("policy") == "PathPolicy":
            if kind is DQN:
                raise ValueError(
                    "PathPolicy is an actor and a critic, for ppo or a2c, and not for dqn"
                )
            for_policy = {"gamma": hyperparameters["gamma"]} | hyperparameters.get(
                "policy_kwargs", {}
            )
            hyperparameters = hyperparameters | {"policy": PathPolicy, "policy_kwargs": for_policy}
        checks.keywords(algorithm, kind, hyperparameters)
        settings = {"policy": "MlpPolicy", "device": "cpu", **settings}
        if kind is PPO and not is_simulator:
            settings["batch_size"] = min(
                256, copies * hyperparameters.get("n_steps", settings["n_steps"])
            )
        if kind is DQN:
            settings["buffer_size"] = min(100_000, 2**26 // gym.spaces.flatdim(observations))
        self._random_state = _global_random_state()
        self._is_isolated = False
        with self.isolated():
            self.model = kind(
                env=DummyVecEnv([lambda: _Spaces(observations, actions)] * copies),
                seed=int(np.random.SeedSequence(seed).generate_state(1)[0]),
                **settings | hyperparameters,
            )
        model = self.model
        self._returns = collections.deque[float](maxlen=100)
        self._logs = bool(model.verbose or model.tensorboard_log)
        if self._logs:
            model.set_logger(configure_logger(model.verbose, model.tensorboard_log, kind.__name__))
        else:
            model.set_logger(Logger(None, []))
        self._schedules = []
        for name in ("lr_schedule", "clip_range", "clip_range_vf"):
            if callable(schedule := getattr(self.model, name, None)):
                self._schedules.append(_EpisodeSchedule(schedule))
                setattr(self.model, name, self._schedules[-1])
        if kind is DQN:
            self.model.exploration_schedule = _EpisodeSchedule(self.model.exploration_schedule)
            self._pace_exploration()
        self._needs_an_end = any(is_schedule(*each) for each in hyperparameters.items())
        self._runs: list[list[Transitions]] = [
            []
        ]  # not yet trained on; in each, one follows another
        self._waiting = self._due = self._gathered = 0

    def pace(self, finished: int, planned: int) -> None:
        """Set the schedules by the episodes or the steps finished, of those planned so far."""
        self._needs_an_end = False
        for schedule in self._schedules:
            schedule.remaining = max(0.0, 1 - finished / planned)

    def sample(self, features: np.ndarray) -> np.ndarray:
        """For one copy or several. A continuous action is not clipped."""
        if features.ndim == 1 and isinstance(self.model.action_space, gym.spaces.Box):
            return self.sample(features[None])[0]
        with self.isolated():
            if isinstance(self.model, DQN) or features.ndim < 2:
                return self.model.predict(unpacked(features), deterministic=False)[0]
            with torch.no_grad():  # half the time of `predict`
                seen = torch.as_tensor(features, device=self.model.device)
                return self.model.policy.get_distribution(seen).sample().cpu().numpy()

    def cut(self) -> None:
        """Take note that the next steps do not follow from the last ones."""
        if self._runs[-1]:
            self._runs.append([])
        buffer = self.model.replay_buffer if isinstance(self.model, DQN) else None
        if buffer is not None and buffer.size():
            # So that no return of several steps runs past them.
            cut = buffer.dones[buffer.pos - 1] == 0
            buffer.dones[buffer.pos - 1, cut] = buffer.timeouts[buffer.pos - 1, cut] = 1

    def add(self, steps: Transitions, returns: Sequence[float] = ()) -> None:
        """Store experience and the `returns` of finished episodes, and train if that is due."""
        model = self.model
        count = len(steps.rewards)
        if self._needs_an_end:
            self._needs_an_end = False
            warnings.warn(
                "a schedule needs to know when training ends, so it stays at its start in a loop "
                "of act and observe; call learn(env, episodes)",
                stacklevel=3,
            )
        if getattr(model, "optimize_memory_usage", False) and (
            count < model.n_envs or steps.cuts.any()
        ):
            raise ValueError(
                "optimize_memory_usage needs each step to follow the last, so it cannot be used "
                "with a loop of act and observe, or with episodes that are cut off; leave it out"
            )
        model.num_timesteps += count
        self._returns.extend(returns)
        if isinstance(model, DQN) and count == model.n_envs and not self._waiting:
            with self.isolated():
                self._train_off_policy(steps)
            return
        self._runs[-1].append(steps)
        self._waiting += count
        if self._waiting >= model.n_envs * getattr(model, "n_steps", 1):
            in_line = self._in_line()
            with self.isolated():
                if isinstance(model, DQN):
                    self._share_out(in_line)
                else:
                    self._train_on_policy(in_line)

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

    def _in_line(self) -> Transitions:
        """The waiting steps, copy by copy, with each copy's last step marked as truncated."""
        lines = []
        for run in filter(None, self._runs):
            steps = Transitions(*map(np.array, zip(*run, strict=True)))
            steps.cuts[-1] = ~steps.ends[-1]
            lines.append([each.swapaxes(0, 1).reshape(-1, *each.shape[2:]) for each in steps])
        self._runs = [[]]
        self._waiting = 0
        return Transitions(*map(np.concatenate, zip(*lines, strict=True)))

    def _train_on_policy(self, steps: Transitions) -> None:
        model = self.model
        rewards = steps.rewards.astype(np.float32)
        model.policy.set_training_mode(False)
        with torch.no_grad():
            seen = model.policy.obs_to_tensor(unpacked(steps.features))[0]
            played = torch.as_tensor(steps.actions, device=model.device)
            values, log_probs, _ = model.policy.evaluate_actions(seen, played)
            if steps.cuts.any():
                after = model.policy.obs_to_tensor(unpacked(steps.next_features[steps.cuts]))[0]
                rewards[steps.cuts] += (
                    model.gamma * model.policy.predict_values(after).cpu().numpy().ravel()
                )
        spaces = model.observation_space, model.action_space
        settings = {
            "gae_lambda": model.gae_lambda,
            "gamma": model.gamma,
            **model.rollout_buffer_kwargs,
        }
        buffer = model.rollout_buffer_class(len(rewards), *spaces, model.device, **settings)
        if isinstance(seen, dict):
            for key, each in seen.items():
                buffer.observations[key][:, 0] = each.cpu().numpy()
        else:
            buffer.observations[:, 0] = steps.features
        buffer.actions[:, 0] = steps.actions.reshape(len(rewards), -1)
        buffer.rewards[:, 0] = rewards
        buffer.episode_starts[1:, 0] = (steps.ends | steps.cuts)[:-1]
        buffer.values[:] = values.cpu().numpy()
        buffer.log_probs[:, 0] = log_probs.cpu().numpy()
        buffer.pos = len(rewards)
        buffer.full = True
        buffer.compute_returns_and_advantage(values[-1:], np.ones(1))
        usual_buffer = model.rollout_buffer
        model.rollout_buffer = buffer
        try:
            model.train()
        finally:
            model.rollout_buffer = usual_buffer
        self._log()

    def _share_out(self, steps: Transitions) -> None:
        """Divide the steps among the replay buffer's columns, with consecutive ones together."""
        copies = self.model.n_envs
        spare = len(steps.rewards) % copies
        if spare:  # they wait, each on its own
            self._runs = [
                [Transitions(*(each[[-i]] for each in steps))] for i in range(1, spare + 1)
            ]
            self._runs.append([])
            self._waiting = spare
            steps = Transitions(*(each[:-spare] for each in steps))
        rows = Transitions(
            *(each.reshape(copies, -1, *each.shape[1:]).swapaxes(0, 1) for each in steps)
        )
        rows.cuts[-1] = ~rows.ends[-1]
        for row in zip(*rows, strict=True):
            self._train_off_policy(Transitions(*row))

    def _train_off_policy(self, steps: Transitions) -> None:
        model = self.model
        is_over = steps.ends | steps.cuts
        infos = [{"TimeLimit.truncated": cut} for cut in steps.cuts]
        model.replay_buffer.add(
            steps.features, steps.next_features, steps.actions, steps.rewards, is_over, infos
        )
        self._pace_exploration()
        count_step(model)
        every, unit = model.train_freq
        self._due += 1 if unit.value == "step" else int(steps.ends.sum())
        self._gathered += len(is_over)
        if self._due >= every:
            gathered = self._gathered
            self._due = 0
            self._gathered = 0
            if model.num_timesteps > model.learning_starts:
                model.train(
                    model.gradient_steps if model.gradient_steps >= 0 else gathered,
                    model.batch_size,
                )
        if steps.ends.any():
            self._log()

    def _log(self) -> None:
        if self._logs:
            if self._returns:
                self.model.logger.record("rollout/ep_rew_mean", float(np.mean(self._returns)))
            self.model.logger.record("time/total_timesteps", self.model.num_timesteps)
            self.model.logger.dump(self.model.num_timesteps)

    @contextmanager
    def isolated(self) -> Iterator[None]:
        """Use this model's own random states and one thread, and then restore the caller's.

        SB3 seeds and draws from the global generators.
        """
        with _GLOBAL_STATE:
            if self._is_isolated:
                yield
                return
            self._is_isolated = True
            callers = _global_random_state()
            _set_global_random_state(self._random_state)
            try:
                with one_thread():
                    yield
            finally:
                self._random_state = _global_random_state()
                self._is_isolated = False
                _set_global_random_state(callers)


class _Spaces(gym.Env):
    """Stands in for an environment while the model is built."""

    def __init__(self, observations: gym.Space, actions: gym.Space) -> None:
        self.observation_space = observations
        self.action_space = actions


def _global_random_state() -> tuple[Any, ...]:
    return random.getstate(), np.random.get_state(), torch.get_rng_state()  # noqa: NPY002


def _set_global_random_state(state: tuple[Any, ...]) -> None:
    random.setstate(state[0])
    np.random.set_state(state[1])  # noqa: NPY002
    torch.set_rng_state(state[2])
