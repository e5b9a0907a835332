"""The peer of `ScenarioMPC`: regress the rest of the day on its known hours, and solve that day."""

from typing import Any

import numpy as np

from lookahead_gym.envs.config import config_of
from lookahead_gym.systems.dynamics.step_function import dynamics_of

# Times the mean variance of an hour's price. Like `ScenarioMPC`'s settings it is the best on DK1's
# fitted days, over fits to 18 days and to several months.
PENALTY = 0.03


class Regression:
    def __init__(self, env: Any) -> None:
        fit = config_of(env).fit
        assert fit
        self._dynamics, days = dynamics_of(fit.operation.system), fit.history.inputs
        self._levels = env.unwrapped.mdp.n_states // len(self._dynamics.states)
        self._mean, self._covariance = days.mean(axis=0), np.cov(days.T, ddof=0)
        self._day = np.zeros(len(self._mean))

    def act(self, obs: Any) -> int:
        h, known, day = obs["step"], obs["step"] + obs["remaining"], self._day
        day[h:known] = obs["inputs"][: known - h]
        penalty = PENALTY * self._covariance.diagonal().mean()
        ridge = self._covariance[:known, :known] + penalty * np.eye(known)
        slopes = np.linalg.solve(ridge, self._covariance[:known, known:])
        day[known:] = self._mean[known:] + (day[:known] - self._mean[:known]) @ slopes
        values = np.zeros(len(self._dynamics.states))
        outcomes = self._dynamics.outcomes(day[h:][::-1], np.zeros(len(day) - h, int))
        for targets, rewards in zip(*outcomes, strict=True):
            q = rewards + values[targets]
            values = q.max(axis=0)
        return int(q[:, obs["state"] // self._levels].argmax())
