"""A problem with the rules it is played by: what the single and vector environments share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lookahead_gym import _checks, _limits
from lookahead_gym.envs import protocol as kernels
from lookahead_gym.model.layout import Layout
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.outcomes import cumulative
from lookahead_gym.model.problem import Problem
from lookahead_gym.model.window import empty_window

PROTOCOLS = ("batched", "rolling")


class Rules:
    """Checked settings, and the cursors and observations that follow from them."""

    def __init__(
        self, problem: Problem, lookahead: int, protocol: str, feedback: str, lookahead_cost: float
    ) -> None:
        self.problem = problem
        mdp = problem.mdp
        bounds = (0.0, *mdp.reward_range, *problem.played.reward_range)  # padding is 0
        self.layout = Layout(
            mdp.n_states,
            mdp.n_actions,
            mdp.horizon,
            _checks.integer("lookahead", lookahead, 1, _limits.MOST_LOOKAHEAD),
            min(bounds),
            max(bounds) if any(bounds) else 1.0,
            _checks.choice("protocol", protocol, PROTOCOLS),
            _checks.choice("feedback", feedback, ("requested", "full")),
            mdp.fingerprint,
            None if mdp.allowed.all() else mdp.allowed,
        )
        self.cost = _checks.number("lookahead_cost", lookahead_cost, 0, _limits.MOST_REWARD)
        self.shape = self.layout.shape
        self.outcomes = problem.played._outcomes
        self.initial = cumulative(problem.played.initial)
        self.seen = np.zeros(mdp.n_states, np.uint8)

    def __reduce__(self) -> tuple[Any, ...]:
        return Rules, self._arguments(self.layout.protocol)

    def under(self, protocol: str) -> "Rules":
        """A copy of these rules with `protocol`."""
        return Rules(*self._arguments(protocol))

    def new_cursor(self) -> np.ndarray:
        cursor = np.zeros(kernels.RECORDINGS + 1, np.int64)
        cursor[kernels.HORIZON] = self.problem.mdp.horizon
        cursor[kernels.LOOKAHEAD] = self.layout.lookahead
        if self.layout.protocol == "rolling":
            cursor[kernels.MODE] = kernels.ROLLING
        else:
            cursor[kernels.MODE] = (
                kernels.FULL if self.layout.feedback == "full" else kernels.REQUESTED
            )
        if self.problem.recordings:
            cursor[kernels.RECORDINGS] = len(self.problem.recordings.names)
        return cursor

    def begin(
        self,
        cursor: np.ndarray,
        generator: np.random.Generator | None,
        options: Mapping[str, Any] | None,
    ) -> None:
        """Start an episode; with a `generator`, the first of a new stream of worlds."""
        state, episode, day = self._read_options(options) if options else (kernels.ANY,) * 3
        if generator is not None:
            cursor[kernels.STREAM], cursor[kernels.EPISODE] = generator.integers(2**62), 0
        if episode != kernels.ANY:
            cursor[kernels.EPISODE] = episode
        kernels.begin(cursor, self.initial, state, day)

    def observe(self, cursor: np.ndarray) -> dict[str, Any]:
        window = empty_window(self.shape)
        kernels.show(self.outcomes, cursor, self.seen, window)
        state, step, remaining = cursor[kernels.STATE : kernels.REMAINING + 1].tolist()
        return {"state": state, "step": step, "remaining": remaining, **window._asdict()}

    def info(self, state: Any) -> dict[str, Any]:
        """For one state, or for a vector environment's."""
        if self.layout.allowed is None:
            return {}
        info = {"action_mask": self.layout.action_mask(state).astype(np.int8)}
        return info | {"_action_mask": np.ones(len(state), bool)} if np.ndim(state) else info

    def _arguments(self, protocol: str) -> tuple[Any, ...]:
        return self.problem, self.layout.lookahead, protocol, self.layout.feedback, self.cost

    def _read_options(self, options: Mapping[str, Any]) -> tuple[int, ...]:
        most = {"state": self.problem.mdp.n_states - 1, "episode": 2**61}
        if self.problem.recordings:
            most["day"] = len(self.problem.recordings.names) - 1
        for name in options:
            _checks.choice("reset option", name, most)
        if "state" in options:
            state = self.problem.mdp._state_index("the state to reset to", options["state"])
            options = {**options, "state": state}
        return tuple(
            _checks.integer(f"the {name} to reset to", options[name], 0, most[name])
            if name in options
            else kernels.ANY
            for name in ("state", "episode", "day")
        )


class Settings:
    """The read-only settings that both environments show."""

    _rules: Rules

    @property
    def mdp(self) -> TabularMDP:
        return self._rules.problem.mdp

    @property
    def lookahead(self) -> int:
        return self._rules.layout.lookahead

    @property
    def protocol(self) -> str:
        return self._rules.layout.protocol

    @property
    def feedback(self) -> str:
        return self._rules.layout.feedback

    @property
    def lookahead_cost(self) -> float:
        return self._rules.cost

    @property
    def days(self) -> tuple[str, ...]:
        """The recorded days that a replay plays; empty for any other environment."""
        recordings = self._rules.problem.recordings
        return recordings.names if recordings else ()
