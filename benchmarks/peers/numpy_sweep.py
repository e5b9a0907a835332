"""The sampled planner's backward sweep in vectorised NumPy: its peer in speed.py."""

import numpy as np

from lookahead_gym import TabularMDP


def adaptive_value(mdp: TabularMDP, lookahead: int, samples: int) -> float:
    """For independent pairs and stationary tables. It uses float32, with samples innermost."""
    rng = np.random.default_rng(0)
    S, A, K = mdp.probs.shape
    cuts = mdp.probs.cumsum(axis=2).astype(np.float32)
    pays, leads_to = mdp.rewards.astype(np.float32).ravel(), mdp.next_states.ravel().astype(np.intp)
    first_outcome, lanes = np.arange(S * A).reshape(S, A, 1) * K, np.arange(samples)
    values = np.zeros(S, np.float32)
    running: list[np.ndarray] = []  # by length, [S, samples]
    for _ in range(mdp.horizon):
        draws = rng.random((S, A, samples), np.float32)
        taken = first_outcome + sum(
            (draws >= cuts[..., k, None]).view(np.uint8) for k in range(K - 1)
        )
        rewards, targets = pays.take(taken), leads_to.take(taken)
        places = targets * samples + lanes
        later = [values.take(targets), *(each.take(places) for each in running[: lookahead - 1])]
        running = [np.add(each, rewards, out=each).max(axis=1) for each in later]
        values = np.max([each.mean(axis=1) for each in running], axis=0)
    return float(mdp.initial @ values)
