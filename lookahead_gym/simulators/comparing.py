"""Comparing branches, played or not, with a replay of the same actions."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym.simulators import faults, generators
from lookahead_gym.simulators.branching import attributes
from lookahead_gym.simulators.branching.record import EpisodeRecord
from lookahead_gym.simulators.branching.spares import Replayer
from lookahead_gym.simulators.copying.copier import Copier, Instance
from lookahead_gym.simulators.copying.loans import Lender, note_changes
from lookahead_gym.simulators.driver import EnvDriver, StepDigest, played_actions
from lookahead_gym.simulators.lookahead import ForeseenEnv
from lookahead_gym.simulators.settings import Settings
from lookahead_gym.simulators.streams import StepStreams, episode_seed

# What these are taken to cost, in steps.
_RESET_COST = 10
_NEW_INSTANCE_COST = 30
_REGROWN_EVERY = 5  # steps; in between, branches are grown from branches


class ShownPath(NamedTuple):
    """A path through the tree that was shown after some steps of an episode."""

    episode: int
    steps: int
    actions: list[int]
    digests: list[StepDigest]


class RandomPlay:
    """Plays random actions, and keeps a path below each action of each tree.

    Args:
        subject: An environment that is on trial.
        settings: Its arguments.
        options: The options of each reset.
    """

    def __init__(self, subject: ForeseenEnv, settings: Settings, options: Any) -> None:
        self.subject = subject
        self.records: list[EpisodeRecord] = []
        self.paths: list[ShownPath] = []
        self._settings = settings
        self._options = options
        self._n_actions = int(subject.env.action_space.n)
        self._rng = np.random.default_rng(0)

    def reset(self) -> dict[str, Any]:
        """Start the next episode, and return its `info`."""
        subject = self.subject
        episode = len(self.records)
        options = subject.copier.independent(self._options, {})
        *_, info = subject.reset(0, episode, episode_seed(0, episode), options, depth=0)
        assert subject.record is not None
        self.records.append(subject.record)
        return info

    def look(self, depth: int) -> None:
        steps = self.subject.steps
        if self._settings.branching == "replay" and steps & (steps - 1):
            return  # a look replays the whole episode, so only powers of two get one
        self.subject.look(depth, afresh=steps % _REGROWN_EVERY == 0)
        self.paths += map(self._path_below, self._playable())

    def step(self) -> None:
        self.subject.step(int(self._rng.choice(self._playable())), depth=0)

    def _playable(self) -> list[int]:
        return sorted(set(played_actions(self.subject.tree.present.mask, self._n_actions)))

    def _path_below(self, action: int) -> ShownPath:
        path = ShownPath(len(self.records) - 1, self.subject.steps, [], [])
        row = 0
        for level in self.subject.tree.levels:
            row = row * self._n_actions + action
            outcome = level[row]
            path.actions.append(action)
            path.digests.append(outcome.digest())
            if outcome.terminated or outcome.truncated or level is self.subject.tree.levels[-1]:
                break
            action = int(self._rng.choice(played_actions(outcome.mask, self._n_actions)))
        return path


class Reference:
    """Replays recorded episodes on instances that no branch has touched.

    One instance serves many replays. Where it disagrees, a new one plays every episode from the
    first and has the last word, since something may outlive a reset.
    """

    def __init__(
        self, play: RandomPlay, settings: Settings, copier: Copier, make: Callable[[], Instance]
    ) -> None:
        self._play = play
        self._settings = settings
        self._copier = copier
        self._make = make
        self._driver = EnvDriver(play.subject.env, settings, controls_globals=True)
        self._reused: tuple[Instance, Replayer] | None = self._new()

    def compare(self, budget: int) -> None:
        """Replay as many of the paths as take this many steps in all, the early ones first.

        Raises:
            FalseBranchError: If one differs.
            ReplayError: If the steps that were played do.
        """
        paths = self._play.paths
        costs = np.array([each.steps + _RESET_COST for each in paths])
        order = np.argsort(costs * np.random.default_rng(0).random(len(paths)))
        for path in (paths[i] for i in order):
            if budget <= 0:
                return
            budget -= path.steps + _RESET_COST
            if self._reused:
                with contextlib.suppress(Exception):
                    self._replay(*self._reused, path, is_new=False)
                    continue
            earlier = self._play.records[: path.episode]
            budget -= _NEW_INSTANCE_COST + sum(len(each.actions) + _RESET_COST for each in earlier)
            self._replay(*self._new(), path, is_new=True)
            self._reused = None

    def _new(self) -> tuple[Instance, Replayer]:
        instance = self._make()
        return instance, Replayer(instance.env, self._driver, self._copier)

    def _replay(
        self, instance: Instance, replayer: Replayer, path: ShownPath, is_new: bool
    ) -> None:
        records = self._play.records
        record = records[path.episode]
        with _lent(instance):
            if is_new:
                attributes.hand_over(records[0].before, instance.env, self._copier)
                for earlier in records[: path.episode]:
                    replayer.play_on(earlier, len(earlier.actions), checked_from=1)
                replayer.play_on(record, path.steps, checked_from=1)
            else:
                replayer.replay(record, path.steps, checked_from=max(path.steps, 1))
            for lead, (action, shown) in enumerate(zip(path.actions, path.digests, strict=True)):
                draws = StepStreams(record.key, path.steps + lead)
                result = self._driver.step(instance.env, action, draws)
                if part := self._driver.outcome(instance.env, result).digest().difference(shown):
                    if not path.steps:  # nothing has shown that this is the same episode
                        replayer.replay(record, min(1, len(record.actions)), checked_from=0)
                    finding = (
                        f"after {path.steps} steps, the {part} that a branch showed for the "
                        f"actions {path.actions[: lead + 1]} is not what a replay gives"
                    )
                    raise faults.false_branch(instance.env, self._settings, finding)


@contextlib.contextmanager
def _lent(instance: Instance) -> Iterator[None]:
    with generators.GlobalsRestored(), Lender() as lender:
        lender.lend(instance.loans)
        yield
        note_changes(instance.loans)
