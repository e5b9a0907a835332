"""Accounting for outcomes that samples are unlikely to draw.

An outcome that is both large and rare is removed from the sampled table. Its effect is computed
exactly, for a policy that sees it one step ahead. What seeing it earlier could add is bounded, and
that bound is called `doubt`.

Anything else that occurs less than about once in all the samples leaves no trace in their spread.
It may be two likelier outcomes together, or a probability that just misses a stratum's edge. So a
standard error always includes one sample's share of the swing, which is the most that one step's
randomness can change the return.
"""

import math
from typing import NamedTuple

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym._base.jit import allocating_kernel
from lookahead_gym.model.mdp import TabularMDP, changed, objective_of, tables_of
from lookahead_gym.model.tables import field
from lookahead_gym.planning.exact.one_step import as_forecast, mean_and_least, one_step

_FEW = 10  # times that an outcome is expected among the samples
_LIKELY = 0.02  # a probability that is never rare, however few the samples
_STRETCH = 16  # steps
_LARGE = 8  # times the usual spread of a state-action pair's outcomes
_UNSEEN = 1.5  # samples' worth of the swing; four times as many are missed once in 400 tries
_MISSED = 0.05  # the largest probability that samples can overlook
_MOST_DOUBT = 6  # with a doubt of more samples' worth than this, sampling is the more precise


class _OneStepValues(NamedTuple):
    values: np.ndarray  # [H+1, S], with one step of lookahead
    swing: float
    most: float  # that any episode can earn


