"""Problems with exogenous inputs as a user would write them, with no features and no heuristic.

In the inventory problems a step meets a period's demand, and its action is the next period's order.
So with the step's input shown, each is the published problem without lookahead.
"""

import numpy as np
from gymnasium.spaces import Box, Discrete

from lookahead_gym import ExogenousMDP, TabularMDP

Outcomes = tuple[np.ndarray, np.ndarray, np.ndarray]


def _unending(states: np.ndarray, rewards: np.ndarray) -> Outcomes:
    return states, rewards, np.zeros(len(states), bool)


class _Stock(ExogenousMDP):
    """The state is some quantities, which start at 0, and demand is Poisson."""

    input_space = Box(0, np.inf, (), np.float64)
    episode_length = 1000
    mean_demand = 5.0

    def __init__(self, quantities: int, orders: int) -> None:
        self.state_space: Box = Box(-np.inf, np.inf, (quantities,), np.float64)
        self.action_space = Discrete(orders)

    def initial_state(self, rng: np.random.Generator) -> np.ndarray:
        return np.zeros(self.state_space.shape)

    def draw_inputs(self, rng: np.random.Generator, steps: int) -> np.ndarray:
        return rng.poisson(self.mean_demand, steps)


class LostDemand(_Stock):
    """The stock, and the orders on their way. This lead time is Zipkin's plus one."""

    def __init__(self, lead_time: int = 5, penalty: float = 4) -> None:
        super().__init__(lead_time, 16)
        self.penalty = penalty

    def step(self, states: np.ndarray, actions: np.ndarray, inputs: np.ndarray) -> Outcomes:
        left = np.maximum(states[:, 0] - inputs, 0)
        lost = np.maximum(inputs - states[:, 0], 0)
        after = np.column_stack([states[:, 1:], actions])
        after[:, 0] += left
        return _unending(after, -left - self.penalty * lost)


class WaitingDemand(_Stock):
    """The stock less the backorders, in Zheng and Federgruen's problem."""

    mean_demand = 10.0

    def __init__(self) -> None:
        super().__init__(1, 61)

    def step(self, states: np.ndarray, actions: np.ndarray, inputs: np.ndarray) -> Outcomes:
        net = states[:, 0] - inputs
        costs = np.maximum(net, -9 * net) + 64 * (actions > 0)
        return _unending((net + actions)[:, None], -costs)


class TwoSuppliers(_Stock):
    """The net stock and three periods' regular orders. An action is 6 × express + regular."""

    def __init__(self) -> None:
        super().__init__(4, 36)

    def draw_inputs(self, rng: np.random.Generator, steps: int) -> np.ndarray:
        return rng.integers(5, size=steps)

    def step(self, states: np.ndarray, actions: np.ndarray, inputs: np.ndarray) -> Outcomes:
        express, regular = np.divmod(actions, 6)
        net = states[:, 0] - inputs
        after = np.column_stack([states[:, 1:], regular])
        after[:, 0] += net + express
        return _unending(after, -np.maximum(5 * net, -95 * net) - 20 * express)


class ShortLife(_Stock):
    """The units that expire in this period, those that expire in the next, and the order."""

    def __init__(self) -> None:
        super().__init__(3, 11)

    def step(self, states: np.ndarray, actions: np.ndarray, inputs: np.ndarray) -> Outcomes:
        old, fresh, ordered = states.T
        sold = np.minimum(old + fresh, inputs)
        left = fresh - np.maximum(sold - old, 0)
        return _unending(np.column_stack([left, ordered, actions]), sold - 0.5 * actions)


class PriceStorage(ExogenousMDP):
    """A battery of 4 MWh and 1 MW that loses 10% of what it sells, for a week of hourly prices."""

    state_space = Box(0, 4, (1,), np.float64)
    input_space = Box(-np.inf, np.inf, (), np.float64)
    action_space = Box(-1, 1, (1,), np.float64)
    episode_length = 168
    efficiency = 0.9

    def __init__(self, prices: np.ndarray) -> None:
        self.prices = prices

    def initial_state(self, rng: np.random.Generator) -> np.ndarray:
        return np.zeros(1)

    def draw_inputs(self, rng: np.random.Generator, steps: int) -> np.ndarray:
        start = 24 * rng.integers((len(self.prices) - steps) // 24 + 1)
        return self.prices[start : start + steps]

    def step(self, states: np.ndarray, actions: np.ndarray, inputs: np.ndarray) -> Outcomes:
        after = np.clip(states + actions, 0, 4)
        stored = (after - states)[:, 0]
        return _unending(after, -inputs * np.maximum(stored, self.efficiency * stored))


class SmallProblem(ExogenousMDP):
    """A problem with numbered states and independent numbered inputs, which is also a table."""

    state_space: Discrete
    action_space: Discrete
    input_space = Discrete(4)
    episode_length = 100
    probabilities: tuple[float, ...] = (0.25, 0.25, 0.25, 0.25)

    def initial_state(self, rng: np.random.Generator) -> int:
        return 0

    def draw_inputs(self, rng: np.random.Generator, steps: int) -> np.ndarray:
        return rng.choice(len(self.probabilities), steps, p=self.probabilities)

    def table(self) -> TabularMDP:
        shape = int(self.state_space.n), int(self.action_space.n), len(self.probabilities)
        states, rewards, _ = self.step(*np.indices(shape).reshape(3, -1))
        probabilities = np.broadcast_to(self.probabilities, shape)
        outcomes = states.reshape(shape), rewards.reshape(shape)
        return TabularMDP(probabilities, *outcomes, self.episode_length, groups="step")


class TollRoad(SmallProblem):
    """A loop: two stretches with nothing to choose, a toll, a fork, and the fork's two branches.

    The toll pays 1 if the action is the input's parity. A branch pays 2 if its own number is.
    """

    state_space = Discrete(6)
    action_space = Discrete(2)

    def step(self, states: np.ndarray, actions: np.ndarray, inputs: np.ndarray) -> Outcomes:
        after = np.select(
            [states < 2, states == 2, states == 3], [states + (inputs > 0), 3, 4 + actions]
        )
        at_toll = (states == 2) & (actions == inputs % 2)
        return _unending(after, at_toll + 2.0 * (states - 4 == inputs % 2))


class SmallShelf(SmallProblem):
    """A shelf of up to 8 units. An order arrives at once, and has a fixed cost."""

    state_space = Discrete(9)
    action_space = Discrete(7)
    probabilities = 0.4, 0.3, 0.2, 0.1

    def step(self, states: np.ndarray, actions: np.ndarray, inputs: np.ndarray) -> Outcomes:
        stock = np.minimum(states + actions, 8)
        left = np.maximum(stock - inputs, 0)
        return _unending(left, 3 * (stock - left) - 2 * (actions > 0) - 0.5 * actions - 0.3 * left)
