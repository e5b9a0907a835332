"""Showing the episode of an `ExogenousMDP`."""

from typing import Any

import numpy as np

from lookahead_gym._base.checks import counted
from lookahead_gym.model.env_layout import Observation, is_request
from lookahead_gym.model.exogenous.checked import CheckedMDP
from lookahead_gym.model.exogenous.mdp import defines
from lookahead_gym.rendering.viewer import Viewer


class PreviewViewer(Viewer):
    """The picture is the problem's own. The text lists the state and the visible inputs."""

    def __init__(self, problem: CheckedMDP, mode: str, fps: float) -> None:
        super().__init__(mode, fps)
        self._problem = problem
        self._has_frames = defines(problem.mdp, "render")
        if mode == "rgb_array" and not self._has_frames:
            raise ValueError(
                f'render_mode="rgb_array" needs a picture, and {problem.name} has none; give it '
                'the method render(state, inputs), or use "ansi" or "human", which give text'
            )

    def _start(self, obs: Observation) -> None:
        self._steps = 0
        self._total = 0.0
        self._headline = "step 0"
        self._see(obs)

    def _record(self, action: Any, reward: float, obs: Observation) -> None:
        self._total += reward
        if is_request(len(self._inputs), obs["remaining"]):
            done = f"a request for {counted(obs['remaining'], 'step')}"
        else:
            self._steps += 1
            done = f"action {_printed(action)}"
        self._headline = f"step {self._steps}: {done} paid {reward:.4g}, return {self._total:.6g}"
        self._see(obs)

    def _see(self, obs: Observation) -> None:
        self._state = np.array(obs["observation"])
        self._inputs = np.array(obs["inputs"][: obs["remaining"]])

    def _frame(self) -> np.ndarray:
        return self._problem.render(self._state, self._inputs)

    def _text(self) -> str:
        inputs = _printed(self._inputs, "inputs: ") if len(self._inputs) else "not visible"
        return f"{self._headline}\nstate: {_printed(self._state, 'state: ')}\ninputs: {inputs}\n"


def _printed(array: Any, prefix: str = "") -> str:
    return np.array2string(np.asarray(array), 100, 3, suppress_small=True, prefix=prefix)
