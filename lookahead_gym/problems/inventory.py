import math

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.outcomes import check_size


def inventory(
    capacity: int = 8,
    most_order: int = 5,
    mean_demand: float = 2.0,
    price: float = 4.0,
    unit_cost: float = 1.0,
    order_cost: float = 3.0,
    holding_cost: float = 0.5,
    horizon: float = 14,
) -> TabularMDP:
    """Stock a shop whose deliveries have a fixed cost and whose unmet demand is lost.

    - States: the units in stock each morning, from 0, the start, to `capacity`.
    - Actions: the units to order, up to `most_order`. They arrive at once, as far as they fit.
    - Rewards: `price` per unit sold, less `unit_cost` per unit delivered, `order_cost` per delivery
      and `holding_cost` per unit left overnight.
    - Noise: one draw per day, the demand, is shared by all states and actions.

    Args:
        capacity: The most units in stock.
        most_order: The most units in one order.
        mean_demand: The mean of a day's Poisson demand.
        price: What a unit sells for.
        unit_cost: The cost of a unit delivered.
        order_cost: The cost of a delivery.
        holding_cost: The cost of a unit left overnight.
        horizon: The days in an episode, or `math.inf`.
    """
    capacity = checks.integer("capacity", capacity, 1)
    most_order = checks.integer("most_order", most_order, 1)
    mean = checks.number("mean_demand", mean_demand, 1e-9)
    check_size(capacity + 1, most_order + 1, capacity + 1)
    # Any demand of `capacity` or more empties the shelf, so those are one outcome.
    probs = [math.exp(d * math.log(mean) - mean - math.lgamma(d + 1)) for d in range(capacity)]
    probs.append(max(0.0, 1 - sum(probs)))

    stock, order, demand = np.indices((capacity + 1, most_order + 1, capacity + 1))
    delivered = np.minimum(order, capacity - stock)
    sold = np.minimum(stock + delivered, demand)
    left = stock + delivered - sold
    profit = (
        checks.number("price", price) * sold
        - checks.number("unit_cost", unit_cost) * delivered
        - np.where(delivered > 0, checks.number("order_cost", order_cost), 0.0)
        - checks.number("holding_cost", holding_cost) * left
    )
    return TabularMDP(
        np.broadcast_to(probs, left.shape),
        left,
        profit,
        horizon,
        groups="step",
        state_names=[f"stock {units}" for units in range(capacity + 1)],
        action_names=[f"order {units}" for units in range(most_order + 1)],
    )
