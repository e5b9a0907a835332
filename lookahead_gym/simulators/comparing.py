"""Comparing branches, played or not, with a replay of the same actions."""

import contextlib
import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym.model.actions import count_of
from lookahead_gym.simulators import faults, generators
from lookahead_gym.simulators.branching import attributes
from lookahead_gym.simulators.branching.record import EpisodeRecord
from lookahead_gym.simulators.branching.spares import Replayer
from lookahead_gym.simulators.copying.copier import Copier, Instance
from lookahead_gym.simulators.copying.loans import Lender, note_changes
from lookahead_gym.simulators.driver import EnvDriver, StepDigest, StepOutcome, played_actions
from lookahead_gym.simulators.future import Future, FutureNode
from lookahead_gym.simulators.lazy_window import LazyWindow
from lookahead_gym.simulators.lookahead import ForeseenEnv
from lookahead_gym.simulators.settings import Settings
from lookahead_gym.simulators.streams import StepStreams, episode_seed
from lookahead_gym.simulators.tree import BranchTree
from lookahead_gym.simulators.tree_window import TreeWindow

# What these are taken to cost, in steps.
_RESET_COST = 10
_NEW_INSTANCE_COST = 30
_REGROWN_EVERY = 5  # steps; in between, branches are grown from branches
# The first actions that are tried in a lazy window. More would find rarer faults, and take longer.
_MOST_ACTIONS = 40
_SAMPLED_ACTIONS = 4  # if they are not discrete


class ShownPath(NamedTuple):
    """A path through the window that was shown after some steps of an episode."""

    episode: int
    steps: int
    actions: list[Any]
    digests: list[StepDigest]


class RandomPlay:
    """Plays random actions, and keeps a path below each first action of each window.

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
        self._space = copy.deepcopy(subject.env.action_space)
        self._space.seed(0)
        self._n_actions = count_of(self._space)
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
        subject = self.subject
        steps = subject.steps
        if self._settings.branching == "replay" and steps & (steps - 1):
            return  # a look replays the whole episode, so only powers of two get one
        is_regrown = steps % _REGROWN_EVERY == 0
        subject.look(depth, afresh=is_regrown)
        if isinstance(subject.window, TreeWindow):
            self.paths += [self._in_tree(subject.window.tree, each) for each in self._playable()]
        elif isinstance(subject.window, LazyWindow):
            future = subject.window.future(subject.position)
            first, *others = self._some_actions()
            self.paths.append(self._in_future(future, first, depth if is_regrown else 1))
            self.paths += [self._in_future(future, each, min(depth, 2)) for each in others]

    def step(self) -> None:
        self.subject.step(self._random_action(self.subject.present), depth=0)

    def _playable(self) -> list[int]:
        assert self._n_actions is not None
        return sorted(set(played_actions(self.subject.present.mask, self._n_actions)))

    def _some_actions(self) -> list[Any]:
        if self._n_actions is None:
            return [self._space.sample() for _ in range(_SAMPLED_ACTIONS)]
        return self._rng.permutation(self._playable())[:_MOST_ACTIONS].tolist()

    def _random_action(self, after: StepOutcome) -> Any:
        if self._n_actions is None:
            return self._space.sample()
        allowed = self._n_actions if after.mask is None else np.flatnonzero(after.mask)
        return int(self._rng.choice(allowed))

    def _in_tree(self, tree: BranchTree, action: int) -> ShownPath:
        assert self._n_actions is not None
        path = ShownPath(len(self.records) - 1, self.subject.steps, [], [])
        row = 0
        for level in tree.levels:
            row = row * self._n_actions + action
            outcome = level[row]
            path.actions.append(action)
            path.digests.append(outcome.digest())
            if outcome.has_ended or level is tree.levels[-1]:
                break
            action = self._random_action(outcome)
        return path

    def _in_future(self, future: Future, action: Any, depth: int) -> ShownPath:
        path = ShownPath(len(self.records) - 1, self.subject.steps, [], [])
        node = FutureNode(future.present)
        while True:
            (node,) = future.step([node], [action])
            path.actions.append(action)
            path.digests.append(node.outcome.digest())
            if node.outcome.has_ended or node.steps == depth:
                return path
            action = self._random_action(node.outcome)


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
