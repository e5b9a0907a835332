"""A deep copy or a pickle of `AddLookahead` plays on from where it was."""

import copy

import gymnasium as gym
import numpy as np
import pytest
import scipy.stats
from gymnasium.utils.env_checker import data_equivalence

from lookahead_gym.wrappers import AddLookahead
from tests.support.changes import CLONES, Restocked, each_spare, each_way, kiosk, toll_in
from tests.support.simulators import (
    Drawn,
    Kiosk,
    most_memory_of,
    played_paths,
    rewards_of,
    shown_paths,
)


@each_way
@pytest.mark.parametrize("clone", CLONES.values(), ids=CLONES)
def test_a_copy_has_the_state_that_was_assigned_earlier_in_its_episode(branching, clone):
    env = kiosk(branching)
    rewards_of(env, [1])
    env.unwrapped.shelves = np.array([9, env.unwrapped.shelves[1]])
    env.step(0)
    assert shown_paths(clone(env).refresh()) == played_paths(Restocked, 0, [1, 0], 2)


@each_spare
@pytest.mark.parametrize("clone", CLONES.values(), ids=CLONES)
def test_a_copy_has_the_shared_table_that_was_assigned_earlier_in_its_episode(branching, clone):
    inner = Drawn(price_now, prices=np.ones(99))
    env = AddLookahead(inner, 1, "rolling", branching=branching, shared=("prices",))
    rewards_of(env, [0])
    inner.prices = np.full(99, 5.0)
    env.step(0)
    assert toll_in(clone(env).refresh()) == 5


def test_a_copy_does_not_write_to_the_original_s_monitor_file(tmp_path):
    from stable_baselines3.common.monitor import Monitor

    monitor = Monitor(gym.wrappers.TimeLimit(Kiosk(), 1), str(tmp_path / "log"))
    env = AddLookahead(monitor, 1, "rolling")
    env.reset(seed=0)
    assert copy.deepcopy(env).step(0)[4]["episode"]["r"] == env.step(0)[1]
    env.close()
    assert len((tmp_path / "log.monitor.csv").read_text().splitlines()) == 2 + 1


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
