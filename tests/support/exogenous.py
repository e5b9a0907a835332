"""Problems with exogenous inputs, as a user would write them."""

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete

from lookahead_gym import ExogenousMDP


class Storage(ExogenousMDP):
    """Buy low and sell high. Each episode's prices have a level of their own."""

    state_space = Box(0, 10, (1,), np.float64)
    input_space = Box(0, np.inf, (), np.float64)
    action_space = Box(-1, 1, (1,), np.float64)
    episode_length = 12

    def initial_state(self, rng):
        return rng.uniform(0, 2, 1)

    def draw_inputs(self, rng, steps):
        return rng.uniform(1, 2) * rng.lognormal(size=steps)

    def step(self, states, actions, inputs):
        after = np.clip(states + actions, 0, 10)
        return after, -inputs * (after - states)[:, 0], np.zeros(len(states), bool)


class Shop(ExogenousMDP):
    """Order up to 2 units. A demand of 3 that finds the shelf empty closes the shop."""

    state_space = Discrete(4)
    input_space = Discrete(4)
    action_space = Discrete(3)
    demands = (0.3, 0.3, 0.2, 0.2)

    def __init__(self, price=4.0, episode_length=5):
        self.price = price
        self.episode_length = episode_length

    def initial_state(self, rng):
        return 0

    def draw_inputs(self, rng, steps):
        return rng.choice(4, steps, p=self.demands)

    def step(self, states, actions, inputs):
        stock = np.minimum(states + actions, 3)
        sold = np.minimum(stock, inputs)
        paid = self.price * sold - actions - 1.5 * (actions > 0) - 0.25 * (stock - sold)
        return stock - sold, paid, (stock == 0) & (inputs == 3)

    def action_masks(self, states, inputs):
        """There is no use in an order that the shelf cannot hold, and this hides the input too."""
        masks = states[:, None] + np.arange(3) <= 3
        masks[:, 0] &= (states > 0) | (inputs < 3)
        return masks

    def features(self, states):
        return np.stack([states, states == 0], axis=1)

    def heuristic_action(self, state, inputs):
        return min(max(sum(inputs[:2]) - state, 0), 2)


class Switches(ExogenousMDP):
    """Set two dials to the input. The state counts the steps."""

    state_space = Box(0, 100, (), np.int64)
    input_space = MultiDiscrete([2, 3], start=[1, -1])
    action_space = MultiDiscrete([2, 3], start=[1, -1])
    episode_length = 4

    def initial_state(self, rng):
        return 0

    def draw_inputs(self, rng, steps):
        return rng.integers([1, -1], [3, 2], (steps, 2))

    def step(self, states, actions, inputs):
        return states + 1, (actions == inputs).sum(axis=1), np.zeros(len(states), bool)


class Echo(Storage):
    """Its state is the last true input."""

    state_space = Box(0, np.inf, (), np.float64)
    action_space = Discrete(2)

    def initial_state(self, rng):
        return 0.0

    def step(self, states, actions, inputs):
        return inputs, inputs * actions, np.zeros(len(states), bool)


def custom(mdp, lookahead=3, protocol="rolling", **arguments):
    arguments |= {"mdp": mdp, "lookahead": lookahead, "protocol": protocol}
    return gym.make("Lookahead/Custom-v0", **arguments)


# Small enough that episodes end in both ways within a few steps.
SMALL = {
    "Tetris": {"width": 4, "height": 6, "episode_length": 5},
    "BoxPacking": {"size": (4, 3, 5), "largest": 2},
    "Caching": {"pages": 6, "slots": 3, "episode_length": 7},
    "LinearQuadratic": {"episode_length": 6},
}
USERS = {"Storage": Storage, "Shop": Shop, "Switches": Switches}
EVERY = [*SMALL, *USERS]


def arguments_of(name, **more):
    """The id and the keywords for `gym.make` or `gym.make_vec`."""
    if name in USERS:
        return {"id": "Lookahead/Custom-v0", "mdp": USERS[name]()} | more
    return {"id": f"Lookahead/{name}-v0"} | SMALL[name] | more


def small(name, **more):
    return gym.make(**arguments_of(name, **more))
