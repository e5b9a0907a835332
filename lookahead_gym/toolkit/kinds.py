"""The kinds of environment, and telling them apart. A new kind is one more row of `KINDS`."""

import functools
import operator
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn

import gymnasium as gym
from gymnasium import spaces
from gymnasium.vector import VectorEnv

from lookahead_gym.model import layout as tables
from lookahead_gym.model.encoding import Features, FlatWindows
from lookahead_gym.model.env_layout import MAPPINGS, Encoder, EnvLayout, Observation, spaces_of
from lookahead_gym.model.exogenous import layout as previews
from lookahead_gym.model.exogenous.encoding import PreviewFeatures
from lookahead_gym.simulators import layout as trees
from lookahead_gym.simulators import lazy_layout
from lookahead_gym.simulators.encoding import TreeFeatures, TreeWindows
from lookahead_gym.toolkit.branching.base import Branches
from lookahead_gym.toolkit.branching.futures import future_branches
from lookahead_gym.toolkit.branching.previews import preview_brancher
from lookahead_gym.toolkit.branching.tables import table_branches
from lookahead_gym.toolkit.branching.trees import tree_branches

Brancher = Callable[[Observation], Branches]


class EnvKind(NamedTuple):
    """One kind of environment.

    Attributes:
        layout: Its layout's class.
        keys: The keys that its observations always have.
        features: Makes, from such a layout, the encoder for a plain neural network.
        windows: The same for a policy that plans through the window.
        brancher: Makes, from an environment and its layout, the function from an observation to
            the branch of the present.
        offers: What an agent for this kind relies on, in the words of a refusal.
        advice: What to use on this kind, in place of an agent that was refused.
    """

    layout: type[EnvLayout]
    keys: frozenset[str]
    features: Callable[..., Encoder]
    windows: Callable[..., Encoder]
    brancher: Callable[..., Brancher]
    offers: str
    advice: str


def _no_encoder(layout: EnvLayout) -> NoReturn:
    raise ValueError(lazy_layout.NO_NUMBERS)


def _no_windows(layout: EnvLayout) -> NoReturn:
    raise ValueError(
        "windows=True is for PathPolicy and TreePPO, which cannot play an ExogenousMDP; leave it "
        'out, or give the environment itself to "MultiInputPolicy"'
    )


def _by_layout(branches_of: Callable[..., Branches]) -> Callable[..., Brancher]:
    """For a kind whose observations hold all that its branches need."""
    return lambda _, layout: functools.partial(branches_of, layout)


KINDS = {
    "table": EnvKind(
        layout=tables.Layout,
        keys=frozenset(tables.KEYS),
        features=Features,
        windows=FlatWindows,
        brancher=_by_layout(table_branches),
        offers="numbered states",
        advice="on a tabular problem, use MPC, or use PathPolicy, which in a study is path-ppo",
    ),
    "tree": EnvKind(
        layout=trees.TreeLayout,
        keys=frozenset(trees.KEYS),
        features=TreeFeatures,
        windows=TreeWindows,
        brancher=_by_layout(tree_branches),
        offers="the tree of an AddLookahead environment",
        advice=(
            "on an AddLookahead environment, use TreeSearch or TreePPO, or make a table with "
            "System.mdp"
        ),
    ),
    "lazy": EnvKind(
        layout=lazy_layout.LazyLayout,
        keys=frozenset(lazy_layout.KEYS),
        features=_no_encoder,
        windows=_no_encoder,
        brancher=_by_layout(future_branches),
        offers="a lazy window",
        advice=(
            "on a lazy window, use BeamSearch or SamplingMPC, which in a study are beam-search and "
            'sampling-mpc. With Discrete actions and A^ℓ at most 20,000, window="tree" gives a tree'
        ),
    ),
    "exogenous": EnvKind(
        layout=previews.ExogenousLayout,
        keys=frozenset(previews.KEYS),
        features=PreviewFeatures,
        windows=_no_windows,
        brancher=preview_brancher,
        offers="an ExogenousMDP",
        advice=(
            "on an ExogenousMDP, use BeamSearch, SamplingMPC, Heuristic or SB3Agent, which in a "
            "study are beam-search, sampling-mpc, heuristic and ppo"
        ),
    ),
}


class _EnvReading(NamedTuple):
    """What `branches` has read of an environment, while it had these spaces."""

    spaces: tuple[object, object]
    kind: EnvKind
    brancher: Brancher


# Reading a layout takes as long as a small search.
_READINGS = weakref.WeakKeyDictionary[object, _EnvReading]()


