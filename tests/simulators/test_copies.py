"""A copy has all of an environment's state, however it is held, and shares its constant tables."""

import collections
import contextlib
import copy
import dataclasses
import enum
import functools
import heapq
import os
import threading
import tracemalloc
import weakref

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path as Outline

from lookahead_gym.wrappers import AddLookahead
from tests.support.changes import restore_steps, save_steps
from tests.support.simulators import (
    Drawn,
    branched_paths,
    most_memory_of,
    played_paths,
    rewards_of,
    shown_paths,
)


class Tile:
    def __init__(self, worth):
        self.worth = worth


GOLD, SAND = Tile(5), Tile(0)
Side = enum.Enum("Side", "LEFT RIGHT")


@dataclasses.dataclass(slots=True)
class Purse:
    coins: int = 0


@dataclasses.dataclass(frozen=True)
class Square:
    number: int


class OwnCopy(Drawn):
    def __deepcopy__(self, memo):
        new = memo[id(self)] = OwnCopy(self.draw)
        vars(new).update(copy.deepcopy(vars(self), memo))
        return new


class Rebuilt(Drawn, gym.utils.EzPickle):
    def __init__(self):
        gym.utils.EzPickle.__init__(self)
        super().__init__(lambda env, action: env.steps * action)


def late_change(env, action):
    if env.steps > 50:
        env.table[action] += 1
    return env.table[0] + 10 * env.table[1]


def late_write_to_a_frame(env, action):
    if env.steps > 50:
        env.frames["stock"].iloc[action, 0] += 1
    return env.frames["stock"].iloc[:2, 0] @ [1, 10]


def late_order(env, action):
    orders = env.items.loc[0, "orders"]
    if action and env.steps > 50:
        orders.append(env.steps)
    return len(orders)


class Cached(Drawn):
    def __init__(self):
        super().__init__(Cached.walk, is_open=False)
        self.distance = functools.cache(self.measure)

    def measure(self):
        return 1 if self.is_open else 9

    def walk(self, action):
        if self.steps > 50:
            self.is_open = bool(action)
            self.distance.cache_clear()
        return self.distance()


def late_event(env, action):
    return heapq.heappop(env.events) * action if env.steps > 50 else 0


def with_a_view():
    def through_a_view(env, action):
        env.row += action
        return env.grid.sum()

    grid = np.zeros((2, 2))
    return Drawn(through_a_view, grid=grid, row=grid[1])


def with_a_closure():
    total = 0

    def add(_, action):
        nonlocal total
        total += action
        return total

    return Drawn(add)


def with_constants():
    def dig(env, action):
        found = env.board[action] is GOLD and env.side is Side.LEFT
        env.board.reverse()
        return found

    return Drawn(dig, board=[SAND, GOLD], side=Side.LEFT)


def with_a_set(item=int):
    """A set's order depends on what it held before, and a plain copy forgets that."""

    def place_food(env, action):
        free = list(env.free)
        env.free ^= {free[action], item(8 * env.steps)}
        return hash(free[action]) % 1000

    free = set(map(item, range(0, 800, 8)))
    free -= set(map(item, range(0, 760, 8)))
    return Drawn(place_food, free=free)


def with_a_record():
    def work(env, action):
        env.current["done"] += action
        return env.jobs["done"] @ [1, 10, 100]

    jobs = np.zeros(3, [("done", float)])
    return Drawn(work, jobs=jobs, current=jobs[1])


def with_a_proxy():
    env = Drawn(lambda env, action: env.owner.steps * action)
    env.owner = weakref.proxy(env)
    return env


def with_a_chain():
    """It is longer than Python's recursion limit."""

    def walk(env, action):
        env.here.worth += action
        env.here = env.here.next
        return env.here.previous.worth

    tiles = [Tile(worth) for worth in range(1100)]
    for tile, following in zip(tiles, tiles[1:] + tiles[:1], strict=True):
        tile.next, following.previous = following, tile
    return Drawn(walk, here=tiles[0])


def with_a_lock():
    def pay(env, action):
        with env.lock:
            env.purse.coins += action
        return env.purse.coins

    return Drawn(pay, lock=threading.Lock(), purse=Purse())


def silenced(_, action):
    with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(nowhere):  # noqa: PTH123
        print(action)
    return action


