"""Second instances of an environment, and playing an episode again on one."""

import copy
from typing import Any

import gymnasium as gym
from gymnasium.utils import EzPickle

from lookahead_gym.simulators.branching import attributes
from lookahead_gym.simulators.branching.record import EpisodeRecord
from lookahead_gym.simulators.copying.copier import Copier, Instance
from lookahead_gym.simulators.driver import EnvDriver, StepDigest
from lookahead_gym.simulators.streams import StepStreams


class ReplayError(ValueError):
    """The same reset and actions have led to something else. Its message names the step."""


class Rebuilder:
    """Makes a new unwrapped environment, from the arguments that `gym.make` or `EzPickle` kept."""

    def __init__(self, inner: gym.Env) -> None:
        self._spec = inner.spec
        self._recipe = None
        if self._spec is None and isinstance(inner, EzPickle):
            self._recipe = type(inner), EzPickle.__getstate__(inner)

    def __bool__(self) -> bool:
        return bool(self._spec or self._recipe)

    def build(self, is_played: bool) -> gym.Env:
        if self._recipe:
            kind, arguments = self._recipe
            new = object.__new__(kind)
            EzPickle.__setstate__(new, copy.copy(arguments))
            return new
        assert self._spec is not None
        has_a_window = self._spec.kwargs.get("render_mode") == "human"
        changes: dict[str, Any] = {"render_mode": None} if has_a_window and not is_played else {}
        return gym.make(self._spec, **changes).unwrapped


class Blueprint:
    """Makes instances of an environment as it was before its first reset.

    Args:
        template: What to copy.
        copier: What copies it.
        rebuilder: What makes the unwrapped environment, if only the wrappers are to be copied.
    """

    def __init__(self, template: Instance, copier: Copier, rebuilder: Rebuilder | None) -> None:
        self.template = template
        self.rebuilder = rebuilder
        self._copier = copier

    def build(self, is_lazy: bool = False) -> Instance:
        replacing = {}
        if self.rebuilder:
            replacing[id(self.template.env.unwrapped)] = self.rebuilder.build(is_played=False)
        return self._copier.spare(self.template, replacing, is_lazy)

    def lasting(self) -> "Blueprint":
        """One that still holds after its template has been played."""
        replacing = {id(self.template.env.unwrapped): gym.Env()} if self.rebuilder else {}
        template = self._copier.spare(self.template, replacing, is_played=True)
        return Blueprint(template, self._copier, self.rebuilder)


class Replayer:
    """Plays recorded episodes on one instance, again and again."""

    def __init__(self, env: Any, driver: EnvDriver, copier: Copier) -> None:
        self.env = env
        self.undo: attributes.Undo = []
        self._driver = driver
        self._copier = copier

    def replay(self, record: EpisodeRecord, steps: int, checked_from: int | None = None) -> None:
        """Reset, and play the record's first steps.

        Args:
            record: The episode.
            steps: The number of its actions to play.
            checked_from: The first step to compare with the record, where the reset is step 0.
        """
        attributes.take_back(self.undo)
        attributes.hand_over(record.before, self.env, self._copier)
        self.play_on(record, steps, checked_from)

    def play_on(self, record: EpisodeRecord, steps: int, checked_from: int | None) -> None:
        """The same, but with whatever the instance's last episode has left in its attributes."""
        options = self._copier.independent(record.options, {}) if record.options else record.options
        result = self._driver.reset(self.env, record.key, record.seed, options)
        for step in range(steps + 1):
            if step:
                draws = StepStreams(record.key, step - 1)
                result = self._driver.step(self.env, record.actions[step - 1], draws)
            if checked_from is not None and step >= checked_from:
                digest = self._driver.outcome(self.env, result).digest()
                _compare(step, digest, record.digests[step])
            else:
                self._driver.skip_outcome(self.env, result)
            if step in record.changes:
                self.undo += attributes.hand_over(record.changes[step], self.env, self._copier)[1]


def _compare(step: int, replayed: StepDigest, real: StepDigest) -> None:
    if part := replayed.difference(real):
        where = f"at step {step}" if step else "at the reset"
        raise ReplayError(f"another {part} {where}")
