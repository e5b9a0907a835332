"""Plain environments for `AddLookahead`, and a brute force of what its tree must show."""

import itertools
import random
import tracemalloc

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from lookahead_gym import toolkit
from lookahead_gym.wrappers import AddLookahead


class Drawn(gym.Env):
    """Each step pays, and shows, what `draw` returns. `start` is called at each reset."""

    action_space = spaces.Discrete(2)
    observation_space = spaces.Box(-1e9, 1e9, (1,), float)

    def __init__(self, draw, start=None, **attributes):
        self.draw = draw
        self.start = start
        vars(self).update(attributes)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps = 0
        if self.start:
            self.start(self, seed)
        return np.zeros(1), {}

    def step(self, action):
        self.steps += 1
        value = float(self.draw(self, action))
        return np.array([value]), value, False, False, {}


class Kiosk(gym.Env):
    """Orders up to two items. Its actions decide how often its three generators are drawn from."""

    action_space = spaces.Discrete(3)
    observation_space = spaces.Box(0, 20, (2,), float)

    def __init__(self, price=3.0):
        self.price = price

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.supplier = np.random.RandomState(self.np_random.integers(2**31))
        self.thief = random.Random(int(self.np_random.integers(2**31)))
        self.shelves = np.array([2.0, 0.0])  # in stock, and on order
        return self.shelves.copy(), {}

    def step(self, action):
        self.shelves[0] = min(self.shelves.sum(), 20)
        self.shelves[1] = sum(self.supplier.rand() < 0.8 for _ in range(action))
        sold = min(self.shelves[0], self.np_random.poisson(1))
        self.shelves[0] -= sold
        is_robbed = self.shelves[0] > 2 and self.thief.random() < 0.1
        return self.shelves.copy(), self.price * sold - action, bool(is_robbed), False, {}


def save_kiosk(kiosk):
    return kiosk.shelves.copy()


def restore_kiosk(kiosk, shelves):
    kiosk.shelves = shelves.copy()


KIOSK_STREAMS = "np_random", "supplier", "thief"
BRANCHINGS = {"copy": "copy", "replay": "replay", "saving": (save_kiosk, restore_kiosk)}


class Storage(gym.Env):
    """Buys or sells one unit at each of some prices, which are drawn at reset."""

    action_space = spaces.Discrete(3, start=-1)

    def __init__(self, levels=5, length=24):
        self.levels = levels
        self.length = length
        self.observation_space = spaces.Discrete(levels)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.prices = self.np_random.lognormal(size=self.length)
        self.level = self.time = 0
        return 0, {}

    def step(self, action):
        before, self.level = self.level, min(max(self.level + action, 0), self.levels - 1)
        reward = self.prices[self.time] * (before - self.level)
        self.time += 1
        return self.level, reward, False, self.time == self.length, {}


class Tracker(gym.Env):
    """Pays for an action near a target that each step draws. It scales its action in place."""

    observation_space = spaces.Box(-1, 1, (2,), float)

    def __init__(self, bound=1.0):
        self.action_space = spaces.Box(-bound, bound, (2,), np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(2), {}

    def step(self, action):
        target = self.np_random.uniform(-1, 1, 2)
        action *= 2
        return target, -float(np.square(action - target).sum()), False, False, {}


def lazy(env, lookahead=3, protocol="rolling", **arguments):
    return AddLookahead(env, lookahead, protocol, window="lazy", **arguments)


def writing_to_a_grid(first_step):
    """From that step on it writes to 800 kB, which each branch then needs a copy of."""

    def write(env, action):
        if env.steps >= first_step:
            env.grid[env.steps] = action
        return 0

    return Drawn(write, grid=np.zeros(10**5))


def rewards_of(env, actions, seed=0):
    env.reset(seed=seed)
    return [env.step(action)[1] for action in actions]


def most_memory_of(env, action, steps):
    """The rewards of some steps, and the most bytes that they held at once."""
    tracemalloc.start()
    try:
        paid = [env.step(action)[1] for _ in range(steps)]
        return paid, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def shown_paths(obs):
    """By each visible sequence of actions, the reward, the flags and the observation at its end."""
    n_actions = obs["rewards"].shape[-1]
    paths = {}
    for b in range(obs["remaining"]):
        for number, path in enumerate(itertools.product(range(n_actions), repeat=b + 1)):
            entry = (b, *divmod(number, n_actions))
            keys = "rewards", "terminated", "truncated", "next_observations"
            paths[path] = tuple(obs[key][entry].tolist() for key in keys)
    return paths


def branched_paths(env, obs):
    """The same, through `toolkit.branches`."""
    level = toolkit.branches(env, obs)
    n_actions = toolkit.read_layout(env).n_actions
    paths = {}
    for length in range(1, level.remaining + 1):
        rows, actions = np.divmod(np.arange(n_actions**length), n_actions)
        level = level.step(actions, rows)
        parts = level.rewards, level.terminated, level.truncated, level.observations
        outcomes = zip(*(part.tolist() for part in parts), strict=True)
        paths |= zip(itertools.product(range(n_actions), repeat=length), outcomes, strict=True)
    return paths


def played_paths(make, seed, actions, depth):
    """The same, from playing `actions` and then each sequence on a new environment."""
    paths = {}
    for length in range(1, depth + 1):
        for path in itertools.product(range(make().action_space.n), repeat=length):
            env = make()
            env.reset(seed=seed)
            terminated = truncated = False
            for action in (*actions, *path):
                reward = 0
                if not (terminated or truncated):
                    obs, reward, terminated, truncated, _ = env.step(action)
            obs = obs["observation"] if isinstance(obs, dict) else obs
            paths[path] = reward, terminated, truncated, np.asarray(obs).tolist()
    return paths
