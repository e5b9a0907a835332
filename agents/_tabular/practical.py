"""The backup and replanning schedule that `ALUCBPlus` and `UCBVI` share."""

from typing import NamedTuple

import gymnasium as gym
import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._base.jit import kernel
from lookahead_gym.agents._tabular.learner import LearnerTables, OptimisticLearner
from lookahead_gym.model.env_layout import Action, Observation
from lookahead_gym.toolkit.samples import frontiers_of
from lookahead_gym.toolkit.store import VISITS, StoreArrays, moments

_GROWTH = 1.02  # a replan is due when the number of episodes has grown by this factor
_WORK_PER_STEP = 500  # replanning work allowed per step: about a tenth of the step's own time


class _BackupSettings(NamedTuple):
    lookahead: int
    low: float
    span: float
    cost: float
    variance_factor: float
    range_scale: float
    optimistic: bool  # whether an option never tried is worth H − h, or 0
    finish: bool  # whether to choose any batch that reaches the horizon


class PracticalLearner(OptimisticLearner):
    """The bonus is variance_scale·sqrt(w·Var/n) + range_scale·w·(H − h − mean)/n.

    The second term is what an outcome not yet seen could add. Measured from the mean and not from
    0, it stays small where one rare penalty stretches the range of the rewards. The weight
    w = 1 + ln(N/n) grows for an option sampled far less than its state's favourite (N times), so
    that a few unlucky first samples do not bury it for good.
    """

    _looks = False  # whether it asks for lookahead, and so makes the most of each window

    def __init__(
        self, env: gym.Env, variance_scale: float, range_scale: float, seed: int | None
    ) -> None:
        super().__init__(env, seed, blind_moves=True)
        self._variance_scale = checks.number("variance_scale", variance_scale, 0, 1e100)
        self._range_scale = checks.number("range_scale", range_scale, 0, 1e100)
        self.saved_arguments = {
            "variance_scale": self._variance_scale,
            "range_scale": self._range_scale,
        }

    def _plan_is_due(self) -> bool:
        """Whether the episodes have grown by 2%, or the latest steps have paid for a new plan.

        Either way time is near linear in the episodes, even if no two frontiers are equal.
        """
        steps = (self.episodes - self._planned_at) * self._layout.horizon
        paid_for = steps * _WORK_PER_STEP >= frontiers_of(self._samples).replanning_work
        return paid_for or self.episodes >= _GROWTH * self._planned_at

    def _record(
        self, obs: Observation, action: Action, reward: float, next_obs: Observation
    ) -> None:
        batch = self._layout.position(next_obs)[2]
        if not batch:
            mdp_action, _ = self._layout.action(action)
            self._samples.add_move(obs, mdp_action, reward, next_obs, self.episodes)
            return
        if reward:
            self._charged(-checks.number("the reward", reward) / batch)
        length = None if self._looks or self._layout.feedback == "full" else batch
        self._samples.add(next_obs, self.episodes, length, every_state=self._looks)

    def _plan(self, tables: LearnerTables, optimistic: bool) -> None:
        settings = _BackupSettings(
            lookahead=self._layout.lookahead,
            low=self._low,
            span=self._span,
            cost=self._cost,
            variance_factor=self._variance_scale**2 if optimistic else 0.0,
            range_scale=self._range_scale if optimistic else 0.0,
            optimistic=optimistic,
            finish=self._looks and self._cost == 0,  # nothing beats seeing the rest for free
        )
        store = frontiers_of(self._samples).read()
        _backward_induction(store, self._samples.wanted, settings, tables)


@kernel
def _backward_induction(
    samples: StoreArrays, options: np.ndarray, settings: _BackupSettings, tables: LearnerTables
) -> None:
    """AL-UCB's backward induction, with the practical bonus.

    It also allows for a cost of lookahead, and for actions without lookahead.
    """
    lookahead, low, span, cost, variance_factor, range_scale, optimistic, finish = settings
    q, values, batch_lengths, blind_actions = tables
    horizon, n_states, n_options = q.shape
    for h in range(horizon - 1, -1, -1):
        cap = float(horizon - h)
        for s in range(n_states):
            best = -np.inf
            best_visits = 0
            choice = 0
            most = 0
            for option in range(n_options):
                most = max(most, samples.buckets[h, s, option, VISITS])
            for option in range(n_options):
                if not options[h, option]:
                    continue
                B = option + 1 if option < lookahead else 1
                n = samples.buckets[h, s, option, VISITS]
                value = cap if optimistic else 0.0
                if n:
                    mean, variance = moments(samples, samples.buckets[h, s, option], values, h + B)
                    mean = (mean - B * low) / span
                    w = 1 + np.log(most / n)
                    bonus = np.sqrt(variance_factor * w * variance / n) / span
                    bonus += range_scale * w * (cap - mean) / n
                    value = min(mean + bonus, cap)
                if option < lookahead:
                    value -= B * cost / span
                q[h, s, option] = value
                if value > best or (value == best and n <= best_visits):
                    best = value
                    best_visits = n
                    choice = option
            if finish and horizon - h <= lookahead:
                choice = horizon - h - 1
                q[h, s, choice] = best
            values[h, s] = best * span
            batch_lengths[h, s] = choice + 1 if choice < lookahead else 0
            blind_actions[h, s] = max(choice - lookahead, 0)
