"""The batched and rolling protocols as kernels, shared by the single and vector environments.

A cursor is a row of integers that holds all that changes during an episode.
"""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import kernel
from lookahead_gym.model.sample_path import (
    ForecastNoise,
    ObservationMask,
    first_state,
    mix,
    realise,
    reveal,
    reveal_part,
    step_key,
)
from lookahead_gym.model.window import Window, one_of

STREAM, EPISODE, KEY, STATE, STEP, REMAINING, VISIBLE, NOISE = range(8)  # a cursor's fields
# Its settings, which never change. STEP counts the MDP's steps, and an episode has LENGTH of them.
HORIZON, LENGTH, LOOKAHEAD, MODE, RECORDINGS = range(8, 13)
NEVER = 2**62  # stands for an infinite horizon
REQUESTED, FULL, ROLLING = range(3)  # values of MODE
ANY = -1  # a first state or recording left to the episode's key


class PlayedTables(NamedTuple):
    """The tables that episodes and their windows are drawn from."""

    outcomes: np.ndarray
    initial: np.ndarray  # cumulative
    cost: float
    shown: np.ndarray  # `outcomes`, unless real forecasts take their place in the windows


class StepResults(NamedTuple):
    """The results of one step of many copies."""

    windows: Window
    rewards: np.ndarray
    ended: np.ndarray  # bool, by copy
    last: np.ndarray  # the cursors of those copies at their episodes' ends


def new_cursor(
    horizon: int, length: int, lookahead: int, protocol: str, feedback: str = "requested"
) -> np.ndarray:
    cursor = np.zeros(RECORDINGS + 1, np.int64)
    cursor[HORIZON] = horizon
    cursor[LENGTH] = length
    cursor[LOOKAHEAD] = lookahead
    batched = FULL if feedback == "full" else REQUESTED
    cursor[MODE] = ROLLING if protocol == "rolling" else batched
    return cursor


@kernel
def start_episode(cursor: np.ndarray) -> None:
    """Give the cursor its next episode's keys, and put it at that episode's first step."""
    cursor[KEY] = mix(cursor[STREAM], cursor[EPISODE])
    cursor[NOISE] = mix(mix(cursor[STREAM], np.int64(-2)), cursor[EPISODE])  # type: ignore[arg-type]
    cursor[EPISODE] += 1
    cursor[STEP] = 0
    shown = min(cursor[LOOKAHEAD], cursor[HORIZON]) if cursor[MODE] == ROLLING else 0
    cursor[REMAINING] = cursor[VISIBLE] = shown


@kernel
def is_granted(cursor: np.ndarray, request: int) -> bool:
    """Whether an action is a request: it asks for steps, between batches."""
    return request > 0 and cursor[REMAINING] == 0


@kernel
def grant(cursor: np.ndarray, request: int, cost: float) -> float:
    """Start a batch. Returns the reward."""
    left = cursor[HORIZON] - cursor[STEP]
    cursor[REMAINING] = min(request, left)
    cursor[VISIBLE] = min(cursor[LOOKAHEAD] if cursor[MODE] == FULL else request, left)
    return 0.0 - cost * cursor[REMAINING]


@kernel
def count_step(cursor: np.ndarray) -> None:
    """Move the window on, after a step of the problem."""
    cursor[STEP] += 1
    if cursor[MODE] == ROLLING:
        left = cursor[HORIZON] - cursor[STEP]
        cursor[REMAINING] = cursor[VISIBLE] = min(cursor[LOOKAHEAD], left)
    elif cursor[REMAINING] > 1:
        cursor[REMAINING] -= 1
        cursor[VISIBLE] -= 1
    else:
        cursor[REMAINING] = cursor[VISIBLE] = 0


