import math

import numpy as np
import pandas as pd
import pytest

from lookahead_gym import System
from lookahead_gym.systems.control.controller import planner_of


@pytest.mark.parametrize("every, period, drift", [("D", 7, 1 / 30), ("MS", 12, 1 / 400)])
def test_a_base_follows_the_seasons_unless_its_period_is_a_year(every, period, drift):
    values = np.random.default_rng(0).normal(size=40 * period)
    history = pd.Series(values, pd.date_range("1990-01-01", periods=len(values), freq=every))
    idle = System(lambda state, action, flow: (0, flow), [0], [0])
    scenarios = planner_of(idle.fit(history, math.inf)).scenarios
    track = scenarios.forecasters[0].track(np.full((30 * period, 1), 5.0))
    gaps = track.values[0] - track.by_step[::period, 0]
    assert gaps == pytest.approx(gaps[0] * (1 - drift) ** np.arange(31))
