"""The window follows a change to the real environment."""

import collections
import copy
import itertools
import sys
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from lookahead_gym.wrappers import AddLookahead
from tests.support.changes import (
    CLONES,
    Restocked,
    each_spare,
    each_way,
    kiosk,
    toll_in,
)
from tests.support.simulators import (
    Drawn,
    Kiosk,
    played_paths,
    rewards_of,
    shown_paths,
)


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


COUNT = pytest.param(
    lambda: itertools.count(1),
    marks=pytest.mark.xfail(
        sys.version_info >= (3, 14), reason="it cannot be copied", raises=ValueError, strict=True
    ),
)


@each_spare
@pytest.mark.parametrize("pool", [COUNT, lambda: iter([*range(1, 3000)])])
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


@each_spare
def test_a_spare_follows_a_masked_array_s_mask(branching):
    inner = Drawn(lambda env, _: env.prices.max(), prices=np.ma.array([0.0, -1.0], mask=[1, 0]))
    env = AddLookahead(inner, 1, "rolling", branching=branching)
    env.reset(seed=0)
    inner.prices.mask[0] = False
    assert toll_in(env.refresh()) == 0


def with_a_process():
    def machine(env, rates):
        for job in env.jobs:
            env.paid = rates["hourly"] * job
            yield

    def start(env, _):
        env.jobs = [1, 2, 3, 4]
        env.process = machine(env, env.rates)

    def run(env, action):
        next(env.process, None)
        return action * env.paid

    inner = Drawn(run, start, rates={"hourly": 10})
    return AddLookahead(inner, 1, "rolling", branching="replay")


@pytest.mark.parametrize(("name", "value"), [("rates", {"hourly": 0}), ("jobs", [])])
def test_under_replay_a_running_process_keeps_the_object_that_an_assignment_replaces(name, value):
    env = with_a_process()
    rewards_of(env, [0])
    env.set_wrapper_attr(name, value)
    assert toll_in(env.refresh()) == env.step(1)[1] == 20


def test_under_replay_a_change_that_cannot_reach_a_running_process_is_refused():
    env = with_a_process()
    rewards_of(env, [0])
    env.unwrapped.jobs.insert(1, 9)
    with pytest.raises(ValueError, match=r"machine is running and holds what was changed"):
        env.refresh()
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    assert toll_in(env.reset()[0]) == 10


@pytest.mark.parametrize("name", ["forecast_error", "lookahead", "masks"])
def test_an_argument_that_cannot_take_effect_cannot_be_set(name):
    with pytest.raises(ValueError, match=f"{name} is fixed"):
        kiosk("copy", "batched").set_wrapper_attr(name, 1)


def test_refresh_needs_an_episode():
    with pytest.raises(gym.error.ResetNeeded, match="before refresh"):
        kiosk("copy").refresh()
