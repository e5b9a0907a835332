"""Optimistic backward induction on observed frontiers: what the four tabular learners share."""

from abc import abstractmethod
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from agents._policy import BatchPolicy
from agents._samples import COUNT, NEWEST, NONE, OLDER, START, STOP, VISITS, Samples
from agents.base import Agent
from lookahead_gym import _checks
from lookahead_gym._jit import kernel
from lookahead_gym.model.layout import Observation
from lookahead_gym.model.window import best_member


class Bonus(NamedTuple):
    """sqrt(variance_factor·w·Var/n) + (constant + headroom·w·(H − h − mean))/n.

    w = 1 + neglect·ln(N/n), where the state's most sampled option has N samples.
    """

    variance_factor: float = 0.0
    constant: float = 0.0
    headroom: float = 0.0
    neglect: float = 0.0


class OptimisticLearner(Agent):
    """A subclass says which options it weighs, what its bonus is, and when it replans.

    `_options[h, option]` marks the options; `Samples` numbers them.
    """

    _shares_samples = False
    _finishes_in_one_batch = False

    def __init__(self, env: gym.Env, seed: int | None, blind_moves: bool = False) -> None:
        super().__init__(env, seed)
        layout = self._layout
        options = layout.lookahead + blind_moves * layout.n_actions
        self._samples = Samples(layout, options)
        steps_left = layout.horizon - np.arange(layout.horizon)
        self._options = np.zeros((layout.horizon, options), bool)
        self._options[:, : layout.lookahead] = np.arange(layout.lookahead) < steps_left[:, None]
        self._low, self._span = (layout.low, layout.high - layout.low)
        if layout.low >= 0 and layout.high <= 1:
            self._low, self._span = 0.0, 1.0
        self._cost = 0.0  # of a step requested, as far as the rewards have shown
        self._q = np.full(self._samples.cells.shape[:3], np.nan)
        self._policy = self._empty_policy()
        self._greedy: BatchPolicy | None = None
        self._planned_at = 0
        self._mid_episode = False

    @property
    def q_values(self) -> np.ndarray:
        """``[H, S, ℓ]``: the optimistic Q of each batch length that the coming episode uses, with
        rewards mapped onto [0, 1]. NaN where that length is not a choice."""
        return self._q[..., : self._layout.lookahead].copy()

    def act(self, obs: Observation) -> np.ndarray:
        h, s, left = self._layout.position(obs)
        if h == left == 0 and self._mid_episode:
            self._finish_episode()
        return self._policy.act(obs, h, s, left)

    def observe(
        self, obs: Observation, action: Any, reward: float, next_obs: Observation, terminated: bool
    ) -> None:
        h, s, left = self._layout.position(obs)
        if left == 0 and h < self._layout.horizon:  # inside a batch nothing new is seen
            if h == 0 and self._mid_episode:  # the last episode was abandoned
                self._finish_episode()
            self._record(h, s, action, reward, next_obs)
            self._mid_episode = True
            self._greedy = None
        if terminated:
            self._finish_episode()

    @abstractmethod
    def _bonus(self) -> Bonus:
        """The coming episode's."""

    def _plan_is_due(self) -> bool:
        """Asked after each episode."""
        return True

    def _charged(self, cost: float) -> None:
        """Hear what a step of lookahead cost. The paper's learners take it to be free."""

    def _record(self, h: int, s: int, action: Any, reward: float, next_obs: Observation) -> None:
        layout, stamp = self._layout, self.episodes + 1
        next_h, target, batch = layout.position(next_obs)
        if next_h == h:
            if reward and batch:
                self._charged(-_checks.number("the reward", reward) / batch)
            only = 0 if self._shares_samples or layout.feedback == "full" else batch
            window = layout.window(next_obs)
            self._samples.add_window(window, h, only, self._shares_samples, self._options, stamp)
        elif self._options.shape[1] > layout.lookahead:
            move, _ = layout.action(action)
            self._samples.add_move(h, s, move, _checks.number("the reward", reward), target, stamp)

    def _finish_episode(self) -> None:
        self._mid_episode = False
        self.episodes += 1
        if self._plan_is_due():
            self._replan()

    def _replan(self) -> None:
        self._planned_at = self.episodes
        self._induce(self._bonus(), True, self._q, self._policy)

    def _exploit(self, obs: Observation) -> np.ndarray:
        if self._greedy is None:
            self._greedy = self._empty_policy()
            self._induce(Bonus(), False, np.empty_like(self._q), self._greedy)
        return self._greedy.act(obs, *self._layout.position(obs))

    def _induce(self, bonus: Bonus, optimistic: bool, q: np.ndarray, policy: BatchPolicy) -> None:
        data = self._samples
        data.prepare_to_read()
        _backward_induction(
            data.cells,
            data.entries,
            data.members,
            data.gains,
            self._options,
            self._layout.lookahead,
            self._low,
            self._span,
            self._cost,
            *bonus,
            optimistic,
            self._finishes_in_one_batch and self._cost == 0,
            q,
            policy.values,
            policy.batch_lengths,
            policy.blind_actions,
        )

    def _empty_policy(self) -> BatchPolicy:
        horizon, n_states = self._layout.horizon, self._layout.n_states
        lengths, moves = np.zeros((2, horizon, n_states), np.int32)
        return BatchPolicy(self._layout, np.zeros((horizon + 1, n_states)), lengths, moves)

    def _state(self) -> dict[str, Any]:
        # The plan is stored too: between replans it is older than the samples.
        return self._samples.state() | {
            "q": self._q,
            "values": self._policy.values,
            "batch_lengths": self._policy.batch_lengths,
            "blind_actions": self._policy.blind_actions,
            "scale": np.array([self._low, self._span, self._cost]),
            "progress": np.array([self._planned_at, self._mid_episode]),
        }

    def _restore(self, state: dict[str, np.ndarray]) -> None:
        layout, policy = self._layout, self._policy
        self._samples.restore(state)
        self._low, self._span, cost = _checks.float_array("scale", state["scale"]).tolist()
        if cost:
            self._charged(cost)
        self._planned_at, mid_episode = map(int, _checks.float_array("progress", state["progress"]))
        self._mid_episode = bool(mid_episode)
        self._q[...] = state["q"]
        policy.values[...] = _checks.float_array("values", state["values"])
        policy.batch_lengths[...] = _checks.index_array(
            "lengths", state["batch_lengths"], 0, layout.lookahead
        )
        policy.blind_actions[...] = _checks.index_array(
            "moves", state["blind_actions"], 0, layout.n_actions - 1
        )


