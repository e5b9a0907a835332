"""One sample path per episode: every draw is a hash of (episode key, step, noise group).

Overlapping windows therefore agree, and a window costs only the state-action pairs that it can
reach. Agents on one seed get common random numbers, whatever they request.

A key is a non-negative 63-bit integer. The negative key ``-1 - k`` stands for the sample path in
which every state-action pair takes its outcome k, which is how recordings are replayed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._base.jit import kernel
from lookahead_gym.model.window import PADDING, Window


class ForecastNoise(NamedTuple):
    """How a forecast differs from the true sample path.

    The draw shown at lead b is the one shown at lead b − 1, or with probability ``redraw[b]`` an
    independent one. At lead 0 it is the true draw or an independent one. A forecast therefore
    improves as its step comes closer.
    """

    redraw: np.ndarray
    recordings: int  # of a replay, in which an independent draw is another recording's
    leads: int  # for which the table shown holds real forecasts, `recordings` outcomes each


class ObservationMask(NamedTuple):
    """What a partial window shows. `hidden` is the probability that a noise group shows nothing."""

    shows_rewards: bool
    hidden: float


def redraw_probabilities(errors: Sequence[float]) -> np.ndarray:
    """`ForecastNoise.redraw`, from the probability that the draw shown at each lead is not true."""
    kept = 1 - np.array([0.0, *errors])
    return 1 - np.divide(kept[1:], kept[:-1], out=np.ones(len(errors)), where=kept[:-1] > 0)


def checked_visibility(reveals: str, hidden: float) -> tuple[str, float]:
    """Validate the arguments `reveals` and `hidden`."""
    kinds = "both", "rewards", "transitions"
    return checks.choice("value of reveals", reveals, kinds), checks.number("hidden", hidden, 0, 1)


@kernel
def mix(key: int, counter: int) -> int:
    """Output number `counter` of the SplitMix64 generator seeded with `key`, cut to 63 bits."""
    z = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(1)))


@kernel
def step_key(key: int, h: int) -> int:
    """The key of step h; step -1 draws the first state."""
    return key if key < 0 else mix(key, h + 1)


@kernel
def uniform(key: int, group: int) -> float:
    """A group's draw in [0, 1), given its step's key."""
    return (mix(key, group) >> 10) * 2.0**-53


@kernel
def bisected(cumulative: np.ndarray, u: float) -> int:
    """The first place whose cumulative probability exceeds the draw u, or else the last."""
    k = 0
    left = len(cumulative)
    while left > 1:
        half = left >> 1
        k += half if cumulative[k + half - 1] <= u else 0
        left -= half
    return k


@kernel
def first_state(initial_cumulative: np.ndarray, key: int) -> int:
    """Draw an episode's first state."""
    return bisected(initial_cumulative, uniform(step_key(key, -1), 0) if key >= 0 else 0.0)


@kernel
def redrawn_lead(redraw: np.ndarray, coins: int, lead: int, group: int) -> int:
    """The lead at which the draw that is shown at `lead` was redrawn, or −1 if it is the true one.

    `coins` is the key of the errors in its step's forecasts.
    """
    for b in range(lead, -1, -1):
        if uniform(mix(coins, b), 2 * group) < redraw[b]:
            return b
    return -1


@kernel
def shown_key(
    forecast_noise: ForecastNoise, key: int, noise: int, h: int, lead: int, group: int
) -> int:
    """The random key that a noise group's forecast shows for step h.

    `noise` is the episode's second key, which decides the forecast's errors.
    """
    shown = step_key(key, h)
    coins = mix(noise, h)
    b = redrawn_lead(forecast_noise.redraw, coins, lead, group)
    if b >= 0:
        shown = mix(mix(coins, b), 2 * group + 1)
        if key < 0:
            other = -key + shown % max(forecast_noise.recordings - 1, 1)
            shown = -1 - other % forecast_noise.recordings
    return shown - forecast_noise.recordings * min(lead, forecast_noise.leads - 1)