def read_layout(env: gym.Env | VectorEnv) -> EnvLayout:
    """Read the sizes and settings of any lookahead environment from its spaces.

    Args:
        env: A ``Lookahead/...`` or `wrappers.AddLookahead` environment, single or vector. It may
            have wrappers that keep its spaces.

    Returns:
        Its layout, which for a tabular problem is a `Layout`. Every layout has these attributes:

        - ``kind``: ``"table"``, ``"exogenous"``, or for an `AddLookahead` environment ``"tree"`` or
          ``"lazy"``.
        - ``lookahead``: the largest number of steps ℓ that a window shows.
        - ``protocol``: ``"batched"`` or ``"rolling"``.
        - ``n_actions``: the number of actions A without requests, or None unless ``Discrete``.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym import toolkit
        >>> from lookahead_gym.wrappers import AddLookahead
        >>> layout = toolkit.read_layout(AddLookahead(gym.make("CartPole-v1"), lookahead=3))
        >>> layout.kind, layout.lookahead, layout.protocol, layout.n_actions
        ('tree', 3, 'batched', 2)
    """
    layout = layout_of_observations(env)
    _, actions = spaces_of(env)
    if layout.action_space() != actions:
        raise tables.other_actions(actions)
    return layout


def branches(env: gym.Env | VectorEnv, obs: Observation) -> Branches:
    """Start to step through an observation's window, of whatever kind it is.

    Args:
        env: A ``Lookahead/...`` environment with whole windows, or a `wrappers.AddLookahead` one.
            It is not stepped.
        obs: One of its observations, from any time. Of a vector environment's, take one copy's.

    Returns:
        One row, which is the present.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym import toolkit
        >>> from lookahead_gym.wrappers import AddLookahead
        >>> env = AddLookahead(gym.make("CliffWalking-v1"), 30, "rolling", window="lazy")
        >>> now = toolkit.branches(env, env.reset(seed=0)[0])
        >>> now.step([0, 1, 2, 3]).rewards.tolist()  # the cliff is to the right
        [-1.0, -100.0, -1.0, -1.0]
        >>> rewards, ends = now.rollout([[0] + 11 * [1] + [2]])  # round it, to the goal
        >>> float(rewards.sum()), bool(ends.terminated[0]), ends.remaining
        (-13.0, True, 17)
    """
    _, kind, brancher = _reading_of(env)
    if not isinstance(obs, MAPPINGS) or not obs.keys() >= kind.keys:
        found = ", ".join(map(str, obs)) if isinstance(obs, Mapping) else type(obs).__name__
        raise ValueError(
            f"this environment's observations are dicts of {', '.join(sorted(kind.keys))}, and "
            f"not of {found}"
        )
    if kind.layout.is_of_copies(obs):
        raise ValueError(
            "branches takes the observation of one environment; of a vector environment's, pass "
            "each item of gymnasium.vector.utils.iterate(envs.observation_space, obs)"
        )
    return brancher(obs)


def _reading_of(env: gym.Env | VectorEnv) -> _EnvReading:
    present = spaces_of(env)
    try:
        reading = _READINGS[env]
        if reading.spaces[0] is present[0] and reading.spaces[1] is present[1]:
            return reading
    except (KeyError, TypeError):  # some environments cannot be hashed
        pass
    layout = read_layout(env)
    kind = KINDS[layout.kind]
    reading = _EnvReading(present, kind, kind.brancher(env, layout))
    with suppress(TypeError):
        _READINGS[env] = reading
    return reading


def layout_of_observations(env: gym.Env | VectorEnv) -> EnvLayout:
    """As `read_layout`, for an encoder, which does not mind a wrapper on a tree's actions."""
    observations, actions = spaces_of(env)
    if isinstance(observations, spaces.Dict) and (kind := _kind_with(observations.spaces)):
        return kind.layout.from_spaces(observations, actions)
    raise tables.other_observations(env)


def has_layout(env: gym.Env | VectorEnv) -> bool:
    """Whether an environment has the observations of one of the kinds."""
    observations, _ = spaces_of(env)
    return isinstance(observations, spaces.Dict) and _kind_with(observations.spaces) is not None


def saved_layout(saved: Mapping[str, Any]) -> EnvLayout:
    """The layout that a saved agent was made for. Its keys tell the kind."""
    if "inputs" in saved:
        return previews.ExogenousLayout.from_saved(saved)
    if "inner" not in saved:
        return tables.Layout.from_saved(saved)
    return KINDS["lazy" if "actions" in saved else "tree"].layout.from_saved(saved)


def encoder_for(layout: EnvLayout, windows: bool) -> Encoder:
    kind = KINDS[layout.kind]
    return kind.windows(layout) if windows else kind.features(layout)


def is_of_copies(obs: Observation) -> bool:
    """Whether an observation of any kind is a vector environment's."""
    kind = _kind_with(obs) if isinstance(obs, Mapping) else None
    if kind is None:
        return tables.is_batch(obs)  # which names what is missing
    return kind.layout.is_of_copies(obs)


def one_copy(obs: Observation, i: int) -> Observation:
    """Copy i of a vector environment's observation, in which the futures are a tuple."""
    arrays = {key: part for key, part in obs.items() if key != "future"}
    found = trees.mapped(operator.itemgetter(i), arrays)
    if "future" in obs:
        found["future"] = obs["future"][i]
    return found


def _kind_with(parts: Mapping[str, object]) -> EnvKind | None:
    """The kind whose observations have these parts."""
    for kind in KINDS.values():
        if kind.keys <= parts.keys():
            return kind
    return None
