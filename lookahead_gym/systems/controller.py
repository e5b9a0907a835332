"""`Controller`: today's decision, from a rule and a history."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym._base import checks
from lookahead_gym._base.jit import allocating_kernel
from lookahead_gym._base.storage import Format, PathLike
from lookahead_gym.model.names import name_of
from lookahead_gym.model.outcomes import stand_ins
from lookahead_gym.systems.grid import Grid
from lookahead_gym.systems.rule import Ruled, rule_of
from lookahead_gym.systems.scenarios import Scenarios

_FORMAT = Format("controller", 1)


@dataclass(frozen=True)
class Decision:
    """What to do now, in the system's own values.

    Attributes:
        action: the one to take.
        value: the expected return from this step to the end, discounted to this step.
        path: the actions planned for the steps of the forecast, `action` first.
        states: the states that they lead through, the current one first.
    """

    action: Any
    value: float
    path: list[Any]
    states: list[Any]


class Controller:
    """What `System.fit` returns. It regresses the rest of the episode on the inputs known so far,
    adds past residuals as scenarios, and backs the values up through the rule."""

    def __init__(
        self,
        system: Ruled,
        inputs: np.ndarray,
        forecasts: np.ndarray | None,
        discount: float,
        terminal_values: Any,
    ) -> None:
        self.system, self.horizon = system, inputs.shape[1]
        self._rule = rule_of(system)
        exact = forecasts is None or (forecasts == inputs[..., None]).all()
        self._inputs, self._forecasts = inputs, None if exact else forecasts
        self._discount = checks.number("discount", discount, 0, 1)
        self._ending = self._rule.ending(terminal_values)
        self._scenarios, self._grid = Scenarios(inputs, self._forecasts), Grid.of(inputs)
        self._targets, self._rewards, self._allowed = self._rule.tabulate(
            self._grid.plain(self._grid.values)
        )
        self._stand_ins = stand_ins(self._allowed)

    def decide(
        self,
        state: Any,
        step: int,
        forecast: ArrayLike = (),
        past: ArrayLike | None = None,
    ) -> Decision:
        """The best action in `state` at `step`.

        Args:
            forecast: the inputs from this step on, as far as they are known. They are taken as
                exact, so the decision is exact if they reach the horizon. Where the history came
                with forecasts, they are trusted only as far as those deserved.
            past: the episode's earlier inputs, or the latest of them.
        """
        s = self._rule.index("state", state)
        step = checks.integer("step", step, 0, self.horizon - 1)
        ahead, behind = _series("forecast", forecast)[: self.horizon - step], _series("past", past)
        if len(behind) > step:
            raise ValueError(
                f"past holds {len(behind)} inputs, but only {step} steps come before step {step}"
            )
        scenarios = self._grid.nearest(self._scenarios(step, behind, ahead))
        weights, tables = self._scenarios.weights, (self._targets, self._rewards, self._discount)
        if self._forecasts is None and len(ahead):
            # Later decisions see as far as this one, and in effect further where inputs persist.
            sight = round(len(ahead) / max(1 - self._scenarios.persistence, 1e-3))
            later = _seeing(
                *tables, scenarios[:, len(ahead) :], weights, max(sight, len(ahead)), self._ending
            )
            value, moves, visited = self._through(s, self._grid.plain(ahead), later)
        else:
            values, choices = _blind(*tables, scenarios, weights, self._ending)
            typical = np.quantile(scenarios, 0.5, axis=0, method="nearest")
            value, moves, visited = values[s], [], [s]
            for t in range(max(len(ahead), 1)):
                moves.append(choices[t, visited[-1]])
                visited.append(self._targets[typical[t], visited[-1], moves[-1]])
        path = [
            self.system.actions[self._stand_ins[s, a]] for s, a in zip(visited, moves, strict=False)
        ]
        return Decision(path[0], float(value), path, [self.system.states[s] for s in visited])

    def save(self, path: PathLike) -> None:
        """Write a versioned ``.npz`` file with the history, and without the rule or any pickle."""
        arrays = {
            "inputs": self._inputs,
            "terminal_values": self._ending,
            "targets": self._targets,
            "rewards": self._rewards,
            "grid": self._grid.values,
        }
        arrays |= {} if self._forecasts is None else {"forecasts": self._forecasts}
        _FORMAT.write_npz(path, {"discount": self._discount, **_names(self.system)}, arrays)

    @classmethod
    def load(cls, path: PathLike, system: Ruled) -> Self:
        """Read what `save` wrote. A `system` whose rule has changed is refused."""
        if not isinstance(system, Ruled):
            raise ValueError(
                f"system must be the System that was fitted, not {type(system).__name__}"
            )
        header, arrays = _FORMAT.read_npz(path)
        try:
            inputs, grid, ending = (
                checks.float_array(name, arrays[name])
                for name in ("inputs", "grid", "terminal_values")
            )
            forecasts = (
                checks.float_array("forecasts", arrays["forecasts"])
                if "forecasts" in arrays
                else None
            )
            if (
                inputs.ndim != 2
                or inputs.size < 2
                or (forecasts is not None and forecasts.shape[:-1] != inputs.shape)
            ):
                raise ValueError("its history has the wrong shape")
            saved, discount = (arrays["targets"], arrays["rewards"]), header["discount"]
        except (KeyError, ValueError) as error:
            raise _FORMAT.damaged(path, error) from error
        same = all(header.get(key) == names for key, names in _names(system).items())
        tables = rule_of(system).tabulate(Grid.of(inputs).plain(grid))[:2] if same else ()
        if not same or not all(
            np.allclose(*pair, 1e-9, 0) for pair in zip(tables, saved, strict=True)
        ):
            raise ValueError(
                f"{path} was fitted for another rule, states or actions; fit this system afresh"
            )
        return cls(system, inputs, forecasts, discount, ending)

    def _through(
        self, s: int, inputs: list[Any], later: np.ndarray
    ) -> tuple[float, list[int], list[int]]:
        """The best path under known inputs, from the rule itself: its value, moves and states."""
        rows, states = [], np.array([s])
        for x in inputs:
            targets, rewards = self._rule.outcomes(x, states)
            self._rule.check_allowed(
                states, targets, x, self._allowed, self._grid.plain(self._grid.values[:1])[0]
            )
            rows.append((states, targets, np.where(targets < 0, -np.inf, rewards)))
            states = np.unique(targets[targets >= 0])
        choices = []
        for states, targets, rewards in reversed(rows):
            q = rewards + self._discount * later[targets]
            later = np.zeros(len(later))
            later[states] = q.max(axis=1)
            choices.append(q.argmax(axis=1))
        moves, visited = [], [s]
        for (states, targets, _), choice in zip(rows, reversed(choices), strict=True):
            i = states.searchsorted(visited[-1])
            moves.append(choice[i])
            visited.append(targets[i, choice[i]])
        return later[s], moves, visited


def _names(system: Ruled) -> dict[str, list[str]]:
    return {
        "states": list(map(name_of, system.states)),
        "actions": list(map(name_of, system.actions)),
    }


def _series(name: str, values: Any) -> np.ndarray:
    array = checks.float_array(name, () if values is None else values)
    if array.ndim > 1:
        raise ValueError(f"{name} must be a list of inputs, not of shape {array.shape}")
    return array.reshape(-1)


@allocating_kernel
def _seeing(
    targets: np.ndarray,
    rewards: np.ndarray,
    discount: float,
    scenarios: np.ndarray,
    weights: np.ndarray,
    sight: int,
    ending: np.ndarray,
) -> np.ndarray:
    """Values ``[S]`` before the scenarios' first step, for batches of `sight` steps."""
    values, work = ending.copy(), np.empty((2, len(ending)))
    for first in range((scenarios.shape[1] - 1) // sight * sight, -1, -sight):
        mean, stop = np.zeros(len(values)), min(first + sight, scenarios.shape[1])
        for n in range(len(weights)):
            work[stop & 1] = values
            for t in range(stop - 1, first - 1, -1):
                x = scenarios[n, t]
                for s in range(len(values)):
                    best = -np.inf
                    for a in range(rewards.shape[2]):
                        best = max(
                            best, rewards[x, s, a] + discount * work[(t + 1) & 1, targets[x, s, a]]
                        )
                    work[t & 1, s] = best
            for s in range(len(values)):
                mean[s] += weights[n] * work[first & 1, s]
        values = mean
    return values


@allocating_kernel
def _blind(
    targets: np.ndarray,
    rewards: np.ndarray,
    discount: float,
    scenarios: np.ndarray,
    weights: np.ndarray,
    ending: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Values ``[S]`` and moves ``[steps, S]``, when each move is made before its input is known."""
    values, moves = ending.copy(), np.empty((scenarios.shape[1], len(ending)), np.int64)
    for t in range(scenarios.shape[1] - 1, -1, -1):
        chances, q = np.bincount(scenarios[:, t], weights), np.zeros(rewards[0].shape)
        for x in np.flatnonzero(chances):
            for s in range(len(values)):
                for a in range(rewards.shape[2]):
                    q[s, a] += chances[x] * (rewards[x, s, a] + discount * values[targets[x, s, a]])
        for s in range(len(values)):
            moves[t, s], values[s] = q[s].argmax(), q[s].max()
    return values, moves
