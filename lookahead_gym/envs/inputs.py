"""A system's exogenous inputs, for an agent that observes them beside the window."""

import numpy as np

from lookahead_gym._base.jit import kernel
from lookahead_gym.envs.protocol import KEY, NOISE, STATE, STEP, VISIBLE
from lookahead_gym.model.sample_path import (
    ForecastNoise,
    outcome_at,
    shown_key,
    step_key,
    table_of,
    uniform,
)


@kernel
def fill_inputs(
    outcomes: np.ndarray,
    inputs: np.ndarray,
    forecast_noise: ForecastNoise | None,
    cursors: np.ndarray,
    past: bool,
    found: np.ndarray,
) -> None:
    """Write each cursor's visible inputs, or its episode's `past` ones, into a row of `found`.

    Outcome k of step h in state s has the input ``inputs[h, s % levels, k]``. The level depends
    only on the inputs, so it can be followed from any first state with any action.
    """
    for i in range(len(cursors)):
        cursor = cursors[i]
        first, s = (0, 0) if past else (cursor[STEP], cursor[STATE])
        for b in range(cursor[STEP] if past else cursor[VISIBLE]):
            h = first + b
            key = step_key(cursor[KEY], first + b)
            if forecast_noise is not None:
                key = shown_key(forecast_noise, cursor[KEY], cursor[NOISE], h, b, 0)
            t = table_of(outcomes, h)
            k = -1 - key if key < 0 else outcome_at(outcomes, t, s, 0, uniform(key, 0))
            found[i, b] = inputs[h, s % inputs.shape[1], k]
            s = outcomes[t, s, 0, k]["next_state"]
