"""Playing an environment beside a window on its future, and checking each step against that."""

import dataclasses
import operator
import pickle
import warnings
import zlib
from typing import Any

import gymnasium as gym

from lookahead_gym._base import checks
from lookahead_gym.simulators import faults, generators, internals, parts, streams
from lookahead_gym.simulators.branching import attributes
from lookahead_gym.simulators.branching.on_a_spare import ITEMS_AT_A_RESET
from lookahead_gym.simulators.branching.record import EpisodeRecord
from lookahead_gym.simulators.branching.spares import Blueprint
from lookahead_gym.simulators.branching.ways import branching_for
from lookahead_gym.simulators.copying.copier import Copier
from lookahead_gym.simulators.driver import EnvDriver, StepDigest, StepOutcome, played_action
from lookahead_gym.simulators.file_guard import WritingRefused
from lookahead_gym.simulators.forecasts import OtherGenerators
from lookahead_gym.simulators.layout import TreeLayout
from lookahead_gym.simulators.lazy_layout import LazyLayout
from lookahead_gym.simulators.lazy_window import LazyWindow
from lookahead_gym.simulators.position import Position, SimulatorWindow
from lookahead_gym.simulators.recorders import playing_layers
from lookahead_gym.simulators.runner import BranchRunner
from lookahead_gym.simulators.settings import Settings, UnfitError
from lookahead_gym.simulators.streams import EpisodeKey
from lookahead_gym.simulators.tree_window import TreeWindow

WrapperLayout = TreeLayout | LazyLayout