@kernel
def begin(cursor: np.ndarray, initial: np.ndarray, state: int, recording: int) -> None:
    """Start the next episode of a table."""
    episode = cursor[EPISODE]
    start_episode(cursor)
    if cursor[RECORDINGS]:
        if recording == ANY:  # in turn, from a place that the seed picks
            recording = (cursor[STREAM] + episode) % cursor[RECORDINGS]
        cursor[KEY] = -1 - recording
    cursor[STATE] = first_state(initial, cursor[KEY]) if state == ANY else state


@kernel
def advance(outcomes: np.ndarray, cost: float, cursor: np.ndarray, a: int, request: int) -> float:
    """One step of the paper's augmented MDP, or of the rolling protocol. Returns the reward."""
    if is_granted(cursor, request):
        return grant(cursor, request, cost)
    h = cursor[STEP]
    cursor[STATE], reward = realise(outcomes, h, step_key(cursor[KEY], h), cursor[STATE], a)
    count_step(cursor)
    return reward


@kernel
def write_window(
    outcomes: np.ndarray,
    cursor: np.ndarray,
    seen: np.ndarray,
    window: Window,
    forecast_noise: ForecastNoise | None,
    mask: ObservationMask | None,
) -> None:
    """Write what the cursor may see into a window."""
    key = cursor[KEY]
    h = cursor[STEP]
    s = cursor[STATE]
    depth = cursor[VISIBLE]
    if mask is None:
        reveal(outcomes, key, h, s, depth, seen, window, forecast_noise, cursor[NOISE])
    else:
        reveal_part(outcomes, key, h, s, depth, window, mask, cursor[NOISE])


@kernel
def write_one_window(
    outcomes: np.ndarray,
    cursor: np.ndarray,
    seen: np.ndarray,
    states: np.ndarray,
    rewards: np.ndarray,
    next_states: np.ndarray,
    forecast_noise: ForecastNoise | None,
    mask: ObservationMask | None,
) -> None:
    """`write_window`, with the window's arrays passed separately for speed, as in `step_one`."""
    write_window(outcomes, cursor, seen, Window(states, rewards, next_states), forecast_noise, mask)


@kernel
def step_one(
    outcomes: np.ndarray,
    cost: float,
    cursor: np.ndarray,
    a: int,
    request: int,
    seen: np.ndarray,
    states: np.ndarray,
    rewards: np.ndarray,
    next_states: np.ndarray,
) -> tuple[float, int, int, int]:
    """`advance` and `write_window` in one call: (reward, state, step, remaining).

    The window's arrays are passed separately, since a named tuple would add a third to a step's
    time.
    """
    reward = advance(outcomes, cost, cursor, a, request)
    write_window(outcomes, cursor, seen, Window(states, rewards, next_states), None, None)
    return float(reward), int(cursor[STATE]), int(cursor[STEP]), int(cursor[REMAINING])


@kernel
def step_many(
    first: int,
    stop: int,
    played: PlayedTables,
    forecast_noise: ForecastNoise | None,
    mask: ObservationMask | None,
    cursors: np.ndarray,
    actions: np.ndarray,
    same_step: bool,
    seen: np.ndarray,
    result: StepResults,
) -> None:
    """Step some copies, and restart those that ended: in this call if `same_step`, else the next.

    `actions` is ``[N, 2]``, or ``[N, 1]`` when rolling.
    """
    rewards = result.rewards
    ended = result.ended
    for i in range(first, stop):
        cursor = cursors[i]
        rewards[i] = 0.0
        ended[i] = False
        restart = cursor[STEP] == cursor[LENGTH]
        if not restart:
            request = actions[i, 1] if actions.shape[1] == 2 else 0
            rewards[i] = advance(played.outcomes, played.cost, cursor, actions[i, 0], request)
            if cursor[STEP] == cursor[LENGTH]:
                for field in range(len(cursor)):
                    result.last[i, field] = cursor[field]
                ended[i] = True
                restart = same_step
        if restart:
            begin(cursor, played.initial, ANY, ANY)
        write_window(played.shown, cursor, seen, one_of(result.windows, i), forecast_noise, mask)
