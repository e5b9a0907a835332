import gymnasium as gym
import numpy as np

from lookahead_gym.agents.base import Agent
from lookahead_gym.envs.config import config_of
from lookahead_gym.model.layout import Observation
from lookahead_gym.systems.control.controller import action_number


class ScenarioMPC(Agent):
    """Plays `Controller.decide` on a system's inputs, fitted to the history that is not held out.

    It remembers the inputs of the episode that it is playing. For a batch of observations it
    remembers each row's, so `predict` serves one vector environment at a time.

    Attributes:
        controller: the fitted `Controller`.
    """

    protocol = "rolling"
    knows_model = True
    observes_inputs = True  # a benchmark reads this

    def __init__(self, env: gym.Env, *, seed: int | None = None) -> None:
        super().__init__(env, seed)
        config = config_of(env)
        fit = config.fit
        if not fit:
            raise ValueError(
                "ScenarioMPC needs a rule driven by a history: Lookahead/System-v0 or Battery-v0"
            )
        if fit.history.endless:
            raise ValueError(
                "ScenarioMPC needs a horizon; with none, bench.backtest plays the controller"
            )
        if not config.observes_inputs:
            raise ValueError("ScenarioMPC needs observe_inputs=True; pass it to gym.make")
        forecasts = (
            fit.history.shown if config.problem.recordings else None
        )  # which alone shows them
        if config.forecast_noise and config.errors[-1]:
            forecasts = _garbled(
                fit.history.inputs[..., None] if forecasts is None else forecasts,
                config.forecast_noise.redraw,
            )
        self.controller = fit.controller(forecasts)
        self._issued = (fit.leads if config.problem.recordings else None) or self._layout.lookahead
        self._levels = self._layout.n_states // len(self.controller.system.states)
        self._pasts: dict[int | None, tuple[int, list[float]]] = {}  # the last step, and up to it

    def act(self, obs: Observation) -> int:
        return self._decide(obs, None)

    def _predict_many(self, obs: Observation) -> np.ndarray:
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
            past = seen if last == h - 1 else seen[:-1] if last == h else []
            self._pasts[row] = h, [*past, obs["inputs"][0]]
        state = self.controller.system.states[s // self._levels]
        shown = obs["inputs"][: min(visible, self._issued)]
        return action_number(self.controller, state, h, shown, past)


def _garbled(forecasts: np.ndarray, redraw: np.ndarray) -> np.ndarray:
    """What the environment would have shown of these episodes, to learn how far to trust it."""
    rng = np.random.default_rng(0)
    (episodes, horizon, leads) = forecasts.shape
    source = np.arange(episodes)[:, None]
    shown = []
    for lead, probability in enumerate(redraw):
        wrong = rng.random((episodes, horizon)) < probability
        source = np.where(wrong, rng.integers(episodes, size=wrong.shape), source)
        shown.append(forecasts[source, np.arange(horizon), min(lead, leads - 1)])
    return np.stack(shown, axis=-1)
