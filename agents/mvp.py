import math
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.agents.base import TabularAgent
from lookahead_gym.model.env_layout import Action, Observation


class _ValueTables(NamedTuple):
    values: np.ndarray  # [H+1, S]
    unseen: np.ndarray  # [H, S, A]: the part of an action's value that its row does not show


class MVP(TabularAgent):
    """Monotonic value propagation with one step of lookahead (Merlis, NeurIPS 2024).

    With its defaults it is exactly MVP-RL under ``reveals="rewards"``, and MVP-TL under
    ``reveals="transitions"``. It uses only the current state's row of the window. Rewards outside
    [0, 1] are rescaled to that range.

    Args:
        env: An environment with ``protocol="rolling"``, a finite horizon and one of those two
            values of ``reveals``.
        delta: The probability with which the regret bound may fail.
        bonus_scale: A factor on the exploration bonuses. The theorems need 1.
        seed: The seed of the episodes that `learn` plays.
    """

    protocol = "rolling"
    may_refuse = True
    plays_copies_at_once = True
    needs_finite_horizon = True

    def __init__(
        self, env: gym.Env, delta: float = 0.1, bonus_scale: float = 1.0, *, seed: int | None = None
    ) -> None:
        super().__init__(env, seed)
        layout = self._layout
        if layout.reveals == "both" or layout.hidden:
            raise ValueError(
                'MVP needs reveals="rewards" or reveals="transitions", and hidden=0; ModelLearner '
                "learns from any window"
            )
        self._delta = checks.number("delta", delta, 1e-300, 1 - 1e-12)
        self._scale = checks.number("bonus_scale", bonus_scale, 0, 1e100)
        self.saved_arguments = {"delta": self._delta, "bonus_scale": self._scale}
        self._sees_rewards = layout.reveals == "rewards"
        is_unit = layout.low >= 0 and layout.high <= 1
        self._low, self._span = (0.0, 1.0) if is_unit else (layout.low, layout.high - layout.low)
        H = layout.period
        S = layout.n_states
        A = layout.n_actions
        limits.LEARNER.check(
            H * S * A * (S if self._sees_rewards else 1), "the learner", "use fewer states or steps"
        )
        self._plays = np.zeros((H, S, A))
        # The counts of each next state; or where those are shown, the sum of the rewards.
        self._sums = np.zeros((H, S, A, S if self._sees_rewards else 1))
        self._seen: list[dict[tuple[float, ...], int]] = [{} for _ in range(H)]  # by (s, *row)
        self._allowed = np.ones((S, A), bool) if layout.allowed is None else layout.allowed
        self._optimistic = self._plan(self._scale, H)
        self._greedy: _ValueTables | None = None

    @property
    def values(self) -> np.ndarray:
        """``[H+1, S]``: the optimistic V of the coming episode, with rewards mapped onto [0, 1]."""
        return self._optimistic.values.copy()

    def act(self, obs: Observation) -> int:
        self._end_abandoned_episode(obs)
        return self._best(obs, self._optimistic)

    def predict_one(self, obs: Observation) -> int:
        self._greedy = self._greedy or self._plan(0.0, 0)
        return self._best(obs, self._greedy)

    def observe(
        self,
        obs: Observation,
        action: Action,
        reward: float,
        next_obs: Observation,
        terminated: bool,
    ) -> None:
        h, s, visible = self._layout.position(obs)
        self._end_abandoned_episode(obs)
        if visible:
            a = self._layout.allowed_move(s, self._layout.action(action)[0])
            key = s, *self._row(obs).tolist()
            self._seen[h][key] = self._seen[h].get(key, 0) + 1
            self._plays[h, s, a] += 1
            if self._sees_rewards:
                self._sums[h, s, a, self._layout.position(next_obs)[1]] += 1
            else:
                reward = checks.number("the reward", reward)
                self._sums[h, s, a] += (reward - self._low) / self._span
            self._greedy = None
        super().observe(obs, action, reward, next_obs, terminated)

    def _end_episode(self) -> None:
        super()._end_episode()
        self._optimistic = self._plan(self._scale, self._layout.period)

    def _row(self, obs: Observation) -> np.ndarray:
        window = self._layout.window(obs)
        if self._sees_rewards:
            return (window.rewards[0, 0] - self._low) / self._span
        last = self._layout.n_states - 1
        return checks.index_array(
            "the observation's next_states", window.next_states[0, 0], -1, last
        )

    def _action_values(
        self, plan: _ValueTables, h: int, states: int | np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """R(a) + b + P̂V′, or r̂(s, a) + b + V′(x(a))."""
        shown = rows if self._sees_rewards else plan.values[h + 1, rows.astype(int)]
        return np.where(self._allowed[states], shown + plan.unseen[h, states], -np.inf)

    def _best(self, obs: Observation, plan: _ValueTables) -> int:
        h, s, visible = self._layout.position(obs)
        if not visible:
            return int(self._allowed[s].argmax())
        return int(self._action_values(plan, h, s, self._row(obs)).argmax())

    def _plan(self, scale: float, unvisited: float) -> _ValueTables:
        H, S, A = self._plays.shape
        k = self.episodes + 1
        if self._sees_rewards:
            L = math.log(144 * S**2 * A * H**2 * k**3 * (k + 1) / self._delta)
        else:
            L = math.log(16 * S**3 * A**2 * H * k**2 * (k + 1) / self._delta)
        plan = _ValueTables(np.zeros((H + 1, S)), np.zeros((H, S, A)))
        # Where every episode is truncated, optimism about later steps would drown all differences.
        reached = np.flatnonzero(self._plays.any(axis=(1, 2)))
        for h in reversed(range(reached[-1] + 1 if len(reached) else H)):
            n = self._plays[h].clip(1)
            next_values = plan.values[h + 1]
            means = self._sums[h] / n[..., None]
            if self._sees_rewards:
                variance = (means @ next_values**2 - (means @ next_values) ** 2).clip(0)
                bonus = 20 / 3 * np.sqrt(variance * L / n) + 400 / 9 * H * L / n
                plan.unseen[h] = np.minimum(scale * bonus, H) + means @ next_values
            else:
                plan.unseen[h] = np.minimum(scale * np.sqrt(L / n), 1) + means[..., 0]

            seen = np.array(list(self._seen[h]), float).reshape(-1, 1 + A)
            states = seen[:, 0].astype(int)
            counts = np.array(list(self._seen[h].values()), float)
            W = self._action_values(plan, h, states, seen[:, 1:]).max(axis=1)
            visits = self._plays[h].sum(axis=1)
            n = visits.clip(1)
            mean = np.bincount(states, counts * W, S) / n
            if self._sees_rewards:
                bonus = 3 * np.sqrt(A * L / (2 * n))
            else:
                variance = np.bincount(states, counts * (W - mean[states]) ** 2, S) / n
                bonus = 20 / 3 * np.sqrt(variance * L / n) + 400 / 3 * H * L / n
            plan.values[h] = np.where(visits > 0, np.minimum(mean + scale * bonus, H), unvisited)
        return plan

    def saved_arrays(self) -> dict[str, Any]:
        rows = [
            (h, count, *key) for h, seen in enumerate(self._seen) for key, count in seen.items()
        ]
        return {
            "plays": self._plays,
            "sums": self._sums,
            "seen": np.array(rows, float),
            **self._optimistic._asdict(),
        }

    def restore_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        tables = {"plays": self._plays, "sums": self._sums, **self._optimistic._asdict()}
        for name, table in tables.items():
            table[...] = checks.float_array(name, arrays[name]).reshape(table.shape)
        H, S, A = self._plays.shape
        for h, count, s, *row in (
            checks.float_array("seen", arrays["seen"]).reshape(-1, 3 + A).tolist()
        ):
            if not self._sees_rewards:
                row = checks.index_array("a row", row, 0, S - 1).tolist()
            key = checks.integer("a state", s, 0, S - 1), *row
            self._seen[checks.integer("a step", h, 0, H - 1)][key] = checks.integer(
                "a count", count, 1
            )
