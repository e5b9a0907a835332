"""A problem with one draw a step as other solvers take it: with the window in its state."""

import time
from typing import Any

import numpy as np
from scipy import sparse

from lookahead_gym import TabularMDP


def with_window(mdp: TabularMDP, lookahead: int) -> tuple[np.ndarray, Any]:
    """Rewards ``[S', A]``, and transitions ``[S'·A, S']``. A state is (s, i_1 … i_ℓ)."""
    chances, (_, A, N) = mdp.probs[0, 0], mdp.probs.shape
    if not lookahead:
        rewards, targets = mdp.rewards @ chances, mdp.next_states
    else:
        later = N ** (lookahead - 1)
        rewards = mdp.rewards.transpose(0, 2, 1).repeat(later, axis=1).reshape(-1, A)
        after = mdp.next_states.transpose(0, 2, 1)[:, :, None].astype(np.int64)
        targets = ((after * later + np.arange(later)[:, None]) * N)[..., None] + np.arange(N)
    rows = np.arange(rewards.size).repeat(N)
    entries = np.resize(chances, targets.size), (rows, targets.ravel())
    return rewards, sparse.csr_array(entries, shape=(rewards.size, len(rewards)))


def mdpsolver_seconds(mdp: TabularMDP, lookahead: int, tolerance: float) -> float:
    """The quickest of three solves by its quickest method, with its own threads."""
    import mdpsolver

    rewards, transitions = with_window(mdp, lookahead)
    probs, columns = (
        [each.tolist() for each in np.split(part, transitions.indptr[1:-1])]
        for part in (transitions.data, transitions.indices)
    )
    A, times = mdp.n_actions, []
    criterion = "average" if mdp.discount == 1 else "discounted"
    for algorithm in ("mpi", "mpi", "mpi", "vi"):
        model = mdpsolver.model()
        model.mdp(
            discount=min(mdp.discount, 0.999),
            rewards=rewards.tolist(),
            tranMatProbs=[probs[i : i + A] for i in range(0, len(probs), A)],
            tranMatColumns=[columns[i : i + A] for i in range(0, len(probs), A)],
        )
        model.solve(algorithm=algorithm, tolerance=tolerance, criterion=criterion, parallel=True)
        times.append(model.getRuntime() / 1000)
    return min(times)


def quantecon_seconds(mdp: TabularMDP, tolerance: float) -> float:
    from quantecon.markov import DiscreteDP

    rewards, transitions = with_window(mdp, 0)
    states, actions = np.indices(rewards.shape).reshape(2, -1)
    model, times = DiscreteDP(rewards.ravel(), transitions, mdp.discount, states, actions), []
    for _ in range(4):
        start = time.perf_counter()
        model.solve("modified_policy_iteration", epsilon=tolerance)
        times.append(time.perf_counter() - start)
    return min(times)