class ForeseenEnv:
    """An environment whose steps draw from numbered streams, and a window on its next steps.

    Args:
        env: The real environment, before its first reset.
        layout: The window's spaces.
        settings: The arguments of `AddLookahead`.
        copier: What makes the copies.
        blueprint: What makes a spare instance.
        keeps_record: Whether it records its episodes, even if its branches are copies.
        is_on_trial: Whether it lets a branch's failure through, for the trial to start again.

    Attributes:
        visible: The depth that the window has, or will be given again.
        present: The outcome of the last step or reset.
        record: The episode so far, where that is needed.
    """

    present: StepOutcome
    window: SimulatorWindow

    def __init__(
        self,
        env: gym.Env,
        layout: WrapperLayout,
        settings: Settings,
        copier: Copier,
        blueprint: Blueprint,
        keeps_record: bool = False,
        is_on_trial: bool = False,
    ) -> None:
        self.env: Any = env
        self.copier = copier
        self.blueprint = blueprint
        self.visible = 0
        self.steps = 0
        self.history = 0
        self.key = EpisodeKey(None, 0, {}, 0)
        self.record: EpisodeRecord | None = None
        self.place: int | None = None
        self.has_ended = True
        self._settings = settings
        self._keeps_record = keeps_record or settings.branching != "copy"
        self._real_driver = EnvDriver(env, settings, controls_globals=True)
        self._runner = runner = BranchRunner(env, settings, copier, is_on_trial)
        with generators.GlobalsRestored(), WritingRefused():
            self.branching = branching_for(env, settings, copier, blueprint, runner.driver)
        if isinstance(layout, TreeLayout):
            self.window = TreeWindow(layout, runner, self.branching)
        else:
            self.window = LazyWindow(layout, runner, self.branching, self._is_as_it_was)
        self._layers = playing_layers(env)
        self.accept_changes()

    @property
    def draws_from_globals(self) -> bool:
        """Whether a branch has been seen to."""
        return self._runner.driver.controls_globals

    @property
    def position(self) -> Position:
        return Position(self.key, self.steps, self.present, self.history, self.record)

    def reset(
        self, seed: int | None, episode: int, inner_seed: int | None, options: Any, depth: int
    ) -> tuple[Any, ...]:
        """Start one of a seed's episodes, and return the result in the form of a step's.

        Args:
            seed: The wrapper's seed, or None if it was never given one.
            episode: The episode's number.
            inner_seed: What the environment is reset with.
            options: The environment's options.
            depth: The steps to show.
        """
        self.has_ended = True
        own_seeds = streams.seeds_from_globals() if seed is None else {}
        with generators.GlobalsRestored():
            self.window.before_a_reset()
            self._follow_assignments()
            place = self.place
            if place is None:
                place = streams.place_of_np_random(self.env)
                self.accept_changes()
            key = EpisodeKey(seed, episode, own_seeds, place)
            self.record = self._new_record(key, inner_seed, options)
            result = self._real_driver.reset(self.env, key, inner_seed, options)
            present = self._real_driver.outcome(self.env, result)
            if self.place is None:
                self.place = streams.place_of_np_random(self.env)
                _check_shared_names(self.env, self._settings.shared)
            named = streams.named_generators(self.env, self._settings.streams)
            if seed is None:
                own_seeds |= streams.seeds_from_states(named)
            key = EpisodeKey(seed, episode, own_seeds, self.place)
            self.history = 0
            self.resume(key, 0, present)
            if record := self.record:
                record.key = key
                record.digests.append(present.digest())
                record.change_now(self.present_values())  # its reset may ignore its seed
                self._runner.run(lambda: self.branching.start_episode(record))
            self._show(depth)
        return result

    def resume(self, key: EpisodeKey, steps: int, present: StepOutcome) -> None:
        """Go on with an episode in which the environment has taken some steps."""
        self.key = key
        self.steps = steps
        self.window.clear()
        self.present = present
        self.has_ended = present.has_ended
        self.accept_changes()

    def step(self, action: Any, depth: int) -> tuple[Any, ...]:
        """Step the real environment, check that it does what was shown, and show `depth` steps."""
        with generators.GlobalsRestored():
            self._follow_assignments()
            self.has_ended = True  # unless this step succeeds
            action = played_action(self.present.mask, action)
            draws, shown = self.window.before_a_step(self.position, action)
            # A branch that has taken this step has told whether it needs the global generators.
            driver = self._runner.driver if shown else self._real_driver
            if self._settings.errors:
                with OtherGenerators(self.env, self._settings.streams, searches_all=False):
                    result = driver.step(self.env, action, draws)
            else:
                result = driver.step(self.env, action, draws)
            outcome = self._real_driver.outcome(self.env, result)
            digest = outcome.digest()
            if shown:
                self._compare(digest, shown)
            if self.record:
                self.record.actions.append(action)
                self.record.digests.append(digest)
            if self._settings.window == "lazy":
                self.history = zlib.crc32(
                    pickle.dumps(action) + repr(digest).encode(), self.history
                )
            self.steps += 1
            self.present = outcome
            self.window.after_a_step(action, outcome)
            self.has_ended = outcome.has_ended
            self._show(0 if self.has_ended else depth)
        return result

    def look(self, depth: int, afresh: bool = True) -> None:
        """Show this many steps, from the real environment or else from a tree's last level."""
        with generators.GlobalsRestored():
            self._follow_assignments()
            if afresh:
                self.window.clear()
            self._show(depth)

    def render(self) -> Any:
        """Render the real environment. What that assigns to is no change to follow."""
        was_unchanged = self._is_as_it_was()
        frame = self.env.render()
        if was_unchanged:
            self.accept_changes()
        return frame

    def follow_changes(self, is_anywhere: bool) -> None:
        """Drop the window, since the user has assigned to an attribute, or changed anything."""
        with generators.GlobalsRestored():
            self._follow_changes(is_anywhere)

    def present_values(self) -> attributes.Values:
        """The small data in the real environment's attributes."""
        with generators.GlobalsRestored():
            self._follow_assignments()
        shared = self.copier.shared_parts(self.env)
        return attributes.Snapshot(self.env, shared, ITEMS_AT_A_RESET).values

    def _follow_changes(self, is_anywhere: bool = False) -> None:
        assigned: list[parts.Path] = [
            (place, name)
            for place, (layer, before) in enumerate(zip(self._layers, self._held, strict=True))
            for name, value in attributes.state_of(layer)
            if before.get(name, parts.MISSING) is not value
        ]
        values = (attributes.follow(self._layers, path) for path in assigned)
        is_anywhere |= not all(attributes.is_a_value(type(each)) for each in values)
        self.update_spare(assigned, is_anywhere)
        if not self.has_ended:
            present = self.present
            if present.mask is not None:
                if not self.env.has_wrapper_attr("action_masks"):
                    _warn_of_an_old_mask(self.env)
                mask = self._real_driver.mask(self.env, {"action_mask": present.mask})
                present = dataclasses.replace(present, mask=mask)
            self.resume(self.key, self.steps, present)
        self.accept_changes()

    def update_spare(self, assigned: list[parts.Path], is_anywhere: bool) -> None:
        """Give the spare instance, if there is one, all in which the real environment differs."""
        had_ended = self.has_ended
        record = None if had_ended else self.record
        self.has_ended = True  # unless this succeeds
        self._runner.run(lambda: self.branching.follow_changes(record, assigned, is_anywhere))
        self.has_ended = had_ended

    def accept_changes(self) -> None:
        """Note what the attributes hold, to tell whether the user assigns to one."""
        self._held = [vars(layer).copy() for layer in self._layers]

    def _is_as_it_was(self) -> bool:
        for layer, before in zip(self._layers, self._held, strict=True):
            now = vars(layer)
            if len(now) != len(before) or not all(map(operator.is_, now.values(), before.values())):
                return False
        return True

    def steps_to_a_time_limit(self) -> int:
        """The visible steps that come before one."""
        limits = [each for each in self._layers if isinstance(each, gym.wrappers.TimeLimit)]
        shown = self.window.steps_to_a_truncation(self.position)
        return min([shown, *map(internals.steps_left, limits)])

    def _follow_assignments(self) -> None:
        if not self._is_as_it_was():
            self._follow_changes()

    def _new_record(self, key: EpisodeKey, seed: int | None, options: Any) -> EpisodeRecord | None:
        if not self._keeps_record:
            return None
        values = self.present_values()
        options = self.copier.independent(options, self.copier.shared_parts(self.env))
        return EpisodeRecord(attributes.names_in(self.env) | values, key, seed, options)

    def _compare(self, real: StepDigest, shown: StepDigest) -> None:
        if part := real.difference(shown):
            finding = f"at step {self.steps + 1}, the {part} is not what a branch showed"
            raise faults.false_branch(self.env, self._settings, finding)

    def _show(self, depth: int) -> None:
        self.visible = depth
        self.window.show(self.position, depth)
        self.accept_changes()


def _warn_of_an_old_mask(env: Any) -> None:
    warnings.warn(
        f'{faults.name_of(env)} has been changed, and its mask is still the info["action_mask"] of '
        "its last step. If the change alters what is allowed, give it a method action_masks()",
        stacklevel=1,
    )


def _check_shared_names(env: Any, shared: tuple[str, ...]) -> None:
    for name in shared:
        if parts.look_up(env, name) is parts.MISSING:
            raise UnfitError(
                f"shared names {name!r}, which does not exist after a reset of "
                f"{faults.name_of(env)}; {checks.suggest(name, vars(env.unwrapped))}"
            )
