import math

from lookahead_gym._base import checks, limits
from lookahead_gym.model.problem import Problem, StockScene
from lookahead_gym.problems.operations.sizing import building, mark_sized_for, whole_quantile
from lookahead_gym.systems.system import System

SPARE = 0  # units added to each range


def backorders(
    lookahead: int,
    mean_demand: float = 10,
    order_cost: float = 64,
    penalty: float = 9,
    horizon: float = math.inf,
    discount: float | None = None,
) -> Problem:
    """Order in batches for customers who wait, as in Zheng and Federgruen (1991).

    Without lookahead the best policy is an (s, S) rule.

    - States: the units in stock, or below 0 those owed. It starts at 0.
    - Actions: the units to order, which arrive at once.
    - Rewards: −`order_cost` per order; and at the period's end, −1 per unit held and −`penalty` per
      unit owed.
    - Noise: one draw per period, a Poisson demand.
    - Ranges: they hold all that a good policy needs at this lookahead. An order that would leave
      them is not allowed.

    Args:
        lookahead: The environment's ℓ.
        mean_demand: The mean of a period's demand.
        order_cost: The fixed cost of an order.
        penalty: The cost of owing a unit for a period.
        horizon: The periods in an episode, or `math.inf` for the average reward.
        discount: The discount per period. By default there is none.
    """
    from scipy import stats

    mean = checks.number("mean_demand", mean_demand, 1e-6, 1e4)
    fixed = checks.number("order_cost", order_cost, 0, limits.MOST_REWARD)
    penalty = checks.number("penalty", penalty, 1e-3)
    distribution = stats.poisson(mean)
    low = int(distribution.ppf(1e-8))
    top = whole_quantile(distribution.isf(1e-7 / (1 + penalty)), penalty) + 1
    horizon = checks.horizon(horizon)
    discount = 1.0 if discount is None else checks.number("discount", discount, 0, 1)
    batch = math.sqrt(2 * fixed * mean * (1 + 1 / penalty))
    # In the long run it does not pay to owe much more than a batch. A discount makes it pay to put
    # an order off, and near a horizon it may never be placed.
    owed = max(1.5 * batch, fixed * (1 - discount) / penalty + batch)
    if horizon < math.inf:
        owed = max(owed, horizon * top)
    least = -math.ceil(min(owed, fixed / penalty)) - 1 - SPARE  # beyond which an order costs less
    # Seeing demand beyond this period's makes larger batches worthwhile.
    foreseen = min(math.sqrt(fixed * mean), 2 * mean**0.5) if lookahead > 1 else 0
    most = top + math.ceil(1.3 * batch + foreseen) + SPARE

    def period(stock: int, order: int, demand: int) -> tuple[int, float] | None:
        if not least <= stock + order <= most:
            return None
        left = stock + order - demand
        return left, -max(left, -penalty * left) - (fixed if order else 0.0)

    span = most - least + top + 1
    smaller = "mean_demand or order_cost, or a penalty nearer to 1"
    with building(span - low, span, top - low + 1, smaller=smaller):
        probs = dict(zip(range(low, top + 1), distribution.pmf(range(low, top + 1)), strict=True))
        probs[low] = distribution.cdf(low)
        probs[top] = distribution.sf(top - 1)
        states = range(least - top, most - low + 1)
        orders = range(span)
        mdp = System(period, states, orders, initial=0).mdp(probs, horizon, discount=discount)
    if lookahead == 1 and fixed:
        mark_sized_for(mdp, 1)
    return Problem(mdp, StockScene(states, orders, list(probs)))