@kernel
def _backward_induction(
    cells: np.ndarray,
    entries: np.ndarray,
    members: np.ndarray,
    gains: np.ndarray,
    options: np.ndarray,
    lookahead: int,
    low: float,
    span: float,
    cost: float,
    variance_factor: float,
    constant: float,
    headroom: float,
    neglect: float,
    optimistic: bool,
    finish: bool,
    q: np.ndarray,
    values: np.ndarray,
    batch_lengths: np.ndarray,
    blind_actions: np.ndarray,
) -> None:
    """The paper's Q̄ = min(Ê[Q*(s, B; I, V̄)] + bonus, H − h) and V̄ = max over B of Q̄.

    `q` is for rewards mapped onto [0, 1] by (r − low)/span. `values` is V̄ times `span`, to add to
    rewards as they are shown. An option never tried is worth H − h if `optimistic`, else 0.
    With `finish`, a batch that reaches the horizon is chosen, at the best of the options' values.
    """
    horizon, n_states, n_options = q.shape
    for h in range(horizon - 1, -1, -1):
        cap = float(horizon - h)
        for s in range(n_states):
            best, best_visits, choice, most = -np.inf, 0, 0, 0
            for option in range(n_options):
                most = max(most, cells[h, s, option, VISITS])
            for option in range(n_options):
                if not options[h, option]:
                    continue
                B = option + 1 if option < lookahead else 1
                n = cells[h, s, option, VISITS]
                if n == 0 or constant >= cap * n:  # the cap binds, whatever the samples say
                    value = cap if optimistic else 0.0
                else:
                    newest = cells[h, s, option, NEWEST]
                    mean, variance = _moments(entries, newest, n, members, gains, values, h + B)
                    mean = (mean - B * low) / span
                    w = 1 + neglect * np.log(most / n)
                    bonus = np.sqrt(variance_factor * w * variance / n) / span
                    bonus += (constant + headroom * w * (cap - mean)) / n
                    value = min(mean + bonus, cap)
                if option < lookahead:
                    value -= B * cost / span
                q[h, s, option] = value
                # Ties go to the option tried least, and then to the longest batch.
                if value > best or (value == best and n <= best_visits):
                    best, best_visits, choice = value, n, option
            if finish and horizon - h <= lookahead:
                choice = horizon - h - 1
                q[h, s, choice] = best
            values[h, s] = best * span
            batch_lengths[h, s] = choice + 1 if choice < lookahead else 0
            blind_actions[h, s] = max(choice - lookahead, 0)


@kernel
def _moments(
    entries: np.ndarray,
    index: int,
    n: int,
    members: np.ndarray,
    gains: np.ndarray,
    values: np.ndarray,
    end: int,
) -> tuple[float, float]:
    """The paper's empirical mean and variance of Q*(s, B; I, V̄) over a cell's n samples."""
    origin = np.nan  # sums are taken about the first sample, so that the variance keeps its digits
    total = squares = 0.0
    while index != NONE:
        _, value = best_member(
            members, gains, entries[index, START], entries[index, STOP], values, end
        )
        if origin != origin:
            origin = value
        total += entries[index, COUNT] * (value - origin)
        squares += entries[index, COUNT] * (value - origin) ** 2
        index = entries[index, OLDER]
    return origin + total / n, max(squares / n - (total / n) ** 2, 0.0)