class RareOutcomes:
    """The rare outcomes for `samples` draws of each step, seen up to `depth` steps ahead.

    Args:
        error: The nearest forecast's error, if the samples are whole episodes. An action may then
            be taken on a wrong forecast or none, so every action's outcomes count.

    Attributes:
        doubt: The most that the rare outcomes could add beyond what they are counted as.
        at_stake: The most that they could add to or take from the value.
    """

    def __init__(
        self, mdp: TabularMDP, samples: int, depth: int, error: float | None = None
    ) -> None:
        self._given = mdp
        self._visits = 1.0
        if not objective_of(mdp).is_finite:  # a finite stretch stands for the rest
            steps = mdp.period * math.ceil(_STRETCH / mdp.period)
            self._visits = objective_of(mdp).value_scale
            mdp = changed(mdp, discount=1.0) if mdp.discount < 1 else mdp
            mdp = mdp.with_horizon(steps)
        self._mdp = mdp
        self._tables = tables_of(mdp)
        self._error = error
        self._rare: dict[int, np.ndarray] = {}
        self._one_step_values = self._measure()
        self.doubt = self.at_stake = 0.0
        probs = self._tables.outcomes["probability"]
        least = min(_FEW / samples, _LIKELY)
        if ((probs > 0) & (probs < least)).any():
            for h in range(mdp.horizon):
                self._find(h, least, depth)
        if mdp is not self._given:
            self.doubt *= self._visits / mdp.horizon
            self.at_stake *= self._visits / mdp.horizon
        if self.doubt > _MOST_DOUBT * self._visits * self._one_step_values.swing / samples:
            self._rare = {}
            self.doubt = 0.0
        elif self._rare:
            self._one_step_values = self._measure()

    def without_rare_outcomes(
        self, h: int, next_values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """Step h's table with each rare outcome replaced by its pair's likeliest.

        The second result is the value that this takes from each state.
        """
        table = self._tables.at(h)
        h = h % self._mdp.horizon
        if h not in self._rare:
            return table, 0.0
        tame = table.copy()
        likeliest = table["probability"].argmax(axis=2)[..., None]
        for name in ("reward", "width", "next_state"):
            usual = np.take_along_axis(table[name], likeliest, 2)
            tame[name] = np.where(self._rare[h], usual, table[name])
        tame.flags.writeable = False
        return tame, self._one_step(table, next_values) - self._one_step(tame, next_values)

    def model_without_rare_outcomes(self) -> TabularMDP:
        """A model without the rare outcomes, whose rewards include their expected value."""
        if not self._rare:
            return self._given
        size = self._given.period * self._tables.outcomes[0].size
        limits.OUTCOMES.check(size, "counting the rare outcomes", "use fewer states or steps")
        records = np.stack([self._paying(h) for h in range(self._given.period)])
        return changed(
            self._given,
            probs=field(records, "probability"),
            next_states=field(records, "next_state"),
            rewards=field(records, "reward"),
            reward_widths=field(records, "width"),
            discount=objective_of(self._given).discount,
            terminal_values=None,
        )

    def unseen(self, samples: int, value: float | None = None) -> float:
        """The error that the samples' spread cannot show.

        An optimal `value` with free lookahead lies between that of one step and the most possible.
        """
        error = _UNSEEN * self._visits * self._one_step_values.swing / samples
        if value is None or self._mdp is not self._given:
            return error
        least = float(self._mdp.initial @ self._one_step_values.values[0])
        return min(error, max(abs(value - least), abs(self._one_step_values.most - value)))

    def stderr(self, spread: float, samples: int, value: float | None = None) -> float:
        """The full standard error of an estimate whose samples show the error `spread`."""
        return math.hypot(spread, self.unseen(samples, value), self.doubt / 2)

    def _paying(self, h: int) -> np.ndarray:
        table, value = self.without_rare_outcomes(h, self._one_step_values.values[h + 1])
        table = table.copy()
        table["reward"] += np.reshape(value, (-1, 1, 1))
        return table

    def _one_step(self, table: np.ndarray, next_values: np.ndarray) -> np.ndarray:
        if self._error:
            return one_step(
                as_forecast(table, next_values, self._error), np.zeros(len(next_values))
            )
        return one_step(table, next_values)

    def _measure(self) -> _OneStepValues:
        """Compute the values with one step of lookahead, and the swing around them."""
        horizon = self._mdp.horizon
        initial = self._mdp.initial
        values, least = np.zeros((2, horizon + 1, len(initial)))
        most = np.zeros(len(initial))
        slack = np.where(initial > 0, 0.0, -np.inf)
        for h in reversed(range(horizon)):
            table, value = self.without_rare_outcomes(h, values[h + 1])
            mean, least[h] = mean_and_least(table, values[h + 1])
            if self._error or self._rare:
                mean = self._one_step(table, values[h + 1])
            values[h] = mean + value
            most = _best_case_values(self._tables.at(h), most)
        swing = 0.0
        may_act_unseen = self._error is not None
        for h in range(horizon):
            table, value = self.without_rare_outcomes(h, values[h + 1])
            here = _swing(table, values[h] - value, least[h], values[h + 1], slack, may_act_unseen)
            swing = max(swing, here)
        return _OneStepValues(values, swing, float(initial @ most))

    def _find(self, h: int, least: float, depth: int) -> None:
        table = self._tables.at(h)
        next_values = self._one_step_values.values[h + 1]
        probs = table["probability"]
        values = table["reward"] + table["width"] / 2 + next_values[table["next_state"]]
        likeliest = probs.argmax(axis=2)[..., None]
        surprise = np.abs(values - np.take_along_axis(values, likeliest, 2)) + table["width"] / 2
        common = probs >= least
        spreads = np.where(common, surprise, 0).max(axis=2)
        usual = np.median(spreads[spreads > 0]) if spreads.any() else 0.0
        rare = (probs > 0) & ~common & (surprise > _LARGE * usual)
        np.put_along_axis(rare, likeliest, False, 2)
        if not rare.any():
            return
        self._rare[h] = rare
        stakes = (probs * surprise * rare).sum(axis=2)
        self.at_stake += float(stakes.max())
        if depth == 1:
            return
        value = np.asarray(self.without_rare_outcomes(h, next_values)[1])
        if len(np.unique(table["group"][rare])) == 1:
            self.doubt += float(np.ptp(value))
        else:  # a window holds this many states, each with its own probability of a prize
            reach = min(len(table), table.shape[1] ** min(depth - 1, 64))
            self.doubt += float(np.sort(value.clip(0))[-reach:].sum() - value.min(initial=0))
        # Where it leads is valued as if with one step of lookahead.
        self.doubt += float((probs * rare).sum(axis=2).max() * np.ptp(next_values))


@allocating_kernel
def _best_case_values(table: np.ndarray, next_values: np.ndarray) -> np.ndarray:
    most = np.full(len(next_values), -np.inf)
    for s, a, k in np.ndindex(table.shape):
        outcome = table[s, a, k]
        if outcome["probability"] > 0:
            total = outcome["reward"] + outcome["width"] + next_values[outcome["next_state"]]
            most[s] = max(most[s], total)
    return most


@allocating_kernel
def _swing(
    table: np.ndarray,
    mean: np.ndarray,
    least: np.ndarray,
    next_values: np.ndarray,
    slack: np.ndarray,
    may_act_unseen: bool,
) -> float:
    """One step's swing.

    `slack` is the least value that is lost in reaching each state, which offsets any good luck
    there. It is advanced by one step in place. Bad luck counts only where a policy that overlooked
    it could be led there.
    """
    swing = 0.0
    after = np.full(len(slack), -np.inf)
    for s in range(len(table)):
        for a in range(table.shape[1]):
            low, high = np.inf, -np.inf
            for k in range(table.shape[2]):
                outcome = table[s, a, k]
                if outcome["probability"] > 0:
                    next_state = outcome["next_state"]
                    value = outcome["reward"] + outcome["width"] / 2 + next_values[next_state]
                    low, high = min(low, value), max(high, value)
                    after[next_state] = max(after[next_state], min(0.0, slack[s] + value - mean[s]))
            swing = max(swing, slack[s] + high - mean[s])
            if may_act_unseen and slack[s] + min(high - mean[s], 0.0) >= -_MISSED * (high - low):
                swing = max(swing, high - low)
        if slack[s] >= -_MISSED * (mean[s] - least[s]):
            swing = max(swing, mean[s] - least[s])
    for s in range(len(slack)):
        slack[s] = after[s]
    return swing
