"""The window follows the real environment, and a copy of the wrapper plays on."""

import collections
import copy
import itertools
import pickle
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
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


def tensor():
    return pytest.importorskip("torch").ones(2)


def with_two_names():
    tolls = {(0, 1): 1.0}
    return SimpleNamespace(all=[tolls, 0], first=tolls)


# Each holds a toll of 1: what makes it, the container that the toll is in, and its key there.
HOLDERS = {
    "a defaultdict": (lambda: collections.defaultdict(float, a=1.0), lambda it: it, "a"),
    "a namespace": (lambda: SimpleNamespace(a=1.0), vars, "a"),
    "two names": (with_two_names, lambda it: it.all[0], (0, 1)),
    "a tuple": (lambda: (0, [SimpleNamespace(), 1.0]), lambda it: it[1], 1),
    "a frame": (lambda: pd.DataFrame({"a": [1.0]}), lambda it: it.iloc, (0, 0)),
    "a tensor": (tensor, lambda it: it, 0),
    "a large array": (lambda: np.ones(50_000), lambda it: it, 7),
    "a large list": (lambda: [1.0] * 50_000, lambda it: it, 7),
}


class Road(Drawn):
    def __init__(self, form):
        super().__init__(Road.toll, form=form, holder=HOLDERS[form][0]())

    def toll(self, action):
        _, inside, key = HOLDERS[self.form]
        return action * inside(self.holder)[key]

    def charge(self, toll):
        _, inside, key = HOLDERS[self.form]
        inside(self.holder)[key] = toll


def save_steps(env):
    return env.steps


def restore_steps(env, steps):
    env.steps = steps


each_spare = pytest.mark.parametrize("branching", ["replay", (save_steps, restore_steps)])


def toll_in(obs):
    return obs["rewards"][0, 0, 1]


@each_spare
@pytest.mark.parametrize("form", HOLDERS)
def test_a_spare_follows_a_change_in_place_at_a_reset_a_request_and_a_refresh(branching, form):
    road = Road(form)
    env = AddLookahead(road, 1, branching=branching)
    road.charge(2)
    env.reset(seed=0)
    assert toll_in(env.step((0, 1))[0]) == env.step((1, 0))[1] == 2
    road.charge(3)
    if "large" in form:
        env.refresh()
    assert toll_in(env.step((0, 1))[0]) == 3
    road.charge(4)
    assert toll_in(env.refresh()) == env.step((1, 0))[1] == 4
    for clone in CLONES.values():
        other = clone(env)
        assert toll_in(other.step((0, 1))[0]) == other.step((1, 0))[1] == 4
    for toll in (4, 5):
        road.charge(toll)
        env.reset()
        for each in (copy.deepcopy(env), env):
            assert toll_in(each.step((0, 1))[0]) == each.step((1, 0))[1] == toll


def test_under_replay_a_changed_list_still_shares_its_objects_and_starts_afresh_in_each_branch():
    def start(env, _):
        env.jobs = [SimpleNamespace(done=0)]
        env.current = env.jobs[0]

    def work(env, action):
        env.current.done += action
        return sum(job.done for job in env.jobs)

    env = AddLookahead(Drawn(work, start), 2, "rolling", branching="replay")
    rewards_of(env, [1])
    env.unwrapped.jobs.append(SimpleNamespace(done=10))
    assert env.refresh()["rewards"][1].tolist() == [[11, 12], [12, 13]]


@each_spare
@pytest.mark.parametrize("pool", [lambda: itertools.count(1), lambda: iter([*range(1, 3000)])])
def test_a_reset_may_take_the_next_scenario_from_a_pool(branching, pool):
    def start(env, _):
        env.toll = next(env.pool)

    inner = Drawn(lambda env, action: action * env.toll, start, pool=pool())
    env = AddLookahead(inner, 1, "rolling", branching=branching)
    for toll in (1, 2, 3):
        assert [toll_in(env.reset(seed=0)[0]), toll_in(env.step(0)[0])] == [toll, toll]


@each_spare
def test_a_spare_opens_no_window(branching):
    rendering = set()

    class Shown(Drawn):
        def step(self, action):
            if self.render_mode == "human":
                rendering.add(id(self))
            return super().step(action)

    inner = Shown(lambda *_: 0, render_mode="human")
    env = AddLookahead(inner, 1, "rolling", branching=branching)
    rewards_of(env, [0])
    env.refresh()
    assert rendering == {id(inner)}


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
