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

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym.model.mdp import TabularMDP, changed, objective_of, tables_of
from lookahead_gym.model.tables import field
from lookahead_gym.planning.exact.one_step import as_forecast, mean_and_least, one_step
from lookahead_gym.planning.exact.one_step_plan import one_step_plan
from lookahead_gym.planning.fixed_point import StartDependentError
from lookahead_gym.planning.induction import markov_plan
from lookahead_gym.planning.sampled.swing import best_case_values, step_swing
from lookahead_gym.planning.sampled.traps import Traps, find_traps, most_gained

FEW = 10  # times that an outcome is expected among the samples
_LIKELY = 0.02  # a probability that is never rare, however few the samples
_STEPS_FOLLOWED = 16  # from the start of an infinite horizon, to see which states play can reach
_LARGE = 8  # times the usual spread of a state-action pair's outcomes
_UNSEEN = 1.5  # samples' worth of the swing; four times as many are missed once in 400 tries
_MOST_DOUBT = 6  # with a doubt of more samples' worth than this, sampling is the more precise


class RareOutcomes:
    """The rare outcomes for `samples` draws of each step, seen up to `depth` steps ahead.

    Args:
        error: The nearest forecast's error, if the samples are whole episodes. An action may then
            be taken on a wrong forecast or none, so every action's outcomes count.
        step_weight: For sample paths of an infinite horizon, the largest weight that one step has
            in a path's estimate. Only rare rewards are then removed. A rare transition stays,
            since it can decide where the chain spends its time.

    Attributes:
        doubt: The most that the rare outcomes could add beyond what they are counted as.
        at_stake: The most that they could add to or take from the value.
    """

    def __init__(
        self,
        mdp: TabularMDP,
        samples: int,
        depth: int,
        error: float | None = None,
        step_weight: float | None = None,
    ) -> None:
        self._mdp = mdp
        self._tables = tables_of(mdp)
        self._objective = objective = objective_of(mdp)
        self._error = error or 0.0
        self._may_act_unseen = error is not None
        self._keeps_transitions = step_weight is not None
        # How much one step of the tables counts in the value, over all the times that it is played.
        self._repeats = objective.value_scale / objective.period
        self._step_weight = self._repeats if step_weight is None else step_weight
        self._rare: dict[int, np.ndarray] = {}
        self._values = self._one_step_values()
        self._swing = self._largest_swing()
        self.doubt = self.at_stake = 0.0

        probs = self._tables.outcomes["probability"]
        draws = samples * self._repeats / self._step_weight
        least = min(FEW / draws, _LIKELY)
        traps = None
        if ((probs > 0) & (probs < least)).any():
            for h in range(mdp.period):
                self._find(h, least, depth)
            if error is None and step_weight is None:  # the samples are a planner's, not episodes
                traps = find_traps(mdp, least)
        if self.doubt > _MOST_DOUBT * self._step_weight * self._swing / samples:
            self._rare = {}
            self.doubt = 0.0
        if traps:
            self._add_exits(traps, depth)
        if self._rare:
            self._swing = max(self._largest_swing(), self._swing_after_rare_transitions())

    def without_rare_outcomes(
        self, h: int, next_values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """Step h's table with each rare outcome replaced by its pair's likeliest.

        The second result is the value that this takes from each state.
        """
        table = self._tables.at(h)
        if h not in self._rare:
            return table, 0.0
        tame = table.copy()
        likeliest = table["probability"].argmax(axis=2)[..., None]
        replaced = ["reward", "width"] + ([] if self._keeps_transitions else ["next_state"])
        for name in replaced:
            usual = np.take_along_axis(table[name], likeliest, 2)
            tame[name] = np.where(self._rare[h], usual, table[name])
        tame.flags.writeable = False
        whole = one_step(table, next_values, self._error)
        return tame, whole - one_step(tame, next_values, self._error)

    def model_without_rare_outcomes(self) -> TabularMDP:
        """A model without the rare outcomes, whose rewards include their expected value."""
        if not self._rare:
            return self._mdp
        size = self._mdp.period * self._tables.outcomes[0].size
        limits.OUTCOMES.check(size, "counting the rare outcomes", "use fewer states or steps")
        records = np.stack([self._paying(h) for h in range(self._mdp.period)])
        return changed(
            self._mdp,
            probs=field(records, "probability"),
            next_states=field(records, "next_state"),
            rewards=field(records, "reward"),
            reward_widths=field(records, "width"),
            discount=self._objective.discount,
            terminal_values=None,
        )

    def unseen(self, samples: int, value: float | None = None) -> float:
        """The error that the samples' spread cannot show.

        An optimal `value` with free lookahead lies between that of one step and the most possible.
        """
        error = _UNSEEN * self._step_weight * self._swing / samples
        if value is None or not self._objective.is_finite:
            return error
        most = np.zeros(self._mdp.n_states)
        for h in reversed(range(self._mdp.horizon)):
            most = best_case_values(self._tables.at(h), most)
        limits_of_value = np.array([self._values[0], most]) @ self._mdp.initial
        return min(error, float(np.abs(limits_of_value - value).max()))

    def stderr(self, spread: float, samples: int, value: float | None = None) -> float:
        """The full standard error of an estimate whose samples show the error `spread`."""
        return math.hypot(spread, self.unseen(samples, value), self.doubt / 2)

    def _paying(self, h: int) -> np.ndarray:
        table, value = self.without_rare_outcomes(h, self._next_values(h))
        table = table.copy()
        table["reward"] += np.reshape(value, (-1, 1, 1))
        return table

    def _one_step_values(self) -> np.ndarray:
        """The values with one step of lookahead. Removing rare outcomes does not change them."""
        try:
            return one_step_plan(self._mdp, self._error, midpoints=True).values
        except StartDependentError:  # which need not hold for the policy that is being sampled
            return markov_plan(self._mdp).values

    def _next_values(self, h: int) -> np.ndarray:
        return self._objective.discount * self._values[self._objective.step_index(h + 1)]

    def _swing_after_rare_transitions(self) -> float:
        """Where a removed transition leads is still sampled, and counts with its probability."""
        if self._keeps_transitions:
            return 0.0
        probability = 0.0
        is_entered = np.zeros(self._mdp.n_states, bool)
        for h, rare in self._rare.items():
            table = self._tables.at(h)
            probability += self._repeats * (table["probability"] * rare).sum(axis=2).max()
            is_entered[table["next_state"][rare]] = True
        return min(probability, 1.0) * self._largest_swing(is_entered)

    def _largest_swing(self, is_entered: np.ndarray | None = None) -> float:
        """Over the states that play reaches from the start, or from those that are entered."""
        period = self._mdp.period
        steps = period if self._objective.is_finite else period + _STEPS_FOLLOWED
        slack = np.where(self._mdp.initial > 0, 0.0, -np.inf)
        swing = 0.0
        for step in range(steps):
            if is_entered is not None:
                slack[is_entered] = 0.0
            if step == 0 or period > 1:  # or else it is the same table again
                next_values = self._next_values(step % period)
                table, _ = self.without_rare_outcomes(step % period, next_values)
                if self._error:
                    shown = as_forecast(table, next_values, self._error)
                    mean, least = mean_and_least(shown, np.zeros(len(slack)))
                else:
                    mean, least = mean_and_least(table, next_values)
            here = step_swing(
                table, mean, least, next_values, slack, self._may_act_unseen, self._error
            )
            swing = max(swing, here)
        return swing

    def _find(self, h: int, least: float, depth: int) -> None:
        table = self._tables.at(h)
        next_values = self._next_values(h)
        probs = table["probability"]
        likeliest = probs.argmax(axis=2)[..., None]

        def surprise_in(values: np.ndarray) -> np.ndarray:
            return np.abs(values - np.take_along_axis(values, likeliest, 2)) + table["width"] / 2

        rewards = table["reward"] + table["width"] / 2
        surprise = surprise_in(rewards + next_values[table["next_state"]])
        common = probs >= least
        spreads = np.where(common, surprise, 0).max(axis=2)
        usual = np.median(spreads[spreads > 0]) if spreads.any() else 0.0
        rare = (probs > 0) & ~common & (surprise > _LARGE * usual)
        np.put_along_axis(rare, likeliest, False, 2)
        self.at_stake += self._repeats * float((probs * surprise * rare).sum(axis=2).max())
        if self._keeps_transitions:
            rare &= surprise_in(rewards) > surprise / 2
        if not rare.any():
            return
        self._rare[h] = rare
        if depth > 1:
            self.doubt += self._repeats * self._doubt(h, depth, slice(None), np.ptp(next_values))

    def _add_exits(self, traps: Traps, depth: int) -> None:
        """Remove these too. No foresight leads out of a region, so each has its own doubt."""
        period = self._mdp.period
        doubts = np.zeros(traps.regions.shape)
        for h in range(period):
            if (rare := self._rare.get(h, False) | traps.exits[h]).any():
                self._rare[h] = rare
        if depth == 1:  # nothing is seen earlier
            return
        for h in self._rare:
            following = traps.regions[(h + 1) % period]
            spread = max(np.ptp(self._next_values(h)[following == each]) for each in set(following))
            for region in set(traps.regions[h]):
                inside = traps.regions[h] == region
                doubts[h, inside] = self._doubt(h, depth, inside, spread)
        self.doubt = most_gained(self._mdp, doubts)

    def _doubt(self, h: int, depth: int, states: slice | np.ndarray, spread: float) -> float:
        """The most that seeing step h's rare outcomes earlier adds, among these states.

        `spread` is that of the values that such an outcome leads to.
        """
        table = self._tables.at(h)[states]
        rare = self._rare[h][states]
        probs = table["probability"]
        value = np.asarray(self.without_rare_outcomes(h, self._next_values(h))[1])[states]
        if len(np.unique(table["group"][rare])) <= 1:
            doubt = np.ptp(value)
        else:  # a window holds this many states, each with its own probability of a prize
            reach = min(len(table), table.shape[1] ** min(depth - 1, 64))
            doubt = np.sort(value.clip(0))[-reach:].sum() - value.min(initial=0)
        if not self._keeps_transitions:  # where it leads is valued with one step of lookahead
            doubt += (probs * rare).sum(axis=2).max() * spread
        return float(doubt)
