import gymnasium as gym
import numpy as np

from lookahead_gym import _checks, _limits, planning
from lookahead_gym._jit import kernel
from lookahead_gym.agents._planned import plan_for
from lookahead_gym.agents.base import Agent
from lookahead_gym.model.layout import Observation
from lookahead_gym.model.window import SHOWS_TOO_LITTLE, Window, row_size
from lookahead_gym.planning.planners import SAMPLES
from lookahead_gym.planning.tails import Tails


class Rollout(Agent):
    """One step of policy improvement on the optimal adaptive batching policy.

    It weighs every way to walk b ≥ 1 visible moves and then start a batch that covers the rest of
    the window and t more steps, and plays the first move of the best. A batch is at most ℓ long,
    so b ≥ t; and putting a batch off never helps, so b = max(t, 1) is the only walk to try.

    Args:
        tail_samples: scenarios for the unseen steps, where there are too many to list.
        samples: passed to the planner.
    """

    protocol = "rolling"
    knows_model = True

    def __init__(
        self,
        env: gym.Env,
        *,
        tail_samples: int = 256,
        samples: int = SAMPLES,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed)
        lookahead, width, n_actions = self._layout.shape
        tail_samples = _checks.integer("tail_samples", tail_samples, 1)
        ends = min(self._layout.n_states, width * n_actions)
        _limits.PLAN.check(
            ends * (lookahead + 1) * tail_samples, "the tail", "use fewer tail_samples"
        )
        self.saved_arguments = {"tail_samples": tail_samples, "samples": samples}
        plan = plan_for(env, planning.adaptive_batching, lookahead, 0.0, samples=samples)
        mdp = env.unwrapped.mdp  # type: ignore[attr-defined]
        self._tails = Tails(mdp, plan, lookahead, tail_samples, self.seed or 0)
        self._slots = np.zeros((2, self._layout.n_states), np.int64)

    def act(self, obs: Observation) -> int:
        h, s, visible = self._layout.position(obs)
        if visible == 0:
            return self._layout.allowed_move(s, 0)
        states, _, next_states = window = self._layout.window(obs)
        size = row_size(window, visible - 1, self._layout.n_states)
        if size == 0:
            raise ValueError(SHOWS_TOO_LITTLE)
        ends = np.unique(next_states[visible - 1, :size])
        tails, weights = self._tails(h + visible, ends)
        rows = max(len(ends), int((states >= 0).sum(axis=1).max()))
        work = np.empty((2, rows, len(weights)))
        move = _first_move(window, visible, ends, tails, weights, self._slots, work)
        return self._layout.allowed_move(s, move)


@kernel
def _first_move(
    window: Window,
    depth: int,
    ends: np.ndarray,
    tails: np.ndarray,
    weights: np.ndarray,
    slots: np.ndarray,
    work: np.ndarray,
) -> int:
    """Back each tail up through the window: scenario by scenario as far as the row where its
    batch starts, since that batch sees the tail, and as an expectation from there."""
    states, rewards, next_states = window
    move, best = 0, -np.inf
    for t in range(min(tails.shape[1], depth + 1)):
        scenarios, size = len(weights) if t else 1, len(ends)
        for i in range(size):
            slots[depth & 1, ends[i]] = i
            for n in range(scenarios):
                work[depth & 1, i, n] = tails[i, t, n]
        for b in range(depth - 1, -1, -1):
            later, here = work[(b + 1) & 1], work[b & 1]
            if b + 1 == t:
                for i in range(size):
                    mean = 0.0
                    for n in range(scenarios):
                        mean += weights[n] * later[i, n]
                    later[i, 0] = mean
                scenarios = 1
            later_size, size = size, row_size(window, b, slots.shape[1])
            for w in range(size):
                slots[b & 1, states[b, w]] = w
                here[w, :scenarios].fill(-np.inf)
                for a in range(rewards.shape[2]):
                    i = slots[(b + 1) & 1, next_states[b, w, a]]
                    if i >= later_size:
                        raise ValueError("the observation leads to a state that its next row lacks")
                    for n in range(scenarios):
                        # Adding 0 keeps this a plain vector store, not a slow masked one.
                        here[w, n] = max(here[w, n], rewards[b, w, a] + later[i, n]) + 0.0
                    if b == 0 and rewards[0, w, a] + later[i, 0] > best:
                        move, best = a, rewards[0, w, a] + later[i, 0]
    return move
