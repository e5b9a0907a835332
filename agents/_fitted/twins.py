"""Imagined episodes, in pairs that replay the same recorded inputs."""

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.agents._fitted.backups import Paths
from lookahead_gym.agents._fitted.record import Record
from lookahead_gym.model.exogenous.checked import CheckedMDP

# The chance at each move that a pair starts again from a real state. More would forget how the
# policy plays in the long run, and less would leave a pair for longer where a poor one led it.
_RESTART = 0.01
# That it starts a new episode, in the first round, and the factor for each later one. A policy
# that has learnt nothing may let the state grow without bound.
_FIRST_CUT = 0.5
_FEWER_CUTS = 0.85
# That the twin is put back beside its leader, and that it explores from where it is. More would
# compare more actions, and follow fewer to their consequences.
_SPLIT = 0.15
_WANDER = 0.05
# One twin in so many explores far, to find what pays only after several costly steps. Every other
# one of those is stubborn, and repeats one action for a round.
_PAIRS_TO_AN_EXPLORER = 8
_EXPLORER_SPLIT = 0.05
_EXPLORER_WANDER = 0.9
# That the leader takes its twin's state. More would spread the fit over states that do not matter.
_SWAP = 0.01
# The same where the leader has terminated, and the twin has not.
_SURVIVE = 0.3
# At each round, that a pair goes on in another recorded episode. More would vary the inputs more,
# and break their correlation more often.
_JUMP = 0.5


class Twins:
    """A leader plays the best actions, and its twin sometimes others.

    Both get the same inputs, so a difference between their returns is due to their states alone.
    It has little noise, and is not confounded with what a state says of the inputs to come.

    Attributes:
        states: ``[pairs, 2, ...]``, the leader's and then the twin's.
        times: ``[pairs]``, the steps that each pair's episode has had.
        places: ``[pairs]``, where in the record its next input is.
        is_explorer: ``[pairs]``, whether its twin explores far.
        is_stubborn: ``[pairs]``, whether it always takes the other path that it is given.
        has_differed: Marks the entries of a flat state in which two twins have ever differed.
    """

    def __init__(self, problem: CheckedMDP, record: Record, pairs: int) -> None:
        self._problem = problem
        self._record = record
        self.states = np.zeros((pairs, 2, *problem.states.shape), problem.states.dtype)
        self.times = np.zeros(pairs, np.int64)
        self.places = np.zeros(pairs, np.int64)
        self.has_differed = np.zeros(problem.states.size, bool)
        self.is_explorer = np.arange(1, pairs + 1) % _PAIRS_TO_AN_EXPLORER == 0
        self.is_stubborn = np.arange(1, pairs + 1) % (2 * _PAIRS_TO_AN_EXPLORER) == 0
        self._cut = _FIRST_CUT

    def restore(
        self, states: np.ndarray, times: np.ndarray, places: np.ndarray, has_differed: np.ndarray
    ) -> None:
        self.has_differed = has_differed.astype(bool)
        self.states = states.astype(self.states.dtype)
        self.times = checks.index_array("twins.times", times, 0, 2**62)
        self.places = checks.index_array("twins.places", places, 0, max(len(self._record) - 1, 0))

    def roots(self) -> Paths:
        """Paths of no steps, in which each twin comes after its leader."""
        states = self.states.reshape(-1, *self.states.shape[2:])
        return Paths.starting_at(states, (self._problem.episode_length - self.times).repeat(2))

    def start_round(self, number: int, dropped: int, rng: np.random.Generator) -> None:
        """Move some pairs to other recorded episodes, once the record has `dropped` some steps."""
        if number == 0:
            self._start_episodes(np.ones(len(self.times), bool), rng)
        self._cut = _FIRST_CUT * _FEWER_CUTS**number
        places = self.places - dropped
        must_move = (places < 0) | (rng.random(len(places)) < _JUMP)
        self.places = np.where(must_move, self._record.places_at(self.times, rng), places)
        self._start_episodes(self.times > self._problem.episode_length, rng)  # if it was loaded

    def advance(
        self,
        best: Paths,
        other: Paths,
        steps: np.ndarray,
        places: np.ndarray,
        has_run_away: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Follow paths from `roots`, which take each pair `steps` steps on, to `places`.

        Returns:
            ``[pairs, 2]``: whether the leader goes on from the end of its best path, and whether
            both do.
        """
        pairs = len(self.times)

        def sometimes(chance: float | np.ndarray) -> np.ndarray:
            return rng.random(pairs) < chance

        states = best.states.reshape(self.states.shape).copy()
        others = other.states.reshape(self.states.shape)
        has_ended = best.terminated.reshape(pairs, 2).copy()
        has_other = ~other.terminated.reshape(pairs, 2)

        wander = np.where(self.is_explorer, _EXPLORER_WANDER, _WANDER)
        wanders = has_other[:, 1] & (self.is_stubborn | sometimes(wander))
        states[wanders, 1] = others[wanders, 1]
        has_ended[wanders, 1] = False
        must_stop = has_ended | has_run_away
        # Or else a policy that ends its episodes early would never learn what comes later.
        survives = has_ended[:, 0] & ~must_stop[:, 1] & (self.is_explorer | sometimes(_SURVIVE))
        states[survives, 0] = states[survives, 1]
        must_stop[survives, 0] = False
        splits = must_stop[:, 1] | sometimes(np.where(self.is_explorer, _EXPLORER_SPLIT, _SPLIT))
        splits |= (states[:, 0] == states[:, 1]).reshape(pairs, -1).all(axis=1)
        splits &= ~survives
        states[splits, 1] = states[splits, 0]
        states[splits & has_other[:, 0], 1] = others[splits & has_other[:, 0], 0]
        differs = (states[:, 0] != states[:, 1]).reshape(pairs, -1)
        self.has_differed = self.has_differed | differs[~must_stop[:, 0]].any(axis=0)
        swaps = ~self.is_explorer & sometimes(_SWAP)
        states[swaps, 0] = states[swaps, 1]

        # A pair stays for one move where it is truncated, so that the values learn of the end.
        is_over = must_stop[:, 0] | (steps == 0) | sometimes(self._cut)
        restarts = ~is_over & sometimes(_RESTART)
        self.states = states
        self.times = self.times + steps
        self.places = places
        self._start_episodes(is_over, rng)
        self._start_from_real_states(restarts, rng)
        leader_leaves = survives | swaps | restarts | is_over
        return ~np.column_stack([leader_leaves, leader_leaves | wanders | splits])

    def _start_episodes(self, chosen: np.ndarray, rng: np.random.Generator) -> None:
        for pair in chosen.nonzero()[0]:
            self.states[pair] = self._problem.initial_state(rng)
        self.times[chosen] = 0
        self.places[chosen] = self._record.places_at(self.times[chosen], rng)

    def _start_from_real_states(self, chosen: np.ndarray, rng: np.random.Generator) -> None:
        record = self._record
        places = rng.integers(len(record) // 2, len(record), chosen.sum())  # of the later policies
        fits = record.steps.times[places] < self._problem.episode_length
        pairs = chosen.nonzero()[0][fits]
        self.states[pairs] = record.steps.states[places[fits], None]
        self.times[pairs] = record.steps.times[places[fits]]
        self.places[pairs] = record.places_at(self.times[pairs], rng)
