"""The short trial at construction, which learns what an environment's branches need.

It plays a spare instance, so the environment itself is neither reset nor stepped.
"""

import contextlib
import pickle
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from lookahead_gym.simulators import faults, generators, parts, streams
from lookahead_gym.simulators.branching.attributes import pickled_data
from lookahead_gym.simulators.branching.spares import Blueprint, Rebuilder, ReplayError
from lookahead_gym.simulators.comparing import RandomPlay, Reference
from lookahead_gym.simulators.copying import left_out, loans
from lookahead_gym.simulators.copying.copier import Copier, Instance
from lookahead_gym.simulators.driver import has_mask
from lookahead_gym.simulators.file_guard import WritingRefused
from lookahead_gym.simulators.forecasts import OtherGenerators
from lookahead_gym.simulators.lookahead import ForeseenEnv, WrapperLayout
from lookahead_gym.simulators.settings import Settings, UnfitError

# More of any of these would find rarer faults at construction, and make it slower.
STEPS = 40
_DEEP_STEPS = 4  # the first of those look two steps ahead, which tries branches of branches
_REPLAYED_STEPS = 600


class TrialResult(NamedTuple):
    """What a trial has learnt.

    Attributes:
        copier: One that copies all that the environment's steps need.
        blueprint: One whose instances work.
        has_mask: Whether the environment offers an action mask.
        is_random: Whether a step drew from a stream.
    """

    copier: Copier
    blueprint: Blueprint
    has_mask: bool
    is_random: bool


class ResetFailedError(Exception):
    """The first reset raised its ``__cause__``, as it does if it needs options."""


def tried(env: gym.Env, layout: WrapperLayout, settings: Settings, options: Any) -> TrialResult:
    """Try lookahead on a spare instance of `env`, and refuse it now if need be."""
    rebuilder = Rebuilder(env.unwrapped)
    with generators.GlobalsRestored(), warnings.catch_warnings(action="ignore"), WritingRefused():
        copier = Copier(env, settings.shared)
        with _put_back(copier.shared_parts(env).values()):
            try:
                return _until_it_works(env, layout, settings, options, copier, None)
            except UnfitError:
                raise
            except (ValueError, ResetFailedError):
                copy = copier.spare(Instance(env, {}), {}).env
                if not (rebuilder and left_out.uncopyable_in(copy)):
                    raise
            copier = Copier(env, settings.shared)
            return _until_it_works(env, layout, settings, options, copier, rebuilder)


def _until_it_works(
    env: gym.Env,
    layout: WrapperLayout,
    settings: Settings,
    options: Any,
    copier: Copier,
    rebuilder: Rebuilder | None,
) -> TrialResult:
    blueprint = Blueprint(Instance(env, {}), copier, rebuilder)
    unchecked = None  # a verdict that no replay could confirm, and the lightest table it shared
    while True:
        trial = _Trial(layout, settings, copier, blueprint)
        try:
            trial.play(options)
            trial.compare()
            return trial.verdict()
        except Exception as error:
            if isinstance(error, UnfitError) and not copier.uses:
                raise
            # Copies need no replay. But one that differs may mean that a branch wrote to a table.
            if settings.branching == "copy" and isinstance(error, ReplayError):
                unchecked = unchecked or (trial.verdict(), copier.tables.lightest)
                if copier.tables.share_less():
                    continue
                verdict, copier.tables.lightest = unchecked
                return verdict
            if copier.try_harder():
                continue
            if trial.is_in_first_reset and not copier.uses:
                raise ResetFailedError from error
            raise faults.explained(env, settings, copier, error) from error


