"""The window follows the real environment, and a copy of the wrapper plays on."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
import scipy.stats
from gymnasium.utils.env_checker import data_equivalence

from lookahead_gym.wrappers import AddLookahead
from tests.support.simulators import (
    BRANCHINGS,
    Drawn,
    Kiosk,
    most_memory_of,
    played_paths,
    rewards_of,
    shown_paths,
)

CLONES = {"deepcopy": copy.deepcopy, "pickle": lambda env: pickle.loads(pickle.dumps(env))}
each_way = pytest.mark.parametrize("branching", BRANCHINGS.values(), ids=BRANCHINGS)


def kiosk(branching, protocol="rolling"):
    return AddLookahead(Kiosk(), 2, protocol, branching=branching, streams=())


class Restocked(Kiosk):
    """What a kiosk does if it is given 9 items after its first step."""

    def reset(self, **arguments):
        self.is_new = True
        return super().reset(**arguments)

    def step(self, action):
        result = super().step(action)
        if self.is_new:
            self.shelves[0] = 9
        self.is_new = False
        return result


@each_way
@pytest.mark.parametrize("how", ["set_wrapper_attr", "assignment"])
def test_a_changed_attribute_shows_in_the_next_window_and_the_next_episode(branching, how):
    env = kiosk(branching)
    env.reset(seed=0)
    if how == "assignment":
        env.unwrapped.price = 7.0
    else:
        env.set_wrapper_attr("price", 7.0)
    assert shown_paths(env.step(1)[0]) == played_paths(lambda: Kiosk(7.0), 0, [1], 2)
    assert shown_paths(env.reset(seed=1)[0]) == played_paths(lambda: Kiosk(7.0), 1, [], 2)


@each_way
def test_refresh_shows_a_change_inside_an_array(branching):
    env = kiosk(branching)
    rewards_of(env, [1])
    env.unwrapped.shelves[0] = 9
    assert shown_paths(env.refresh()) == played_paths(Restocked, 0, [1], 2)
    assert shown_paths(env.step(0)[0]) == played_paths(Restocked, 0, [1, 0], 2)


@each_way
def test_a_request_starts_from_the_present_state_with_no_refresh(branching):
    env = kiosk(branching, "batched")
    rewards_of(env, [(0, 1), (1, 0)])
    env.unwrapped.shelves[0] = 9
    assert shown_paths(env.step((0, 2))[0]) == played_paths(Restocked, 0, [1], 2)


@each_way
def test_a_change_that_a_rolling_window_was_not_told_of_is_refused_at_the_next_step(branching):
    env = kiosk(branching)
    rewards_of(env, [1])
    env.unwrapped.shelves[0] = 9
    with pytest.raises(ValueError, match=r"call refresh\(\)"):
        env.step(0)


def test_refresh_needs_an_episode():
    with pytest.raises(gym.error.ResetNeeded, match="before refresh"):
        kiosk("copy").refresh()


@each_way
@pytest.mark.parametrize("clone", CLONES.values(), ids=CLONES)
@pytest.mark.parametrize(("protocol", "action"), [("rolling", 0), ("batched", (0, 2))])
def test_a_copy_of_the_wrapper_plays_on_by_itself(branching, clone, protocol, action):
    def rest(env):
        return [env.step(action), env.step(action), env.step(action), env.reset(), env.step(action)]

    env = AddLookahead(Kiosk(), 2, protocol, branching=branching)
    rewards_of(env, [action] * 2)
    assert data_equivalence(rest(clone(env)), rest(env), exact=True)


def counted(env, _):
    return env.steps + env.noise.rvs()


class Rebuilt(Drawn, gym.utils.EzPickle):
    """Its own pickle would start it afresh."""

    def __init__(self):
        gym.utils.EzPickle.__init__(self)
        super().__init__(counted, noise=scipy.stats.uniform())


@pytest.mark.parametrize("clone", CLONES.values(), ids=CLONES)
def test_a_copy_keeps_the_state_of_an_ezpickle_environment_with_a_scipy_distribution(clone):
    env = AddLookahead(Rebuilt(), 1, "rolling")
    rewards_of(env, [0] * 3)
    paid = clone(env).step(0)[1]
    assert 4 < paid < 5
    assert paid == env.step(0)[1]


def price_now(env, _):
    return env.prices[env.steps]


@pytest.mark.parametrize("clone", CLONES.values(), ids=CLONES)
def test_a_copy_of_the_wrapper_still_shares_its_tables_with_its_branches(clone):
    env = AddLookahead(Drawn(price_now, prices=np.arange(500_000.0)), 2, "rolling")
    rewards_of(env, [0])
    other = clone(env)
    other.step(0)
    paid, memory = most_memory_of(other, 0, 2)
    assert paid == [3, 4]
    assert memory < 400_000


def test_copies_of_a_wrapper_that_was_never_seeded_play_different_episodes():
    env = AddLookahead(Drawn(lambda env, _: env.np_random.random()), 1, "rolling")
    assert len({rewards_of(copy.deepcopy(env), [0], None)[0] for _ in range(3)}) == 3
