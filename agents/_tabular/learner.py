"""What the optimistic tabular learners share: counting episodes, their tables, and saving."""

import dataclasses
from abc import abstractmethod
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.agents.base import TabularAgent
from lookahead_gym.model.env_layout import Action, Observation
from lookahead_gym.toolkit import BatchPolicy, WindowSamples
from lookahead_gym.toolkit.policy import action_at


class LearnerTables(NamedTuple):
    """What a backward induction fills.

    `q` is for rewards mapped onto [0, 1] by (r − low)/span. `values` is V̄ times `span`, to add to
    rewards as they are shown.
    """

    q: np.ndarray  # [H, S, options]
    values: np.ndarray
    batch_lengths: np.ndarray
    blind_actions: np.ndarray


class OptimisticLearner(TabularAgent):
    """A subclass says what it records of a step, and how it plans from its samples.

    It chooses among the options that the samples mark as ``wanted``.
    """

    plays_copies_at_once = True
    needs_finite_horizon = True
    needs_whole_windows = True

    def __init__(self, env: gym.Env, seed: int | None, blind_moves: bool = False) -> None:
        super().__init__(env, seed)
        layout = self._layout
        # Only a learner that never looks gets here with partial windows, and they cannot affect it.
        self._whole_layout = dataclasses.replace(layout, reveals="both", hidden=0.0)
        self._samples = WindowSamples(self._whole_layout, blind_moves)
        self._low = layout.low
        self._span = layout.high - layout.low
        if layout.low >= 0 and layout.high <= 1:
            self._low = 0.0
            self._span = 1.0
        self._cost = 0.0  # of a step requested, as far as the rewards have shown
        self._tables, self._policy = self._empty_plan()
        self._greedy: BatchPolicy | None = None
        self._planned_at = 0
        self._mid_episode = False

    @property
    def q_values(self) -> np.ndarray:
        """The optimistic Q ``[H, S, ℓ]`` of each batch length, which the coming episode uses.

        Rewards are mapped onto [0, 1]. It is NaN where that length is not a choice.
        """
        return self._tables.q[..., : self._layout.lookahead].copy()

    def act(self, obs: Observation) -> np.ndarray:
        h, s, remaining = self._layout.position(obs)
        if h == remaining == 0 and self._mid_episode:
            self._finish_episode()
        return action_at(self._policy, obs, h, s, remaining)

    def observe(
        self,
        obs: Observation,
        action: Action,
        reward: float,
        next_obs: Observation,
        terminated: bool,
    ) -> None:
        if obs["remaining"]:  # inside a batch nothing new is seen
            self._paid.check(obs, action, reward)
        elif (h := self._layout.position(obs)[0]) < self._layout.horizon:
            if h == 0 and self._mid_episode:  # the last episode was abandoned
                self._finish_episode()
            self._record(obs, action, reward, next_obs)
            self._mid_episode = True
            self._greedy = None
        if terminated:
            self._finish_episode()

    @abstractmethod
    def _record(
        self, obs: Observation, action: Action, reward: float, next_obs: Observation
    ) -> None:
        """Store what a request, or a step without lookahead, has shown."""

    @abstractmethod
    def _plan(self, tables: LearnerTables, optimistic: bool) -> None:
        """Fill `tables`: for the coming episode, or for `predict` if not `optimistic`."""

    def _plan_is_due(self) -> bool:
        """Whether to plan again after the episode that has just ended."""
        return True

    def _charged(self, cost: float) -> None:
        """Note what a step of lookahead cost. The paper's learners assume that it is free."""

    def _is_mid_episode(self) -> bool:
        return self._mid_episode

    def _end_episode(self) -> None:
        self._finish_episode()

    def _finish_episode(self) -> None:
        self._mid_episode = False
        self.episodes += 1
        if self._plan_is_due():
            self._replan()

    def _replan(self) -> None:
        self._planned_at = self.episodes
        self._plan(self._tables, optimistic=True)

    def predict_one(self, obs: Observation) -> np.ndarray:
        return self._greedy_policy().act(obs)

    def _predict_many(self, obs: Observation) -> np.ndarray:
        return self._greedy_policy().act(obs)

    def _greedy_policy(self) -> BatchPolicy:
        if self._greedy is None:
            tables, self._greedy = self._empty_plan()
            self._plan(tables, optimistic=False)
        return self._greedy

    def _empty_plan(self) -> tuple[LearnerTables, BatchPolicy]:
        """Tables, and the policy that plays whatever they hold."""
        q: np.ndarray = np.full(self._samples.counts.shape, np.nan)
        lengths = np.zeros(q.shape[:2], np.int32)
        actions = np.zeros(q.shape[:2], np.int32)
        tables = LearnerTables(q, np.zeros((len(q) + 1, q.shape[1])), lengths, actions)
        return tables, BatchPolicy(self._whole_layout, *tables[1:])

    def saved_arrays(self) -> dict[str, Any]:
        # The plan is stored too: between replans it is older than the samples.
        return self._samples.saved_arrays() | {
            "q": self._tables.q,
            "values": self._policy.values,
            "batch_lengths": self._policy.batch_lengths,
            "blind_actions": self._policy.blind_actions,
            "scale": np.array([self._low, self._span, self._cost]),
            "progress": np.array([self._planned_at, self._mid_episode]),
        }

    def restore_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        layout = self._layout
        policy = self._policy
        self._samples.restore_arrays(arrays)
        self._low, self._span, cost = checks.float_array("scale", arrays["scale"]).tolist()
        if cost:
            self._charged(cost)
        self._planned_at, mid_episode = map(int, checks.float_array("progress", arrays["progress"]))
        self._mid_episode = bool(mid_episode)
        self._tables.q[...] = arrays["q"]
        policy.values[...] = checks.float_array("values", arrays["values"])
        policy.batch_lengths[...] = checks.index_array(
            "lengths", arrays["batch_lengths"], 0, layout.lookahead
        )
        policy.blind_actions[...] = checks.index_array(
            "blind_actions", arrays["blind_actions"], 0, layout.n_actions - 1
        )
