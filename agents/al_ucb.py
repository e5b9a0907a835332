import math

import gymnasium as gym
import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._base.jit import kernel
from lookahead_gym.agents._tabular.learner import LearnerTables, OptimisticLearner
from lookahead_gym.model.env_layout import Action, Observation
from lookahead_gym.toolkit.samples import frontiers_of
from lookahead_gym.toolkit.store import VISITS, StoreArrays, moments


class ALUCB(OptimisticLearner):
    """Adaptive Lookahead UCB. With its defaults it is exactly the paper's Algorithm 2.

    In each episode it plays the batching policy that is greedy for the optimistic values. It stores
    the windows that it saw, and then plans again. Under ``feedback="full"`` each request is a
    sample for every batch length, as in the paper's paragraph on tightness. It assumes that
    lookahead is free.

    Args:
        env: An environment with ``protocol="batched"``, a finite horizon and whole windows.
        delta: The probability with which the regret bound may fail.
        bonus_scale: A factor on the exploration bonus. The theorem needs 1, and a far smaller value
            learns far sooner.
        seed: The seed of the episodes that `learn` plays.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym.agents import ALUCB
        >>> env = gym.make("Lookahead/Tree-v0", lookahead=2)
        >>> agent = ALUCB(env, bonus_scale=0.01, seed=0).learn(env, episodes=100)
        >>> agent.q_values.shape  # steps, states and batch lengths
        (3, 5, 2)
    """

    def __init__(
        self, env: gym.Env, delta: float = 0.1, bonus_scale: float = 1.0, *, seed: int | None = None
    ) -> None:
        super().__init__(env, seed)
        self._delta = checks.number("delta", delta, 0, 1)
        if self._delta in (0, 1):
            raise ValueError(f"delta must lie strictly between 0 and 1, not {delta}")
        self._scale = checks.number("bonus_scale", bonus_scale, 0, 1e100)
        self.saved_arguments = {"delta": self._delta, "bonus_scale": self._scale}
        self._replan()

    def _record(
        self, obs: Observation, action: Action, reward: float, next_obs: Observation
    ) -> None:
        """The lookahead I that a request revealed is one more sample of (h, s, B)."""
        if B := next_obs["remaining"]:
            length = None if self._layout.feedback == "full" else B
            self._samples.add(next_obs, self.episodes, length)

    def _plan(self, tables: LearnerTables, optimistic: bool) -> None:
        """The Bernstein bonus is sqrt(8 Var L / n) + 11 H L / n, L = ln(18 S H ℓ k³ (k+1) / δ)."""
        S = self._layout.n_states
        H = self._layout.horizon
        lookahead = self._layout.lookahead
        k = self.episodes + 1
        scale = self._scale if optimistic else 0.0
        L = math.log(18 * S * H * lookahead * k**3 * (k + 1) / self._delta)
        bonus = (8 * L * scale**2, 11 * H * L * scale)
        rewards = (self._low, self._span)
        store = frontiers_of(self._samples).read()
        _optimistic_values(store, self._samples.wanted, rewards, bonus, optimistic, tables)


@kernel
def _optimistic_values(
    samples: StoreArrays,
    lengths: np.ndarray,
    rewards: tuple[float, float],
    bonus: tuple[float, float],
    optimistic: bool,
    tables: LearnerTables,
) -> None:
    """Q̄_h(s, B) = min(Ê[Q*(s, B; I, V̄_{h+B})] + bonus, H − h), and V̄_h(s) = max over B of Q̄.

    A length never tried is worth H − h, or 0 to a plan that is not `optimistic`.
    """
    H, S, lookahead = tables.q.shape
    (low, span) = rewards
    (per_variance, constant) = bonus
    for h in range(H - 1, -1, -1):
        for s in range(S):
            V = -np.inf
            fewest = 0
            for B in range(1, lookahead + 1):
                if not lengths[h, B - 1]:
                    continue
                bucket = samples.buckets[h, s, B - 1]
                n = bucket[VISITS]
                if constant >= (H - h) * n:  # no samples, or too few to get under the cap
                    Q = float(H - h) if optimistic else 0.0
                else:
                    mean, variance = moments(samples, bucket, tables.values, h + B)
                    b = np.sqrt(per_variance * variance / n) / span + constant / n
                    Q = min((mean - B * low) / span + b, H - h)
                tables.q[h, s, B - 1] = Q
                # Ties go to the length tried least, and then to the longest.
                if Q > V or (Q == V and n <= fewest):
                    V = Q
                    fewest = n
                    tables.batch_lengths[h, s] = B
            tables.values[h, s] = V * span
