"""An episode so far, as the agent has seen it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lookahead_gym._base.checks import counted
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.layout import Layout
from lookahead_gym.model.mdp import tables_of
from lookahead_gym.model.problem import PriceScene, Problem, StockScene


class Transition(NamedTuple):
    step: int
    state: int
    action: int
    reward: float
    target: int


@dataclass
class EpisodeView:
    problem: Problem
    layout: Layout
    step: int = 0
    state: int = 0
    remaining: int = 0
    total: float = 0.0
    path: list[Transition] = field(default_factory=list)
    ahead: list[list[Transition]] = field(
        default_factory=list
    )  # the visible transitions, a list a step
    prices: dict[int, float] = field(default_factory=dict)  # by hour, those that have been seen
    demands: dict[int, float] = field(default_factory=dict)  # by step, those that can be told
    missed: Transition | None = None  # the last step as it was forecast, if it went otherwise
    route: list[Transition] = field(default_factory=list)  # what the agent means to do, if it says
    # Where a window shows only part: its rewards and next states [steps, S, A], NaN if not shown.
    grid: np.ndarray | None = None

    def see(self, obs: Observation) -> None:
        self.step = obs["step"]
        self.state = obs["state"]
        self.remaining = obs["remaining"]
        if self.layout.partial:
            self.grid = _grid(obs, self.layout)
            return
        self.ahead = [row for b in range(len(obs["states"])) if (row := list(_transitions(obs, b)))]
        for row in self.ahead:
            self._note_price(row)
            self._note_demand(row)

    def add(self, action: int, reward: float, obs: Observation) -> None:
        self.total += reward
        if obs["step"] > self.step:
            self.path.append(
                Transition(
                    step=self.step,
                    state=self.state,
                    action=action,
                    reward=reward,
                    target=obs["state"],
                )
            )
            shown = self.ahead[0][action] if self.ahead else None
            self.missed = None if shown == self.path[-1] else shown
            self._note_price(self.path[-1:])
            if shown != self.path[-1]:
                self._note_demand(self.path[-1:])
        self.see(obs)

    def headline(self) -> str:
        mdp = self.problem.mdp
        seen = len(self.ahead) if self.grid is None else self.grid.shape[1]
        sight = f"sees {counted(seen, 'step')}" if seen else "sees nothing ahead"
        if seen and self.layout.reveals != "both":
            sight += f" of {self.layout.reveals}"
        if self.step == mdp.horizon:
            sight = "finished"
        state = mdp.state_names[self.state]
        step = f"step {self.step}"
        if self.layout.objective.is_finite:
            step += f"/{mdp.horizon}"
        if (names := self.problem.step_names) and self.step < mdp.horizon:
            step += f", {names[self.step % len(names)]}"
        return f"{step} | state {state} | return {self.total:.4g} | {sight}"

    def miss(self) -> str:
        """Where the last forecast missed, in words; empty if it did not."""
        if not self.missed:
            return ""
        names = self.problem.mdp.state_names
        shown, real = (
            f"{names[transition.target]} ({transition.reward:+.4g})"
            for transition in (self.missed, self.path[-1])
        )
        return f"forecast missed: it showed {shown}, and the step gave {real}"

    def _note_price(self, transitions: list[Transition]) -> None:
        if isinstance(scene := self.problem.scene, PriceScene):
            for transition in transitions:
                if sold := scene.sold[transition.state, transition.action]:
                    mdp = self.problem.mdp
                    takings = transition.reward + scene.wear[transition.state, transition.action]
                    if transition.step == mdp.horizon - 1:
                        takings -= mdp.terminal_values[transition.target]
                    self.prices[transition.step] = takings / sold

    def _note_demand(self, transitions: list[Transition]) -> None:
        """Infer a step's demand from its transitions, unless several demands would fit them all."""
        if isinstance(scene := self.problem.scene, StockScene):
            steps, states, actions, rewards, targets = map(np.array, zip(*transitions, strict=True))
            outcomes = tables_of(self.problem.mdp).at(steps[0])[states, actions].T
            fits = (outcomes["reward"] == rewards) & (outcomes["next_state"] == targets)
            found = np.flatnonzero(fits.all(axis=1))
            if len(found) == 1:
                self.demands[steps[0]] = scene.demands[found[0]]
            elif not self.layout.exact:
                self.demands.pop(steps[0], None)


def _grid(obs: Observation, layout: Layout) -> np.ndarray:
    steps = int((obs["states"][:, 0] >= 0).sum())
    grid = np.array([obs["rewards"][:steps], obs["next_states"][:steps]], float)
    if "known" in obs:
        grid[:, obs["known"][:steps] == 0] = np.nan
    if layout.reveals == "transitions":
        grid[0] = np.nan
    elif layout.reveals == "rewards":
        grid[1] = np.nan
    return grid[:, :, obs["states"][0].argsort()]


def _transitions(obs: Observation, b: int) -> Iterator[Transition]:
    for w, state in enumerate(obs["states"][b].tolist()):
        if state >= 0:
            outcomes = zip(
                obs["rewards"][b, w].tolist(), obs["next_states"][b, w].tolist(), strict=True
            )
            for action, (reward, target) in enumerate(outcomes):
                yield Transition(
                    step=obs["step"] + b, state=state, action=action, reward=reward, target=target
                )
