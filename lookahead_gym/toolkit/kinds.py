"""The kinds of environment, and telling them apart. A new kind is one more row of `KINDS`."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium import spaces
from gymnasium.vector import VectorEnv

from lookahead_gym.model import layout as tables
from lookahead_gym.model.encoding import Features, FlatWindows
from lookahead_gym.model.env_layout import Encoder, EnvLayout, Observation, spaces_of
from lookahead_gym.simulators import layout as trees
from lookahead_gym.simulators.encoding import TreeFeatures, TreeWindows


class EnvKind(NamedTuple):
    """One kind of environment.

    Attributes:
        layout: Its layout's class.
        keys: The keys that its observations always have.
        features: Makes, from such a layout, the encoder for a plain neural network.
        windows: The same for a policy that plans through the window.
        offers: What an agent for this kind relies on, in the words of a refusal.
        advice: What to use on this kind, in place of an agent that was refused.
    """

    layout: type[EnvLayout]
    keys: frozenset[str]
    features: Callable[..., Encoder]
    windows: Callable[..., Encoder]
    offers: str
    advice: str


KINDS = {
    "table": EnvKind(
        layout=tables.Layout,
        keys=frozenset(tables.KEYS),
        features=Features,
        windows=FlatWindows,
        offers="numbered states",
        advice="on a tabular problem, use MPC, or use PathPolicy, which in a study is path-ppo",
    ),
    "tree": EnvKind(
        layout=trees.TreeLayout,
        keys=frozenset(trees.KEYS),
        features=TreeFeatures,
        windows=TreeWindows,
        offers="the tree of an AddLookahead environment",
        advice=(
            "on an AddLookahead environment, use TreeSearch or TreePPO, or make a table with "
            "System.mdp"
        ),
    ),
}


def read_layout(env: gym.Env | VectorEnv) -> EnvLayout:
    """Read the sizes and settings of any lookahead environment from its spaces.

    Args:
        env: A ``Lookahead/...`` or `wrappers.AddLookahead` environment, single or vector. It may
            have wrappers that keep its spaces.

    Returns:
        Its layout, which for a tabular problem is a `Layout`. Every layout has these attributes:

        - ``kind``: ``"table"``, or ``"tree"`` for an `AddLookahead` environment.
        - ``lookahead``: the largest number of steps ℓ that a window shows.
        - ``protocol``: ``"batched"`` or ``"rolling"``.
        - ``n_actions``: the number of actions A, not counting requests.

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
    """The layout that a saved agent was made for. Up to version 3, the file names no kind."""
    return KINDS["tree" if "inner" in saved else "table"].layout.from_saved(saved)


def encoder_for(layout: EnvLayout, windows: bool) -> Encoder:
    kind = KINDS[layout.kind]
    return kind.windows(layout) if windows else kind.features(layout)


def is_of_copies(obs: Observation) -> bool:
    """Whether an observation of any kind is a vector environment's."""
    kind = _kind_with(obs) if isinstance(obs, Mapping) else None
    if kind is None:
        return tables.is_batch(obs)  # which names what is missing
    return kind.layout.is_of_copies(obs)


def _kind_with(parts: Mapping[str, object]) -> EnvKind | None:
    """The kind whose observations have these parts."""
    for kind in KINDS.values():
        if kind.keys <= parts.keys():
            return kind
    return None
