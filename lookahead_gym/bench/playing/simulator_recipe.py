"""The recipe of any Gymnasium id or function, which gets its lookahead from `AddLookahead`."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, cast

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker

from envs_registry import SIMULATOR_ENTRY_POINT
from lookahead_gym._base import checks
from lookahead_gym._discovery import catalog, user_code
from lookahead_gym.bench.playing import simulator_probe as probe
from lookahead_gym.bench.playing.recipe import FoundRecipe, Wrapper
from lookahead_gym.bench.playing.simulator_arguments import (
    Maker,
    default_of,
    split_arguments,
    takes_lookahead,
)
from lookahead_gym.bench.playing.simulator_rules import check_default_lookahead, rules_of
from lookahead_gym.bench.playing.sources import source_digests
from lookahead_gym.envs.base import SingleEnv
from lookahead_gym.model.env_layout import PROTOCOLS, Action, Observation, is_request
from lookahead_gym.simulators.factory import EPISODE_LENGTH, fingerprint, time_limit, time_limited
from lookahead_gym.simulators.layout import is_tree
from lookahead_gym.simulators.lookahead import WrapperLayout
from lookahead_gym.simulators.parts import layers
from lookahead_gym.simulators.settings import KEYWORDS, Settings
from lookahead_gym.simulators.wrapper import AddLookahead, has_a_tree, settings_of
from lookahead_gym.toolkit import read_layout, tree_values
from lookahead_gym.toolkit.traits import Needs


@dataclass(frozen=True)
class SimulatorRecipe:
    """A `Recipe` with no model.

    Attributes:
        maker: An id's spec, or a function that returns the environment.
        arguments: The arguments for `maker`.
        wrappers: Wrappers to put between it and `AddLookahead`, innermost first.
        episode_length: A time limit to add, if one was given.
        most_steps: Where to cut an episode that has no time limit.
        lookahead: The arguments of `AddLookahead`, apart from the protocol, which is the layout's.
        corrections: Each way in which release 0.4 would have played another environment.
        fingerprint: What tells versions of a built-in problem apart. A user's is known by its code.
    """

    model: ClassVar[None] = None
    baseline: ClassVar[str] = ""
    days: ClassVar[tuple[str, ...]] = ()

    maker: Maker
    arguments: Mapping[str, Any]
    wrappers: Sequence[Wrapper]
    episode_length: int | None
    most_steps: int | None
    lookahead: Settings
    layout: WrapperLayout
    corrections: tuple[str, ...]
    fingerprint: str | None

    @property
    def default_agent(self) -> str:
        if self.layout.kind == "tree":
            return "tree-search"
        return "sampling-mpc" if self.layout.n_actions is None else "beam-search"

    def for_agent(self, needs: Needs, protocol: str) -> Self:
        return replace(self, layout=replace(self.layout, protocol=protocol))

    def make(self, **more_arguments: object) -> AddLookahead:
        env, _ = _without_lookahead(_made(self.maker, {**self.arguments, **more_arguments}))
        env = _limited(_wrapped(env, self.wrappers), self.episode_length, self.most_steps)
        with warnings.catch_warnings():  # those of AddLookahead came when the recipe was found
            warnings.filterwarnings("ignore", module=__name__)
            settings = self.lookahead._replace(protocol=self.layout.protocol)
            return AddLookahead(env, **settings.arguments())

    def make_to_show(self, is_drawn: bool, most_steps: int | None) -> gym.Env:
        env = self.make()
        if not is_drawn or env.render_mode == "rgb_array":
            return _WarnsOfACut(env)
        try:
            return _WarnsOfACut(self.make(render_mode="rgb_array"))
        except TypeError as error:
            raise ValueError(
                f'--out needs an environment that takes render_mode="rgb_array": {error}'
            ) from None

    def caption(self, obs: Observation, action: Action, reward: float, after: Observation) -> str:
        if is_request(obs["remaining"], after["remaining"]):
            return f"request {after['remaining']}, reward {reward:g}"
        played, _ = self.layout.action(action)
        with np.printoptions(precision=3, suppress=True):
            line = f"action {played!s}, reward {reward:g}"
        if not obs["remaining"]:
            return f"{line}; nothing was visible"
        if not is_tree(obs):
            return f"{line}; it saw {checks.counted(obs['remaining'], 'step')}"
        paid = ", ".join(f"{value:g}" for value in tree_values(obs))
        return f"{line}; each action's best path paid {paid}"

    def settings(self) -> dict[str, Any]:
        cost = self.lookahead.lookahead_cost
        return {"lookahead_cost": cost, "problem": self.fingerprint, "replay": None}

    def details(self) -> dict[str, Any]:
        details: dict[str, Any] = {}
        if self.corrections:
            details["corrections"] = list(self.corrections)
        if self.lookahead.errors:
            details["forecast_error"] = list(self.lookahead.errors)
        return details

    def remaining(self, unwrapped: gym.Env, obs: Observation) -> int:
        return obs["remaining"]  # the user's wrappers are inside

    def day(self, unwrapped: gym.Env) -> int:
        return 0


class _WarnsOfACut(gym.Wrapper):
    def step(self, action: Action) -> Any:
        result = self.env.step(action)
        if steps := result[4].get(probe.WAS_CUT):
            probe.warn_of_a_cut(type(self.unwrapped).__name__, steps)
        return result


def find_simulator(
    family: str | Callable[..., object], arguments: Mapping[str, Any], wrappers: Sequence[Wrapper]
) -> FoundRecipe | None:
    """The recipe of an id, a function or its name, or None if that gives one of our problems."""
    maker: Maker
    is_built_in = False
    if isinstance(family, str) and family in gym.registry:
        spec = gym.spec(family)
        if catalog.has_a_family(spec):
            return None
        is_built_in = spec.entry_point == SIMULATOR_ENTRY_POINT
        if is_built_in:
            if spec.max_episode_steps or spec.additional_wrappers:
                raise ValueError(
                    f"{family} has a time limit or wrappers outside its lookahead; in their place "
                    "give the study episode_length or wrappers"
                )
            arguments = {**spec.kwargs, **arguments}
            maker = catalog.load_family(arguments.pop("problem"))
        else:
            # As an object, the entry point is its file's latest version, and can go to a cluster.
            maker = replace(spec, entry_point=catalog.load_family(spec.entry_point))
    else:
        maker = catalog.load_family(family)
        if not callable(maker):
            return None
    for_maker, for_lookahead, episode_length = split_arguments(maker, arguments)
    try:
        made = _made(maker, for_maker)
    except Exception:
        if not is_built_in and _may_give_a_table(maker, arguments):
            return None  # which may need more arguments, or fewer. If it fails again, it says why
        raise
    if not isinstance(made, gym.Env) or isinstance(made.unwrapped, SingleEnv):
        return None

    sources = {} if is_built_in else source_digests(made, for_maker, [maker, *wrappers])
    made, defaults = _without_lookahead(made)
    if "lookahead" in for_maker and defaults.get("lookahead") not in (None, for_maker["lookahead"]):
        warnings.warn(
            f"the function that makes {type(made.unwrapped).__name__} turns lookahead="
            f"{for_maker['lookahead']} into {defaults['lookahead']}, but the one that was asked "
            "for is played",
            stacklevel=1,
        )
    made = _wrapped(made, wrappers)
    asked = episode_length or for_maker.get("episode_length")
    own_limit = time_limit(made)
    if own_limit and isinstance(asked, int) and own_limit < asked:
        warnings.warn(
            f"{type(made.unwrapped).__name__} has a time limit of {own_limit:,} steps, which ends "
            f"its episodes before episode_length={asked}; for an id, pass max_episode_steps",
            stacklevel=1,
        )
    most_steps = None
    if episode_length is None and own_limit is None:
        if is_built_in:
            episode_length = EPISODE_LENGTH
        else:
            most_steps = probe.LONGEST_EPISODE
    given = defaults | for_lookahead
    protocol = checks.choice("protocol", given.pop("protocol", "batched"), PROTOCOLS)
    lookahead = given.get("lookahead", default_of("lookahead"))
    if "window" not in given and not has_a_tree(made, lookahead):
        given["window"] = "lazy"
    # Under this protocol it can be played without growing trees.
    env = AddLookahead(_limited(made, episode_length, most_steps), protocol="batched", **given)
    corrections = sorted(KEYWORDS.keys() & for_lookahead.keys())
    if "episode_length" in for_maker:
        corrections.append("episode_length")
    if most_steps:
        most_steps = probe.default_limit(env)
        if isinstance(asked, int) and asked > EPISODE_LENGTH:
            most_steps = max(asked, most_steps)
        if most_steps > EPISODE_LENGTH:
            corrections.append("long episodes")
    if not is_built_in:
        probe.check_seeding(env)
    settings = settings_of(env)
    of_branches = {
        name: given[name] for name in given.keys() & KEYWORDS.keys() - {"forecast_error", "window"}
    }
    recipe = SimulatorRecipe(
        maker=maker,
        arguments=for_maker,
        wrappers=wrappers,
        episode_length=episode_length,
        most_steps=most_steps,
        lookahead=settings,
        layout=replace(cast(WrapperLayout, read_layout(env)), protocol=protocol),
        corrections=tuple(corrections),
        fingerprint=fingerprint(_made(maker, for_maker), **of_branches) if is_built_in else None,
    )
    code = maker.entry_point if isinstance(maker, EnvSpec) else maker
    # Release 0.4 had Gymnasium's time limit in place of the default one, and recorded its code.
    kinds = [
        gym.wrappers.TimeLimit if type(each) is probe.DefaultLimit else type(each)
        for each in layers(env.env)
    ]
    sources |= user_code.digests(list(wrappers), settings.branching)

    def build(arguments: Mapping[str, Any]) -> gym.Env:
        return _wrapped(_without_lookahead(_made(maker, arguments))[0], wrappers)

    rules = None
    if "lookahead" in for_maker:
        rules = rules_of(build, for_maker, of_branches)
    elif "lookahead" in for_lookahead and takes_lookahead(maker):
        check_default_lookahead(build, for_maker, of_branches, lookahead)
    return FoundRecipe(recipe, code, parts=tuple(kinds), sources=sources, rules=rules)


def _made(maker: Maker, arguments: Mapping[str, Any]) -> Any:
    return gym.make(maker, **arguments) if isinstance(maker, EnvSpec) else maker(**arguments)


def _without_lookahead(env: gym.Env) -> tuple[gym.Env, dict[str, Any]]:
    """The environment inside any `AddLookahead`, and that wrapper's settings."""
    inner = env
    while isinstance(inner, OrderEnforcing | PassiveEnvChecker):  # which `gym.make` puts outside
        inner = inner.env
    if isinstance(inner, AddLookahead):
        return inner.env, settings_of(inner).arguments()
    if any(isinstance(each, AddLookahead) for each in layers(env)):
        raise ValueError(
            f"{type(inner).__name__} is outside AddLookahead, which a study and `show` must put "
            "outermost; move it inside, or leave it out"
        )
    return env, {}


def _wrapped(env: gym.Env, wrappers: Sequence[Wrapper]) -> gym.Env:
    for wrapper in wrappers:
        env = wrapper(env)
    return env


def _limited(env: gym.Env, episode_length: int | None, most_steps: int | None) -> gym.Env:
    if episode_length is not None:
        return time_limited(env, episode_length)
    return probe.DefaultLimit(env, most_steps) if most_steps else env


def _may_give_a_table(maker: Maker, arguments: Mapping[str, Any]) -> bool:
    """Whether a maker that has failed without the lookahead's settings may be a tabular one."""
    if isinstance(maker, EnvSpec):
        try:
            return isinstance(_made(maker, arguments).unwrapped, SingleEnv)
        except TypeError:
            return False
    return not (isinstance(maker, type) and issubclass(maker, gym.Env))
