"""Deep copies and pickles of an environment that has lookahead.

Its branches are left out, and grown again. Where the environment is not branched by copying, it is
not cloned that way either: a new instance replays the episode.
"""

from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.utils import EzPickle

from lookahead_gym.simulators import generators, parts
from lookahead_gym.simulators.branching import attributes
from lookahead_gym.simulators.branching.record import EpisodeRecord
from lookahead_gym.simulators.branching.spares import Blueprint, Rebuilder, Replayer, ReplayError
from lookahead_gym.simulators.copying.constants import find_again
from lookahead_gym.simulators.copying.copier import Copier, Instance
from lookahead_gym.simulators.copying.loans import Lender
from lookahead_gym.simulators.driver import EnvDriver, StepOutcome
from lookahead_gym.simulators.lookahead import ForeseenEnv, WrapperLayout
from lookahead_gym.simulators.settings import Settings
from lookahead_gym.simulators.streams import EpisodeKey


class Progress(NamedTuple):
    """Where a `ForeseenEnv` has got to. `present` is None outside an episode."""

    key: EpisodeKey
    place: int | None
    steps: int
    history: int
    visible: int
    present: StepOutcome | None
    lightest_table: int


class PackedEnv(NamedTuple):
    """All that a `ForeseenEnv` is made again from.

    Attributes:
        env: The environment, or if there are `values`, an instance that has never been reset.
        progress: Where it has got to.
        rebuilder: What makes the unwrapped environment of such an instance, if it is not a copy.
        record: The episode that the instance is to replay.
        values: The attributes that it is then to be given.
        past_changes: Those that it is to be given first.
    """

    env: Any
    progress: Progress
    rebuilder: Rebuilder | None = None
    record: EpisodeRecord | None = None
    values: attributes.Values | None = None
    past_changes: attributes.Values | None = None


class Repairs(NamedTuple):
    """What pickle loses of an environment.

    Attributes:
        states: Each `EzPickle` object, which is made anew from its arguments, with its attributes.
        global_generators: The global generators, so that their copies can be told.
        constants: Each constant of the program that it holds, and where that is found.
    """

    states: list[tuple[Any, dict[str, Any]]]
    global_generators: list[tuple[Any, int]]
    constants: list[Any]


def packed(foreseen: ForeseenEnv, settings: Settings) -> PackedEnv:
    values = None if settings.branching == "copy" else foreseen.present_values()
    progress = Progress(
        key=foreseen.key,
        place=foreseen.place,
        steps=foreseen.steps,
        history=foreseen.history,
        visible=foreseen.visible,
        present=None if foreseen.has_ended else foreseen.present,
        lightest_table=foreseen.copier.tables.lightest,
    )
    if values is None:
        return PackedEnv(foreseen.env, progress)
    template = foreseen.blueprint.template
    with generators.GlobalsRestored(), Lender() as lender:
        lender.lend(template.loans)
        shared = foreseen.copier.shared_parts(template.env)
        new = foreseen.copier.independent(template.env, shared, is_played=True)
    record = None if foreseen.has_ended else foreseen.record
    past_changes = foreseen.branching.past_changes(is_over=foreseen.has_ended)
    return PackedEnv(new, progress, foreseen.blueprint.rebuilder, record, values, past_changes)


def unpacked(pack: PackedEnv, layout: WrapperLayout, settings: Settings) -> ForeseenEnv:
    env = pack.env
    if pack.rebuilder:
        memo = {id(env.unwrapped): pack.rebuilder.build(is_played=True)}
        env = Copier(env, ()).independent(env, memo, is_played=True)
    progress = pack.progress
    copier = Copier(env, settings.shared)
    copier.tables.lightest = progress.lightest_table
    blueprint = Blueprint(Instance(env, {}), copier, pack.rebuilder)
    if pack.values is not None:
        blueprint = blueprint.lasting()
    foreseen = ForeseenEnv(env, layout, settings, copier, blueprint)
    foreseen.place = progress.place
    foreseen.record = pack.record
    if pack.past_changes:
        attributes.hand_over(pack.past_changes, env, copier)
        foreseen.branching.inherit(pack.past_changes)
    if pack.record:
        foreseen.branching.resume(pack.record)
        replayer = Replayer(env, EnvDriver(env, settings, controls_globals=True), copier)
        try:
            with generators.GlobalsRestored():
                replayer.replay(pack.record, progress.steps, checked_from=progress.steps)
        except ReplayError as error:
            raise ValueError(
                f"a copy of this wrapper replays its episode, and got {error}. If the environment "
                "was changed during the episode, make the copy after the next reset"
            ) from None
    if pack.values is not None:
        attributes.hand_over(pack.values, env, copier)
    foreseen.accept_changes()
    if progress.present:
        foreseen.resume(progress.key, progress.steps, progress.present)
        foreseen.history = progress.history
        foreseen.visible = progress.visible
    if pack.values:
        with generators.GlobalsRestored():
            foreseen.update_spare([], is_anywhere=True)
    return foreseen


def repairs_for(env: gym.Env, copier: Copier) -> Repairs:
    held = [*parts.layers(env), *(thing for _, thing in parts.walk(env))]
    unchanging = set(map(id, held)) - copier.changing
    return Repairs(
        states=[(each, dict(vars(each))) for each in held if issubclass(type(each), EzPickle)],
        global_generators=[
            (generator, number)
            for number, generator in enumerate(generators.GLOBALS)
            if any(generator is each for each in held)
        ],
        constants=[each for key, each in copier.constants.items() if key in unchanging],
    )


def repaired(env: gym.Env, repairs: Repairs) -> gym.Env:
    """An environment that has been unpickled, as it was."""
    for thing, state in repairs.states:
        vars(thing).update(state)
    pairs = [(each, generators.GLOBALS[number]) for each, number in repairs.global_generators]
    pairs += [(each.thing, find_again(each.module, each.path)) for each in repairs.constants]
    memo = {id(new): own for new, own in pairs if new is not own and type(new) is type(own)}
    return Copier(env, ()).independent(env, memo, is_played=True) if memo else env
