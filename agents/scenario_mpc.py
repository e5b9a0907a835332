import gymnasium as gym
import numpy as np

from lookahead_gym.agents.base import TabularAgent
from lookahead_gym.envs.config import config_of
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.systems.control.controller import action_number


class ScenarioMPC(TabularAgent):
    """Scenario-based MPC on a system's exogenous input: `Controller.decide` as an agent.

    It is fitted to the part of the history that is not held out. It remembers the inputs of the
    episode that it is playing, and those of each copy in a batch, so `predict` serves one vector
    environment at a time.

    Args:
        env: System or Battery, with ``protocol="rolling"``, ``observe_inputs=True`` and a finite
            horizon.
        seed: The seed of the episodes that `learn` plays.

    Attributes:
        controller: The fitted `Controller`.
    """

    protocol = "rolling"
    knows_model = True
    plays_copies_at_once = True
    observes_inputs = True
    may_refuse = True

    def __init__(self, env: gym.Env, *, seed: int | None = None) -> None:
        super().__init__(env, seed)
        config = config_of(env)
        fit = config.fit
        if not fit:
            raise ValueError(
                "ScenarioMPC needs a step function and a history of its input: Lookahead/System-v0"
                " or Battery-v0"
            )
        if fit.history.is_continuing:
            raise ValueError(
                "ScenarioMPC needs a horizon; with an infinite one, bench.backtest plays the"
                " controller"
            )
        if not config.observes_inputs:
            raise ValueError("ScenarioMPC needs observe_inputs=True; pass it to gym.make")
        # Only a replay shows the history's real forecasts.
        forecasts = fit.history.shown if config.problem.recordings else None
        if config.forecast_noise and config.errors[-1]:
            forecasts = _with_forecast_errors(
                fit.history.inputs[..., None] if forecasts is None else forecasts,
                config.forecast_noise.redraw,
            )
        self.controller = fit.controller(forecasts)
        self._issued = (fit.leads if config.problem.recordings else None) or self._layout.lookahead
        self._levels = self._layout.n_states // len(self.controller.system.states)
        self._pasts: dict[int | None, tuple[int, list[float]]] = {}  # the last step, and up to it

    def act(self, obs: Observation) -> int:
        return self._decide(obs, None)

    def _predict_each(self, obs: Observation) -> np.ndarray:
        rows = range(len(obs["state"]))
        return np.array(
            [self._decide({key: part[i] for key, part in obs.items()}, i) for i in rows]
        )

    def _decide(self, obs: Observation, row: int | None) -> int:
        h, s, visible = self._layout.position(obs)
        if not visible:
            return self._layout.allowed_move(s, 0)
        if "inputs" not in obs:
            raise ValueError(
                "the observation lacks the key inputs; pass observe_inputs=True to gym.make"
            )
        if "past_inputs" in obs:
            past = list(obs["past_inputs"][:h])
        else:
            last, seen = self._pasts.get(row, (-2, []))
            if last == h - 1:
                past = seen
            elif last == h:  # the same step is being asked about again
                past = seen[:-1]
            else:
                past = []
            self._pasts[row] = h, [*past, obs["inputs"][0]]
        state = self.controller.system.states[s // self._levels]
        shown = obs["inputs"][: min(visible, self._issued)]
        return action_number(self.controller, state, h, shown, past)


def _with_forecast_errors(forecasts: np.ndarray, redraw: np.ndarray) -> np.ndarray:
    """What the environment would have shown of these episodes, to learn how far to trust it."""
    rng = np.random.default_rng(0)
    episodes, horizon, leads = forecasts.shape
    source = np.arange(episodes)[:, None]
    shown = []
    for lead, probability in enumerate(redraw):
        wrong = rng.random((episodes, horizon)) < probability
        source = np.where(wrong, rng.integers(episodes, size=wrong.shape), source)
        shown.append(forecasts[source, np.arange(horizon), min(lead, leads - 1)])
    return np.stack(shown, axis=-1)
