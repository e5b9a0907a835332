"""Inferring from a partial window which class each noise group's draw fell into."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import kernel
from lookahead_gym.model.sample_path import table_of
from lookahead_gym.model.window import BAD_WINDOW, PADDING, Window
from lookahead_gym.planning.signals import NextStateDistributions, Signals


class SignalClasses(NamedTuple):
    """`Signals`, for a kernel."""

    outcomes: np.ndarray
    distributions: NextStateDistributions
    groups: np.ndarray  # [S, A], numbered from 0
    shows_rewards: bool
    shows_transitions: bool
    hides: bool


def signal_classes(signals: Signals) -> SignalClasses:
    labels = signals.outcomes["group"][0, :, :, 0]
    groups = np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
    shown = signals.reveals != "transitions", signals.reveals != "rewards"
    return SignalClasses(
        signals.outcomes, signals.distributions, groups, *shown, signals.hidden > 0
    )


@kernel
def row_q_values(
    classes: SignalClasses,
    window: Window,
    b: int,
    h: int,
    next_values: np.ndarray,
    misses: np.ndarray,
    q: np.ndarray,
) -> int:
    """Write the value of each state-action pair in row b into `q`, flat. Return the row's size.

    The window is as `Layout.window` gives it. A learnt model may lack the class that was drawn, and
    then the nearest class is used.
    """
    states, rewards, next_states = window
    table = classes.outcomes[table_of(classes.outcomes, h)]
    distributions = classes.distributions
    n_states, n_actions, count = table.shape
    if states[b, 0] == PADDING:
        return 0
    first_shown = 1 if classes.hides else 0
    misses.fill(0.0)
    for w in range(n_states):
        s = states[b, w]
        for a in range(n_actions):
            reward = rewards[b, w, a]
            next_state = next_states[b, w, a]
            if not (0 <= s < n_states and next_state < n_states and abs(reward) < np.inf):
                raise ValueError(BAD_WINDOW)
            if next_state < 0:  # the pair is hidden
                continue
            for k in range(first_shown, count):
                outcome = table[s, a, k]
                miss = 0.0
                if classes.shows_rewards:
                    miss = max(
                        outcome["reward"] - reward, reward - outcome["reward"] - outcome["width"], 0
                    )
                if classes.shows_transitions and outcome["next_state"] != next_state:
                    miss += 1e6
                misses[classes.groups[s, a] * count + k] += (
                    miss if outcome["probability"] else np.inf
                )
    for w in range(n_states):
        s = states[b, w]
        for a in range(n_actions):
            group_misses = misses[classes.groups[s, a] * count :]
            is_shown = next_states[b, w, a] >= 0
            k = 0
            if is_shown:
                k = first_shown
                for other in range(k + 1, count):
                    k = other if group_misses[other] < group_misses[k] else k
            reward = table[s, a, k]["reward"]
            next_state = table[s, a, k]["next_state"]
            if is_shown and classes.shows_rewards:
                reward = rewards[b, w, a]
            if is_shown and classes.shows_transitions:
                next_state = next_states[b, w, a]
            if next_state < n_states:
                reward += next_values[next_state]
            else:
                for i in range(
                    distributions.edges[next_state - n_states],
                    distributions.edges[next_state - n_states + 1],
                ):
                    reward += distributions.probs[i] * next_values[distributions.states[i]]
            q[w * n_actions + a] = reward
    return n_states
