"""Learning how often forecasts turn out wrong, at each lead."""

import numpy as np

from lookahead_gym._base.jit import kernel
from lookahead_gym.agents._model.counts import NONE, OutcomeCounts, outcome_of
from lookahead_gym.model.window import Window, row_size


def learnt_errors(evidence: np.ndarray) -> np.ndarray:
    """`forecast_error` by lead, from what `compare` has added up."""
    changed, could_change = evidence
    return 1 - np.cumprod(1 - (changed / np.maximum(could_change, 1)).clip(0, 1))


@kernel
def compare(
    tally: OutcomeCounts,
    regimes: np.ndarray,
    before: Window,
    after: Window,
    h: int,
    action: tuple[int, int, float],
    evidence: np.ndarray,
) -> None:
    """Compare step h's window with what then happened, and with the next window.

    What happened is (action, next state, reward). A redrawn outcome is noticed only if it differs.
    So ``evidence[:, lead]`` sums the changes seen, and the probabilities that a redraw would have
    been noticed.
    """
    n_states = len(tally.starts)
    n_actions = before.rewards.shape[2]
    for b in range(len(before.states)):
        newer = row_size(after, b - 1, n_states) if b else 1
        step = (h + b) % len(regimes)
        for w in range(row_size(before, b, n_states)):
            for v in range(newer):
                if b and after.states[b - 1, v] != before.states[b, w]:
                    continue
                for a in range(n_actions):
                    if b == 0 and a != action[0]:
                        continue
                    next_state = before.next_states[b, w, a]
                    reward = before.rewards[b, w, a]
                    if b:
                        now = after.next_states[b - 1, v, a], after.rewards[b - 1, v, a]
                    else:
                        now = np.int32(action[1]), action[2]
                    pair = before.states[b, w] * n_actions + a
                    is_timed = regimes[-1, pair] or regimes[step, pair]
                    counts = tally.counts[step if is_timed else -1, pair]
                    k = outcome_of(tally, pair, next_state, reward)
                    total = 0
                    for count in counts:
                        total += count
                    if (
                        k != NONE and counts[k] and total > 1
                    ):  # without the sample that it was itself
                        evidence[0, b] += 1 if now[0] != next_state or now[1] != reward else 0
                        evidence[1, b] += 1 - (counts[k] - 1) / (total - 1)
