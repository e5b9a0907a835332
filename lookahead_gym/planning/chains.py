"""The long-run structure of an infinite-horizon model: where play can end up, and how soon."""

from typing import Any

import numpy as np

from lookahead_gym._base.jit import allocating_kernel
from lookahead_gym.model.mdp import TabularMDP, tables_of

TRANSIENT = -1
_SETTLED = 0.01  # the share of the probability that may still have to move
_NEARLY_ONE = 1 - 1e-12  # a discount that stands for the long-run average in a linear solve


def closed_classes(mdp: TabularMDP) -> np.ndarray:
    """Number the smallest sets of states that no policy can leave.

    The result ``[P, S]`` gives each state's class at each step of the period, or `TRANSIENT`.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    outcomes = tables_of(mdp).outcomes
    edges, successors = _successors(outcomes)
    size = len(edges) - 1
    graph = csr_array((np.ones(len(successors)), successors, edges), (size, size))
    count, components = connected_components(graph, connection="strong")
    sources = components.repeat(np.diff(edges))
    is_closed = np.ones(count, bool)
    is_closed[sources[sources != components[successors]]] = False
    numbers = np.where(is_closed, is_closed.cumsum() - 1, TRANSIENT)
    return numbers[components].reshape(outcomes.shape[:2])


@allocating_kernel
def _successors(outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The graph of possible transitions in CSR form. State s at step h is node h·S + s."""
    period, n_states, n_actions, n_outcomes = outcomes.shape
    edges = np.zeros(period * n_states + 1, np.int32)
    successors = np.empty(outcomes.size, np.int32)
    last_listed_for = np.full(n_states, -1)
    count = 0
    for node in range(period * n_states):
        h, s = divmod(node, n_states)
        for a in range(n_actions):
            for k in range(n_outcomes):
                outcome = outcomes[h, s, a, k]
                if outcome["probability"] > 0 and last_listed_for[outcome["next_state"]] != node:
                    last_listed_for[outcome["next_state"]] = node
                    successors[count] = (h + 1) % period * n_states + outcome["next_state"]
                    count += 1
        edges[node + 1] = count
    return edges, successors[:count]


class PolicyChain:
    """The Markov chain of a policy without lookahead, given as `actions` ``[P, S]``."""

    def __init__(self, mdp: TabularMDP, actions: np.ndarray) -> None:
        from scipy.sparse import csr_array

        self._mdp = mdp
        states = np.arange(mdp.n_states)
        self._rewards = []
        self._inflows: list[Any] = []  # each step's transition matrix, transposed
        for h in range(mdp.period):
            records = tables_of(mdp).at(h)[states, actions[h]]
            probs = records["probability"]
            self._rewards.append((probs * (records["reward"] + records["width"] / 2)).sum(axis=1))
            places = records["next_state"].ravel(), states.repeat(probs.shape[1])
            self._inflows.append(csr_array((probs.ravel(), places), (len(states), len(states))))

    def expected_rewards(self, steps: int) -> np.ndarray:
        """The expected reward at each of an episode's first `steps`."""
        distribution = self._mdp.initial
        rewards = np.empty(steps)
        for h in range(steps):
            rewards[h] = distribution @ self._rewards[h % self._mdp.period]
            distribution = self._inflows[h % self._mdp.period] @ distribution
        return rewards

    def long_run_if_slow(self, start: np.ndarray, steps: int) -> np.ndarray | None:
        """The long-run distribution from `start`, or None if the chain gets there within `steps`.

        It is the distribution of the state at the start of a period. With a discount, each period
        is weighted as it counts in a value.
        """
        # Staying put half of the time keeps the long run as it is, and makes a cycle settle too.
        early = start
        for _ in range(2 * max(steps // self._mdp.period, 8)):
            early = (early + self._after_a_period(early)) / 2
        if np.abs(self._after_a_period(early) - early).sum() < 1e-13:
            return None
        if np.abs(self._occupancy(early) - early).sum() / 2 < _SETTLED:
            return None
        return self._occupancy(start)

    def _after_a_period(self, distribution: Any) -> Any:
        for inflow in self._inflows:
            distribution = inflow @ distribution
        return distribution

    def _occupancy(self, start: np.ndarray) -> np.ndarray:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import spsolve

        identity = eye_array(len(start), format="csr")
        discount = min(self._mdp.discount**self._mdp.period, _NEARLY_ONE)
        visits = spsolve(identity - discount * self._after_a_period(identity), start).clip(0)
        return visits / visits.sum()