@kernel
def outcome_at(outcomes: np.ndarray, t: int, s: int, a: int, u: float) -> int:
    """The first outcome of the pair (s, a) whose cumulative probability exceeds the draw u."""
    k = 0
    left = outcomes.shape[3]
    while left > 1:  # Bisection without a branch on u, which the processor would mispredict.
        half = left >> 1
        k += half * int(outcomes[t, s, a, k + half - 1]["cumulative"] <= u)
        left -= half
    return k


@kernel
def table_of(outcomes: np.ndarray, h: int) -> int:
    """The index of step h's table. The slow division is needed only beyond the first period."""
    count = len(outcomes)
    if count == 1:
        return 0
    return h if h < count else h % count


@kernel
def realise(outcomes: np.ndarray, h: int, key: int, s: int, a: int) -> tuple[int, float]:
    """The next state and the reward of the pair (s, a) at step h, given that step's key."""
    t = table_of(outcomes, h)
    if key < 0:
        outcome = outcomes[t, s, a, -1 - key]
        return int(outcome["next_state"]), outcome["reward"]
    return drawn(outcomes, t, s, a, uniform(key, outcomes[t, s, a, 0]["group"]))


@kernel
def drawn(outcomes: np.ndarray, t: int, s: int, a: int, u: float) -> tuple[int, float]:
    """The next state and the reward of the pair (s, a) in table t, for the draw u."""
    k = outcome_at(outcomes, t, s, a, u)
    outcome = outcomes[t, s, a, k]
    reward = outcome["reward"]
    if outcome["width"] > 0:
        low = outcomes[t, s, a, k - 1]["cumulative"] if k else 0.0
        reward += outcome["width"] * ((u - low) / (outcome["cumulative"] - low))
    return int(outcome["next_state"]), reward


@kernel
def reveal(
    outcomes: np.ndarray,
    key: int,
    h: int,
    s: int,
    depth: int,
    seen: np.ndarray,
    window: Window,
    forecast_noise: ForecastNoise | None,
    noise: int,
) -> None:
    """Fill the window with the paper's lookahead I_{h,depth}(s), and pad the remaining rows.

    With `forecast_noise`, the window is a forecast of that. `seen` is scratch space ``[S]`` that is
    all zero before and after, so that the cost does not grow with S.
    """
    states, rewards, next_states = window
    states.fill(PADDING)
    rewards.fill(0.0)
    next_states.fill(PADDING)
    if depth == 0:
        return
    states[0, 0] = s
    count = 1
    for b in range(depth):
        draw = step_key(key, h + b)
        reached = 0
        for w in range(count):
            for a in range(rewards.shape[2]):
                if forecast_noise is not None:
                    group = outcomes[0, states[b, w], a, 0]["group"]
                    draw = shown_key(forecast_noise, key, noise, h + b, b, group)
                next_state, reward = realise(outcomes, h + b, draw, states[b, w], a)
                rewards[b, w, a] = reward
                next_states[b, w, a] = next_state
                if b + 1 < depth and not seen[next_state]:
                    seen[next_state] = 1
                    states[b + 1, reached] = next_state
                    reached += 1
        for w in range(reached):
            seen[states[b + 1, w]] = 0
        count = reached


@kernel
def reveal_part(
    outcomes: np.ndarray,
    key: int,
    h: int,
    s: int,
    depth: int,
    window: Window,
    mask: ObservationMask,
    noise: int,
) -> None:
    """Fill a partial window, whose rows list every state with s first.

    Hidden pairs are left as padding. The next states mark which pairs are shown, so the caller must
    erase them if transitions are not to be revealed.
    """
    states, rewards, next_states = window
    states.fill(PADDING)
    rewards.fill(0.0)
    next_states.fill(PADDING)
    for b in range(depth):
        draw = step_key(key, h + b)
        coins = mix(noise, h + b)
        for w in range(states.shape[1]):
            if w == 0:
                state = s
            else:
                state = w - 1 if w <= s else w
            states[b, w] = state
            for a in range(rewards.shape[2]):
                if (
                    not mask.hidden
                    or uniform(coins, outcomes[0, state, a, 0]["group"]) >= mask.hidden
                ):
                    next_states[b, w, a], reward = realise(outcomes, h + b, draw, state, a)
                    rewards[b, w, a] = reward if mask.shows_rewards else 0.0
