"""Regret measured as it happens, without the noise of V* minus the return."""

import warnings
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from lookahead_gym.envs.config import EnvAttributes, EnvConfig
from lookahead_gym.model.layout import Layout
from lookahead_gym.model.mdp import tables_of
from lookahead_gym.model.reward_check import RewardCheck
from lookahead_gym.model.window import best_first_action, best_first_actions
from lookahead_gym.planning import adaptive_batching
from lookahead_gym.planning.markov_backup import markov_q, markov_qs
from lookahead_gym.planning.plan_cache import reference_samples, shared_plan


def is_metered(config: EnvConfig) -> bool:
    """Whether regret can be measured against V* by a `RegretMeter`.

    V* does not bound an agent that sees more than it requests, or one that plays recorded days. It
    also says little where forecasts are wrong.
    """
    layout = config.layout
    sees_more = layout.protocol == "rolling" or layout.feedback == "full"
    is_plain = layout.exact and layout.objective.is_finite and not layout.partial
    return is_plain and not sees_more and not config.problem.recordings


class _MeterBase:
    """What the meters of one copy and of many share."""

    def _read(self, env: gym.Env | VectorEnv) -> None:
        self._layout = Layout.read(env)
        if self._layout.protocol != "batched":
            raise ValueError('RegretMeter needs protocol="batched"; a rolling agent can beat V*')
        if not self._layout.exact:
            raise ValueError(
                "RegretMeter needs exact lookahead; under forecast_error, compare returns with "
                "HedgedMPC's on the same seeds, as a benchmark does"
            )
        if not self._layout.objective.is_finite or self._layout.partial:
            raise ValueError(
                "RegretMeter needs a finite horizon, and neither reveals nor hidden; compare"
                " returns with OptimalABP's on the same seeds, as a benchmark does"
            )
        if self._layout.feedback == "full":
            warnings.warn(
                'under feedback="full" RegretMeter charges an agent for acting on more than it '
                "requested, even where that earns more; compare returns on the same seeds",
                stacklevel=3,
            )
        inner = cast(EnvAttributes, env.unwrapped)
        if not hasattr(inner, "mdp"):
            raise ValueError(
                "RegretMeter needs the native vector environment, or a meter around each copy"
            )
        self._tables = tables_of(inner.mdp)
        samples = reference_samples(inner.mdp, inner.lookahead)
        self.plan = shared_plan(
            adaptive_batching, inner.mdp, inner.lookahead, inner.lookahead_cost, samples=samples
        )
        self._values = self.plan.values.copy()
        self._paid = RewardCheck(self._layout)


class RegretMeter(_MeterBase, gym.Wrapper, RecordConstructorArgs):
    """Measures each episode's regret against the optimal adaptive batching policy.

    It sums action gaps, which have far less noise than V* minus the return. A batch adds V*_h(s) −
    Q*_h(s, B) for its length, and Q*_h(s, B; I, V*) − (reward collected + V*_{h+B}(s′)) for its
    path. An action without lookahead adds its expected gap. The sum has the expectation V* − V^π,
    provided that the agent acts on no more than it requested. By chance it can exceed the most that
    a policy can lose, and a benchmark caps it there.

    Args:
        env: A ``Lookahead/...`` environment, single or vector, with ``protocol="batched"``, a
            finite horizon and exact, whole windows.

    Attributes:
        regret: The regret of the episode so far, counting finished batches. For a vector
            environment it is an array, which keeps an ended episode's total until that copy's next
            step.
        plan: The `planning.Plan` that supplies V*.
    """

    def __new__(cls, env: gym.Env | VectorEnv | None = None, *args: Any, **kwargs: Any) -> Any:
        return VectorRegretMeter(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._read(env)
        self._scratch = np.zeros((2, self._layout.n_states))
        self.regret = 0.0

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(**arguments)
        self.regret = 0.0
        self._obs = obs
        return obs, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        result = self.env.step(action)
        obs = result[0]
        reward = result[1]
        before = self._obs
        self._obs = obs
        h = before["step"]
        s = before["state"]
        was_left = before["remaining"]
        next_h = obs["step"]
        next_state = obs["state"]
        left = obs["remaining"]
        values = self._values
        if next_h == h:  # a request
            window = self._layout.window(obs)
            _, self._best_path = best_first_action(
                *window, left, values, h + left, 1.0, self._scratch
            )
            self._rewards: list[Any] = []
            self.regret += max(values.item(h, s) - self.plan.q_values.item(h, s, left - 1), 0.0)
        elif was_left:
            self._paid.check(before, action, reward)
            self._rewards.append(reward)
            if not left:
                # Summed from the end, as `best_first_action` does, so that the best path loses
                # exactly 0.
                earned = values.item(next_h, next_state)
                for reward in reversed(self._rewards):
                    earned += reward
                self.regret += self._best_path - earned
        else:
            mdp_action, _ = self._layout.action(action)
            q = markov_q(self._tables.at(h), s, mdp_action, values[next_h])
            self.regret += values.item(h, s) - q
        return result


class VectorRegretMeter(_MeterBase, VectorWrapper):
    """`RegretMeter` for all copies at once, to the same bits."""

    def __init__(self, env: VectorEnv) -> None:
        VectorWrapper.__init__(self, env)
        self._read(env)
        self._same_step = env.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
        self.regret, self._best_paths = np.zeros((2, env.num_envs))
        self._rewards = np.zeros((self._layout.lookahead, env.num_envs))  # a batch's, last first
        self._ended = np.zeros(env.num_envs, bool)

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        chosen = (arguments.get("options") or {}).get("reset_mask", True)
        self._obs, info = self.env.reset(**arguments)
        self.regret = np.where(chosen, 0.0, self.regret)
        self._ended &= np.logical_not(chosen)
        return self._obs, info

    def step(self, actions: np.ndarray) -> Any:
        result = obs, rewards, terminated, truncated, _ = self.env.step(actions)
        before = self._obs
        self._obs = obs
        h, s, was_left = self._layout.positions(before)
        values = self._values
        played = np.asarray(actions)[:, 0]
        playing = ~self._ended | self._same_step
        regret = np.where(self._ended, 0.0, self.regret)
        self._ended = terminated | truncated

        requests = playing & (was_left == 0) & (np.asarray(actions)[:, 1] > 0)
        if (i := np.flatnonzero(requests)).size:
            depths = np.where(requests, obs["remaining"], 0).astype(np.int32)
            _, best = best_first_actions(self._layout.window(obs, h.shape), depths, h, values, 1.0)
            self._best_paths[i] = best[i]
            self._rewards[:, i] = 0
            regret[i] += np.maximum(
                values[h[i], s[i]] - self.plan.q_values[h[i], s[i], depths[i] - 1], 0
            )

        i = np.flatnonzero(playing & (was_left > 0))
        self._rewards[was_left[i] - 1, i] = rewards[i]
        for each in i[before["rewards"][i, 0, 0, played[i]] != rewards[i]]:
            self._paid.check({"rewards": before["rewards"][each]}, (played[each], 0), rewards[each])
        i = i[was_left[i] == 1]
        earned = values[h[i] + 1, obs["state"][i]]  # 0 at the horizon, whatever the state
        for reward in self._rewards[:, i]:
            earned += reward
        regret[i] += self._best_paths[i] - earned

        i = np.flatnonzero(playing & (was_left == 0) & ~requests)
        q = markov_qs(self._tables.outcomes, h[i], s[i], played[i], values)
        regret[i] += values[h[i], s[i]] - q
        self.regret = regret
        return result