class _Trial:
    def __init__(
        self, layout: WrapperLayout, settings: Settings, copier: Copier, blueprint: Blueprint
    ) -> None:
        self.is_in_first_reset = False
        self._layout = layout
        self._settings = settings
        self._copier = copier
        self._blueprint = blueprint
        self._has_mask = False
        self._is_random = False

    def play(self, options: Any) -> None:
        exact = self._settings._replace(errors=())
        instance = self._blueprint.build(is_lazy=True)
        subject = ForeseenEnv(
            instance.env,
            self._layout,
            exact,
            self._copier,
            self._blueprint,
            keeps_record=True,
            is_on_trial=True,
        )
        self._play = play = RandomPlay(subject, exact, options)
        with loans.Lender() as lender:
            lender.lend(instance.loans)
            steps = 0
            while steps < STEPS:
                self.is_in_first_reset = steps == 0
                self._has_mask = has_mask(subject.env, play.reset())
                self.is_in_first_reset = False
                with _unchanged(subject.env, exact.shared if steps == 0 else ()):
                    while steps < STEPS and not subject.has_ended:
                        is_deep = exact.lookahead > 1 and steps < _DEEP_STEPS
                        self._step(2 if is_deep else 1)
                        steps += 1
                self._copier.check_steps()
                loans.note_changes(instance.loans)
                self._copier.changing |= _changed(self._blueprint.template.loans, instance.loans)
        self._is_random |= subject.draws_from_globals

    def compare(self) -> None:
        if self._settings.branching != "replay":  # whose branches are replays
            reference = Reference(self._play, self._settings, self._copier, self._new_instance)
            reference.compare(_REPLAYED_STEPS)

    def verdict(self) -> TrialResult:
        blueprint = self._blueprint
        if self._settings.branching != "copy":
            blueprint = blueprint.lasting()
        self._copier.uses.clear()
        return TrialResult(self._copier, blueprint, self._has_mask, self._is_random)

    def _new_instance(self) -> Instance:
        return self._blueprint.build(is_lazy=True)

    def _step(self, depth: int) -> None:
        subject = self._play.subject
        self._play.look(depth)
        if not self._settings.errors:
            self._play.step()
            return
        draws = streams.StepStreams(subject.key, subject.steps)
        with OtherGenerators(subject.env, self._settings.streams):
            subject.accept_changes()
            self._play.step()
        for name, generator in streams.named_generators(
            subject.env, self._settings.streams
        ).items():
            after = generators.state_of(generator)
            draws.start(name, generator)
            self._is_random |= not generators.is_same_state(after, generators.state_of(generator))
            generators.set_state(generator, after)


def _changed(before: loans.Loans, after: loans.Loans) -> set[int]:
    """The ids of the constants whose attributes differ, and of those that hold one."""
    changed = set()
    for key, (_, now) in after.items():
        was = before[key][1]
        if was.keys() != now.keys() or not all(_is_same(was[name], now[name]) for name in was):
            changed.add(key)
    while holders := {
        key
        for key, (_, now) in after.items()
        if key not in changed and not changed.isdisjoint(map(id, now.values()))
    }:
        changed |= holders
    return changed


def _is_same(was: Any, now: Any) -> bool:
    return was is now or (pickled_data(was) or b"") == pickled_data(now)


@contextlib.contextmanager
def _unchanged(env: Any, shared: tuple[str, ...]) -> Iterator[None]:
    """Refuse steps that change data which `shared` names, whatever else has gone wrong."""
    before = {name: pickled_data(parts.look_up(env, name)) for name in shared}
    try:
        yield
    finally:
        for name, pickled in before.items():
            if pickled and pickled != pickled_data(parts.look_up(env, name)):
                raise UnfitError(
                    f"shared names {name!r}, which a step of {faults.name_of(env)} changes; leave "
                    "it out, so that each branch has its own"
                )


@contextlib.contextmanager
def _put_back(shared: Any) -> Iterator[None]:
    """Undo what the trial does to the data that its instances share with the real environment."""
    kept = [(each, pickled_data(each)) for each in shared if type(each) in (np.ndarray, list, dict)]
    try:
        yield
    finally:
        for data, pickled in kept:
            if pickled and pickled != pickled_data(data):
                if isinstance(data, dict):
                    data.clear()
                    data.update(pickle.loads(pickled))
                else:
                    data[:] = pickle.loads(pickled)
