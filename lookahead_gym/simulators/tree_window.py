"""A window that lists every sequence of actions."""

import functools
from typing import Any

from lookahead_gym.simulators import streams
from lookahead_gym.simulators.branching.interface import Branching
from lookahead_gym.simulators.copying.loans import Lender
from lookahead_gym.simulators.driver import StepDigest, StepOutcome
from lookahead_gym.simulators.forecasts import NoiseCheck, noise_check
from lookahead_gym.simulators.layout import TreeLayout
from lookahead_gym.simulators.position import Position
from lookahead_gym.simulators.runner import BranchRunner
from lookahead_gym.simulators.streams import StepStreams
from lookahead_gym.simulators.tree import BranchTree


class TreeWindow:
    """A `SimulatorWindow` that keeps what follows each real step, and grows a level below it."""

    def __init__(self, layout: TreeLayout, runner: BranchRunner, branching: Branching) -> None:
        self.tree = BranchTree(layout)
        self._runner = runner
        self._branching = branching
        self._errors = runner.settings.errors
        self._streams: list[Any] = []
        # By step, so that the real one need not hash its keys again.
        self._draws: dict[int, StepStreams] = {}

    def clear(self) -> None:
        self.tree.clear()
        self._draws = {}

    def show(self, at: Position, depth: int) -> None:
        if len(self.tree.levels) < depth:
            self._runner.run(functools.partial(self._grow, at, depth), owner=self)

    def before_a_reset(self) -> None:
        """A tree's observations hold nothing of the environment."""

    def before_a_step(self, at: Position, action: int) -> tuple[StepStreams, StepDigest | None]:
        draws = self._draws.pop(at.steps, None) or StepStreams(at.key, at.steps)
        if self.tree.levels and at.wrong_since(0, self._errors) is None:
            return draws, self.tree.levels[0][action].digest()
        return draws, None

    def after_a_step(self, action: int, outcome: StepOutcome) -> None:
        self.tree.descend(action)
        if outcome.has_ended or self._errors:
            self.tree.clear()

    def steps_to_a_truncation(self, at: Position) -> int:
        return self.tree.steps_to_a_truncation(at.present)

    def observation(self, at: Position, obs: Any) -> dict[str, Any]:
        return self.tree.observation(at.present, obs)

    def _grow(self, at: Position, depth: int) -> bool:
        runner = self._runner
        if runner.root is None or self.tree.is_bare:
            self.tree.clear()
            named = streams.named_generators(runner.env, runner.settings.streams)
            self._streams = list(named.values())
            runner.root = self._branching.root(at.record)
            self.tree.plant(runner.root)

        check = noise_check(runner.env, runner.settings)

        def grow(lender: Lender) -> None:
            while (lead := len(self.tree.levels)) < depth:
                self._grow_level(at, lead, lender, check)

        return runner.step_branches(grow, self._streams)

    def _grow_level(self, at: Position, lead: int, lender: Lender, check: NoiseCheck) -> None:
        wrong_since = at.wrong_since(lead, self._errors)
        draws = StepStreams(at.key, at.steps + lead, wrong_since)
        if wrong_since is None:
            self._draws[at.steps + lead] = draws
        branching = self._branching
        driver = self._runner.driver

        def step(node: Any, action: int, is_last_use: bool) -> tuple[StepOutcome, Any]:
            instance = branching.open(node, lender, is_last_use)
            with check(instance.env):
                outcome = driver.outcome(instance.env, driver.step(instance.env, action, draws))
            if outcome.has_ended:
                return outcome, None
            return outcome, branching.keep(node, instance, ((action, draws),))

        self.tree.grow(at.present, step)