MAKERS = {
    "an array": lambda: Drawn(late_change, table=np.zeros(100_000)),
    "a list": lambda: Drawn(late_change, table=[0] * 1000),
    "a dict": lambda: Drawn(late_change, table=dict.fromkeys(range(1000), 0)),
    "frames": lambda: Drawn(
        late_write_to_a_frame, frames={"stock": pd.DataFrame({"n": np.zeros(20_000)})}
    ),
    "a frame's cell": lambda: Drawn(late_order, items=pd.DataFrame({"orders": [[], []]})),
    "a cached method": Cached,
    "a heap": lambda: Drawn(late_event, events=list(range(1000))),
    "a deque": lambda: Drawn(
        lambda env, a: env.queue.append(a) or sum(env.queue), queue=collections.deque(maxlen=3)
    ),
    "an outline": lambda: Drawn(
        lambda env, a: env.field.contains_point((a * env.steps / 30, 0)),
        field=Outline.unit_circle(),
    ),
    "a view": with_a_view,
    "a closure": with_a_closure,
    "constants": with_constants,
    "a set": with_a_set,
    "a set of objects": lambda: with_a_set(Square),
    "a record": with_a_record,
    "a weak proxy": with_a_proxy,
    "a lock": with_a_lock,
    "its own __deepcopy__": lambda: OwnCopy(lambda env, a: env.np_random.random(1 + a)[-1]),
    "EzPickle": Rebuilt,
    "silenced output": lambda: Drawn(silenced),
}


@pytest.mark.parametrize(
    "make",
    [*MAKERS.values(), pytest.param(with_a_chain, marks=pytest.mark.slow)],
    ids=[*MAKERS, ""],
)
def test_branches_are_true_and_change_nothing_outside_themselves(make):
    actions = np.random.default_rng(0).integers(2, size=60).tolist()
    env = AddLookahead(make(), 2, "rolling", streams=())
    assert rewards_of(env, actions) == rewards_of(make(), actions)
    assert shown_paths(env.refresh()) == played_paths(make, 0, actions, 2)


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_a_future_stays_true_after_later_steps_and_a_reset(make):
    actions = np.random.default_rng(0).integers(2, size=60).tolist()
    env = AddLookahead(make(), 2, "rolling", window="lazy", streams=())
    seen = [env.reset(seed=0)[0], *(env.step(action)[0] for action in actions)]
    rewards_of(env, [1, 1, 1], seed=1)
    for steps in (60, 0, 49, 30):
        assert branched_paths(env, seen[steps]) == played_paths(make, 0, actions[:steps], 2)


def test_an_environment_with_its_own_deepcopy_gets_the_streams_of_any_other():
    def draw(env, action):
        return env.np_random.random(1 + action)[-1]

    own, plain = (AddLookahead(kind(draw), 2, "rolling") for kind in (OwnCopy, Drawn))
    assert rewards_of(own, [1, 1, 0, 1]) == rewards_of(plain, [1, 1, 0, 1])


PRICES = np.arange(500_000.0)
TABLES = {
    "an array": (lambda: PRICES.copy(), lambda table, t: table[t]),
    "a view": (lambda: PRICES.copy()[::2], lambda table, t: table[t] / 2),
    "a list": (PRICES.tolist, lambda table, t: table[t]),
    "a frame": (lambda: pd.DataFrame({"a": PRICES}), lambda table, t: table["a"].iloc[t]),
    "a dict of arrays": (lambda: {"a": PRICES.copy()}, lambda table, t: table["a"][t]),
    "a dict of series": (lambda: {"a": pd.Series(PRICES)}, lambda table, t: table["a"].iloc[t]),
}


@pytest.mark.parametrize("branching", ["copy", "replay", "saving"])
@pytest.mark.parametrize("form", TABLES)
@pytest.mark.parametrize("window", ["tree", "lazy"])
def test_no_step_copies_a_constant_table(window, form, branching):
    table, read = TABLES[form]
    if branching == "saving":
        branching = save_steps, restore_steps
    inner = Drawn(lambda env, _: read(env.table, env.steps), table=table())
    env = AddLookahead(inner, 1, window=window, branching=branching)
    rewards_of(env, [(0, 1)] * 2)
    paid, memory = most_memory_of(env, (0, 1), 4)
    assert paid == [0, 2, 0, 3]
    is_of_pandas = form in ("a frame", "a dict of series")
    if is_of_pandas and branching == "copy" and pd.__version__.startswith("2."):
        pytest.xfail("frames are shared only from pandas 3 on, which copies them when written")
    assert memory < PRICES.nbytes / 10


def test_save_and_restore_copy_no_log_at_a_step_or_at_a_reset():
    def logged(env, action):
        env.log.append({"action": action})
        return env.steps

    inner = Drawn(logged, log=[{"action": 0} for _ in range(20_000)])
    pair = save_steps, restore_steps
    env = AddLookahead(inner, 1, branching=pair)
    rewards_of(env, [(1, 1)] * 2)
    paid, memory = most_memory_of(env, (1, 1), 4)
    assert (paid, len(inner.log)) == ([0, 2, 0, 3], 20_003)
    assert memory < 100_000
    env.reset()
    tracemalloc.start()
    env.reset()
    assert tracemalloc.get_traced_memory()[1] < 100_000
    tracemalloc.stop()
