"""The recipe of any Gymnasium id or function, which gets its lookahead from `AddLookahead`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, cast

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker

from envs_registry import SIMULATOR_ENTRY_POINT
from lookahead_gym._discovery import catalog
from lookahead_gym.bench.playing.recipe import FoundRecipe, Wrapper
from lookahead_gym.envs.single import LookaheadEnv
from lookahead_gym.model.env_layout import Action, Observation, is_request
from lookahead_gym.simulators.factory import fingerprint, time_limited
from lookahead_gym.simulators.layout import TreeLayout
from lookahead_gym.simulators.recorders import layers
from lookahead_gym.simulators.wrapper import AddLookahead
from lookahead_gym.toolkit import read_layout, tree_values
from lookahead_gym.toolkit.traits import Needs

Maker = EnvSpec | Callable[..., Any]
_OF_ADD_LOOKAHEAD = "lookahead", "protocol", "lookahead_cost"


@dataclass(frozen=True)
class SimulatorRecipe:
    """A `Recipe` with no model.

    Attributes:
        maker: An id's spec, or a function that returns the environment.
        arguments: The arguments for `maker`.
        wrappers: Wrappers to put between it and `AddLookahead`, innermost first.
        episode_length: A time limit to add, if one was given.
        fingerprint: What tells versions of a built-in problem apart. A user's is known by its code.
    """

    default_agent: ClassVar[str] = "tree-search"
    model: ClassVar[None] = None
    baseline: ClassVar[str] = ""
    days: ClassVar[tuple[str, ...]] = ()

    maker: Maker
    arguments: Mapping[str, Any]
    wrappers: Sequence[Wrapper]
    episode_length: int | None
    layout: TreeLayout
    lookahead_cost: float
    fingerprint: str | None

    def for_agent(self, needs: Needs, protocol: str) -> Self:
        return replace(self, layout=replace(self.layout, protocol=protocol))

    def make(self, **more_arguments: object) -> AddLookahead:
        env, _ = _without_lookahead(_made(self.maker, {**self.arguments, **more_arguments}))
        env = _wrapped(env, self.wrappers, self.episode_length)
        return AddLookahead(env, self.layout.lookahead, self.layout.protocol, self.lookahead_cost)

    def make_to_show(self, is_drawn: bool, most_steps: int | None) -> gym.Env:
        env = self.make()
        if not is_drawn or env.render_mode == "rgb_array":
            return env
        try:
            return self.make(render_mode="rgb_array")
        except TypeError as error:
            raise ValueError(
                f'--out needs an environment that takes render_mode="rgb_array": {error}'
            ) from None

    def caption(self, obs: Observation, action: Action, reward: float, after: Observation) -> str:
        if is_request(obs["remaining"], after["remaining"]):
            return f"request {after['remaining']}, reward {reward:g}"
        line = f"action {np.ravel(action)[0]}, reward {reward:g}"
        if not obs["remaining"]:
            return f"{line}; nothing was visible"
        paid = ", ".join(f"{value:g}" for value in tree_values(obs))
        return f"{line}; each action's best path paid {paid}"

    def settings(self) -> dict[str, Any]:
        return {"lookahead_cost": self.lookahead_cost, "problem": self.fingerprint, "replay": None}

    def details(self) -> dict[str, Any]:
        return {}

    def remaining(self, unwrapped: gym.Env, obs: Observation) -> int:
        return obs["remaining"]  # the user's wrappers are inside

    def day(self, unwrapped: gym.Env) -> int:
        return 0


def find_simulator(
    family: str | Callable[..., object], arguments: Mapping[str, Any], wrappers: Sequence[Wrapper]
) -> FoundRecipe | None:
    """The recipe of an id, a function or its name, or None if that gives a tabular problem."""
    maker: Maker
    is_built_in = False
    if isinstance(family, str) and family in gym.registry:
        spec = gym.spec(family)
        if family in catalog.table_ids():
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
    for_maker = dict(arguments)
    episode_length = for_maker.pop("episode_length", None)
    settings = {name: for_maker.pop(name) for name in _OF_ADD_LOOKAHEAD if name in for_maker}
    try:
        made = _made(maker, for_maker)
    except Exception:
        if not is_built_in and _may_give_a_table(maker, arguments):
            return None  # which may need more arguments, or fewer. If it fails again, it says why
        raise
    if not isinstance(made, gym.Env) or isinstance(made.unwrapped, LookaheadEnv):
        return None

    made, defaults = _without_lookahead(made)
    env = AddLookahead(_wrapped(made, wrappers, episode_length), **defaults | settings)
    recipe = SimulatorRecipe(
        maker=maker,
        arguments=for_maker,
        wrappers=wrappers,
        episode_length=episode_length,
        layout=cast(TreeLayout, read_layout(env)),
        lookahead_cost=env.lookahead_cost,
        fingerprint=fingerprint(_made(maker, for_maker)) if is_built_in else None,
    )
    code = maker.entry_point if isinstance(maker, EnvSpec) else maker
    return FoundRecipe(recipe, code, parts=tuple(map(type, layers(env.env))))


def _made(maker: Maker, arguments: Mapping[str, Any]) -> Any:
    return gym.make(maker, **arguments) if isinstance(maker, EnvSpec) else maker(**arguments)


def _without_lookahead(env: gym.Env) -> tuple[gym.Env, dict[str, Any]]:
    """The environment inside any `AddLookahead`, and that wrapper's settings."""
    inner = env
    while isinstance(inner, OrderEnforcing | PassiveEnvChecker):  # which `gym.make` puts outside
        inner = inner.env
    if not isinstance(inner, AddLookahead):
        return env, {}
    return inner.env, {name: getattr(inner, name) for name in _OF_ADD_LOOKAHEAD}


def _wrapped(env: gym.Env, wrappers: Sequence[Wrapper], episode_length: int | None) -> gym.Env:
    for wrapper in wrappers:
        env = wrapper(env)
    return time_limited(env, episode_length)


def _may_give_a_table(maker: Maker, arguments: Mapping[str, Any]) -> bool:
    """Whether a maker that has failed without the lookahead's settings may be a tabular one."""
    if isinstance(maker, EnvSpec):
        try:
            return isinstance(_made(maker, arguments).unwrapped, LookaheadEnv)
        except TypeError:
            return False
    return not (isinstance(maker, type) and issubclass(maker, gym.Env))
