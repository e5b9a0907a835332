"""What a partial window reveals about each step.

A noise group's draws fall into classes that look the same to the agent, plus one class for showing
nothing. Within a class, a state-action pair has a mean reward and a distribution of next states.
Each such distribution is added as an extra state, whose value is its mean. A step is then an
ordinary table whose outcomes are the classes.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym._base import limits
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.model.outcomes import OUTCOME, cumulative, frozen


class NextStateDistributions(NamedTuple):
    """The extra state S + m is a distribution over ``states[edges[m] : edges[m + 1]]``."""

    edges: np.ndarray
    states: np.ndarray
    probs: np.ndarray


class Signals:
    """The table of classes: `outcomes` is ``[T, S, A, classes]``.

    If groups can be hidden, class 0 is the one that shows nothing.
    """

    def __init__(self, mdp: TabularMDP, reveals: str, hidden: float) -> None:
        from scipy.sparse import csr_array

        self.reveals = reveals
        self.hidden = hidden
        self._n_states = mdp.n_states
        self._numbers: dict[tuple[bytes, bytes], int] = {}
        given = tables_of(mdp).outcomes
        pairs = given.reshape(len(given), -1, given.shape[3])
        labels = pairs["group"][0, :, 0]
        order = labels.argsort(kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
        found = [[self._classes(table[own]) for own in groups] for table in pairs]
        shape = *pairs.shape[:2], max(each.shape[1] for step in found for each in step)
        limits.OUTCOMES.check(
            int(np.prod(shape)), "the table of what is shown", "use fewer outcomes"
        )
        table = np.zeros(shape, OUTCOME)
        for t, step in enumerate(found):
            for own, classes in zip(groups, step, strict=True):
                table[t, own, : classes.shape[1]] = classes
        table["cumulative"] = cumulative(table["probability"])
        table["group"] = labels[:, None]
        self.outcomes = frozen(table.reshape(*given.shape[:3], -1))
        states = [np.frombuffer(each, np.int32) for each, _ in self._numbers]
        edges = np.cumsum([0, *map(len, states)])
        probs = np.frombuffer(b"".join(each for _, each in self._numbers)).copy()
        self.distributions = NextStateDistributions(
            edges, np.concatenate([np.zeros(0, np.int32), *states]), probs
        )
        own = np.arange(mdp.n_states)
        rows = (
            np.append(np.ones(len(own)), probs),
            np.append(own, self.distributions.states),
            np.append(own, len(own) + edges),
        )
        self.matrix: Any = csr_array(rows, shape=(len(own) + len(states), len(own)))

    def at(self, step: int) -> np.ndarray:
        return self.outcomes[step % len(self.outcomes)]

    def extended(self, values: np.ndarray) -> np.ndarray:
        """Extend values ``[S, ·]`` with those of the extra states."""
        return self.matrix @ values

    def _classes(self, pairs: np.ndarray) -> np.ndarray:
        """The classes of one noise group, from its records ``[pairs, K]``."""
        cuts = np.unique(np.append(pairs["cumulative"], 0))
        limits.OUTCOMES.check(
            len(cuts) * len(pairs), "a noise group", "use a coupling with smaller groups"
        )
        places = np.array([each.searchsorted(cuts[:-1], "right") for each in pairs["cumulative"]])
        pieces = np.take_along_axis(pairs, places, 1)
        probs = np.diff(cuts)
        slopes = pieces["width"] / pieces["probability"]
        pieces["reward"] += slopes * (cuts[:-1] - pieces["cumulative"] + pieces["probability"])
        pieces["width"] = slopes * probs
        shown = [] if self.reveals == "rewards" else [pieces["next_state"]]
        if self.reveals != "transitions":
            shown += [pieces["reward"], pieces["width"]]
        classes = np.unique(np.vstack(shown), axis=1, return_inverse=True)[1].ravel()
        if self.reveals != "transitions" and pieces["width"].any():
            _check_apart(np.vstack(shown)[:, np.unique(classes, return_index=True)[1]], len(pairs))
        found = [self._class(pieces, probs, self.hidden, False)] if self.hidden else []
        for number in range(classes.max() + 1):
            own = classes == number
            shows = self.reveals != "transitions"
            found.append(self._class(pieces[:, own], probs[own], 1 - self.hidden, shows))
        return np.stack(found, axis=1)

    def _class(
        self, pieces: np.ndarray, probs: np.ndarray, share: float, shows_rewards: bool
    ) -> np.ndarray:
        record = pieces[:, 0].copy()
        weights = probs / probs.sum()
        record["probability"] = share * probs.sum()
        if not shows_rewards:
            record["reward"] = (pieces["reward"] + pieces["width"] / 2) @ weights
            record["width"] = 0
        next_states = pieces["next_state"]
        for pair in np.flatnonzero((next_states != next_states[:, :1]).any(axis=1)):
            states, which = np.unique(next_states[pair], return_inverse=True)
            key = states.tobytes(), np.bincount(which, weights).tobytes()
            number = self._numbers.setdefault(key, len(self._numbers))
            record["next_state"][pair] = self._n_states + number
        return record


def signals_of(mdp: TabularMDP, reveals: str, hidden: float) -> Signals | None:
    """The signals of a partial window, or None if windows are whole."""
    return None if (reveals, hidden) == ("both", 0) else _remembered(mdp, reveals, hidden)


_remembered = functools.lru_cache(maxsize=2)(Signals)


def _check_apart(shown: np.ndarray, pairs: int) -> None:
    """Classes must not look alike over part of a continuous reward's range."""
    others, lows, widths = np.split(shown, [len(shown) - 2 * pairs, len(shown) - pairs])
    for i in range(shown.shape[1]):
        shared = np.minimum(lows + widths, (lows + widths)[:, [i]]) - np.maximum(lows, lows[:, [i]])
        is_same = (lows == lows[:, [i]]) & (widths == widths[:, [i]])
        overlaps = is_same | (shared > 1e-9 * widths.max())
        is_alike = overlaps.all(axis=0) & (others == others[:, [i]]).all(axis=0)
        if is_alike.sum() > 1:
            raise ValueError(
                "reveals and hidden cannot be planned where the continuous rewards of different "
                "outcomes overlap in part; make their ranges the same, or keep them apart"
            )
