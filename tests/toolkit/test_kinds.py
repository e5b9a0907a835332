"""One way to read the layout of every kind of environment."""

import gymnasium as gym
import pytest

from lookahead_gym import toolkit
from lookahead_gym.agents import TreeSearch
from lookahead_gym.model.env_layout import EnvLayout
from lookahead_gym.toolkit.kinds import KINDS, is_of_copies, saved_layout
from lookahead_gym.wrappers import AddLookahead, DiscreteAction, FeatureObservation
from tests.support.playing import make

# Each has four actions.
MAKERS = {
    "table": lambda protocol: make("FrozenLake", lookahead=2, protocol=protocol),
    "exogenous": lambda protocol: make("Caching", slots=4, lookahead=2, protocol=protocol),
    "tree": lambda protocol: AddLookahead(gym.make("FrozenLake-v1"), 2, protocol),
    "lazy": lambda protocol: AddLookahead(gym.make("FrozenLake-v1"), 2, protocol, window="lazy"),
}


@pytest.mark.parametrize("protocol", ["batched", "rolling"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_has_a_layout_single_wrapped_or_vector(kind, protocol):
    env = MAKERS[kind](protocol)
    envs = gym.vector.SyncVectorEnv([lambda: MAKERS[kind](protocol)] * 3)
    for each in (env, gym.wrappers.RecordEpisodeStatistics(env), envs):
        layout = toolkit.read_layout(each)
        assert isinstance(layout, EnvLayout)
        read = layout.kind, layout.lookahead, layout.protocol, layout.n_actions
        assert read == (kind, 2, protocol, 4)
    assert layout.observation_space() == env.observation_space
    assert saved_layout(layout.to_saved()[1]).differences(layout) == []
    assert [is_of_copies(each.reset(seed=0)[0]) for each in (env, envs)] == [False, True]


@pytest.mark.parametrize("kind", KINDS)
def test_changed_spaces_are_refused_and_not_misread(kind):
    with pytest.raises(ValueError, match="wrapper that changes them"):
        toolkit.read_layout(DiscreteAction(MAKERS[kind]("batched")))
    with pytest.raises(ValueError, match="wrapper that changes them"):
        DiscreteAction(DiscreteAction(MAKERS[kind]("batched")))
    with pytest.raises(ValueError, match="no numbers" if kind == "lazy" else "spaces unwrapped"):
        toolkit.read_layout(FeatureObservation(MAKERS[kind]("batched")))


def test_an_environment_without_lookahead_is_refused_with_advice():
    with pytest.raises(ValueError, match="AddLookahead"):
        toolkit.read_layout(gym.make("CartPole-v1"))


def test_flat_actions_on_a_tree_can_be_encoded_but_are_not_searched_as_if_rolling():
    flat = DiscreteAction(MAKERS["tree"]("batched"))
    encoded = FeatureObservation(flat)
    assert encoded.reset(seed=0)[0] in encoded.observation_space
    with pytest.raises(ValueError, match="wrapper that changes them"):
        TreeSearch(flat)
