"""The unseen steps beyond a window, as weighted scenarios for `Rollout`."""

import numpy as np

from lookahead_gym._base.jit import kernel
from lookahead_gym.model.mdp import TabularMDP, objective_of, tables_of
from lookahead_gym.planning.exact.realisations import Realisations, realisations
from lookahead_gym.planning.results import Plan
from lookahead_gym.planning.sampled.played_batches import WindowSampler, new_sampler, play_batch

_MOST_LISTED = 4096  # scenarios
_MOST_REMEMBERED = 2**24  # numbers


class TailScenarios:
    """Q*(e, t; I, V*) in each scenario I, for each state e at the window's end and tail length t.

    The scenarios are enumerated if there are at most `most_listed`, and otherwise sampled. They are
    all stored in `pool`, so that one kernel call can serve many copies.
    """

    def __init__(
        self,
        mdp: TabularMDP,
        plan: Plan,
        lookahead: int,
        samples: int,
        seed: int,
        most_listed: int = _MOST_LISTED,
    ) -> None:
        self.mdp = mdp
        self._plan = plan
        self._lookahead = lookahead
        self._most_listed = most_listed
        self._values = plan.values.copy()
        self.discount = objective_of(mdp).discount
        self._gain = objective_of(mdp).gain(plan.value)
        # A stream of its own: these sample paths are never an episode's, whatever the seeds.
        stream = np.random.SeedSequence(seed, spawn_key=(2,))
        self._keys = (stream.generate_state(samples, np.uint64) >> 1).astype(np.int64)
        self._sampler = new_sampler(mdp, lookahead)
        self.pool = np.empty(1024)
        self._forget()

    def find_all(self, steps: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """One row of `_find` for each copy. The places from earlier calls are no longer valid."""
        if self._used + 32 * len(self._found) > _MOST_REMEMBERED:
            self._forget()
        cases = np.column_stack([steps % len(self._values), ends]).astype(np.int32)
        keys = cases.view(f"V{cases[0].nbytes}").ravel().tolist()
        for key in dict.fromkeys(keys):
            if key not in self._found:
                h, *states = np.frombuffer(key, np.int32).tolist()
                self._found[key] = self._find(h, np.array(states, np.int32)).tobytes()
        found = bytearray().join(map(self._found.__getitem__, keys))
        return np.frombuffer(found, np.int64).reshape(len(keys), -1)

    def _find(self, h: int, ends: np.ndarray) -> np.ndarray:
        """Locate the tails from step h in the pool. `ends` is sorted, and padded with -1.

        The result holds the number N of scenarios, the place of their weights, and the place of
        each end state's values ``[t, N]``.
        """
        found = np.zeros(2 + len(ends), np.int64)
        states = ends[ends >= 0]
        longest = min(self._lookahead, self.mdp.horizon - h)
        if listed := self._most_listed and self._list(h, states, longest):
            values, weights = listed
            places = [len(weights), self._keep(weights), *map(self._keep, values)]
        else:
            sampled = [self._sample(h, end, longest) for end in states.tolist()]
            places = [len(self._keys), 0, *sampled]
        found[: len(places)] = places
        return found

    def _forget(self) -> None:
        self._found: dict[bytes, bytes] = {}
        self._sampled: dict[tuple[int, int], int] = {}
        self._used = 0
        self._keep(np.full(len(self._keys), 1 / len(self._keys)))

    def _keep(self, numbers: np.ndarray) -> int:
        place = self._used
        self._used = self._used + numbers.size
        if self._used > len(self.pool):
            self.pool = np.concatenate([self.pool, np.empty(self._used)])
        self.pool[place : self._used] = numbers.ravel()
        return place

    def _list(self, h: int, ends: np.ndarray, longest: int) -> tuple[np.ndarray, np.ndarray] | None:
        steps: list[Realisations] = []
        layers = [ends]
        weights = np.ones(1)
        for t in range(longest):
            table = tables_of(self.mdp).at(h + t)
            most = min(self._most_listed, _MOST_REMEMBERED // (table[0].size * len(layers[-1])))
            step = realisations(table, layers[-1], most // len(weights))
            if step is None:
                return None
            steps.append(step)
            layers.append(step.targets)
            weights = np.outer(weights, step.probs).ravel()
        values = np.empty((len(ends), longest + 1, len(weights)))
        for t, layer in enumerate(layers):
            best = self._values[(h + t) % len(self._values), layer, None] - t * self._gain
            for step in reversed(steps[:t]):
                best = step.best_action_values(self.discount * best)
            values[:, t] = np.repeat(best, len(weights) // best.shape[1], axis=1)
        return values, weights

    def _sample(self, h: int, end: int, longest: int) -> int:
        if (h, end) not in self._sampled:
            values = np.full((longest + 1, len(self._keys)), self._values[h, end])
            _sample_tails(self._sampler, self._keys, h, end, self._values, values)
            if longest:
                values[1:] = with_means(values[1:], self._plan.q_values[h, end, :longest, None])
            self._sampled[h, end] = self._keep(values)
        return self._sampled[h, end]


def with_means(rows: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Adjust sampled rows to have the given `means`, which the plan knows more precisely.

    Rows are stretched from their maximum, not shifted. Where success is nearly sure, a shift would
    lift the successes above what can be earned, and a risky state would beat a safe one.
    """
    top = rows.max(axis=1, keepdims=True)
    below = top - rows
    typical = below.mean(axis=1, keepdims=True)
    shape = np.divide(below, typical, out=np.ones_like(below), where=typical > 0)
    return top - (top - means) * np.where(top > means, shape, 1)


@kernel
def _sample_tails(
    sampler: WindowSampler,
    keys: np.ndarray,
    h: int,
    end: int,
    values: np.ndarray,
    tails: np.ndarray,
) -> None:
    for n in range(len(keys)):
        play_batch(sampler, keys[n], h, end, len(tails) - 1, values, tails[:, n])
