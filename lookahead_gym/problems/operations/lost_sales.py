import itertools
import math

from lookahead_gym._base import checks, limits
from lookahead_gym.model.problem import Problem, StockScene
from lookahead_gym.problems.operations.sizing import building, mark_sized_for, whole_quantile
from lookahead_gym.systems.system import System

SPARE = 0  # units added to each range


def lost_sales(
    lookahead: int,
    lead_time: int = 2,
    penalty: float = 4,
    mean_demand: float = 5,
    demand: str = "poisson",
    order_cost: float = 0,
    horizon: float = math.inf,
) -> Problem:
    """Order ahead for a shelf whose unmet demand is lost, as in Zipkin (2008).

    - States: the units on the shelf, and then the orders on their way, the soonest first.
    - Actions: the units to order. They can be sold `lead_time` periods later.
    - Rewards: −1 per unit left after the demand, −`penalty` per sale lost, −`order_cost` per order.
    - Noise: one draw per period, the demand: `"poisson"`, or `"geometric"` on 0, 1, 2, ….
    - Ranges: they hold all that a good policy needs at this lookahead. A unit that finds no room is
      lost, and charged as if it had been held until the whole shelf was sold.

    Args:
        lookahead: The environment's ℓ.
        lead_time: The periods until an order can be sold.
        penalty: The cost of a sale lost.
        mean_demand: The mean of a period's demand.
        demand: Its distribution, `"poisson"` or `"geometric"`.
        order_cost: The fixed cost of an order.
        horizon: The periods in an episode, or `math.inf` for the average reward.
    """
    from scipy import stats

    lead_time = checks.integer("lead_time", lead_time, 1, 20)
    penalty = checks.number("penalty", penalty, 0)
    mean = checks.number("mean_demand", mean_demand, 1e-6, 1e4)
    fixed = checks.number("order_cost", order_cost, 0, limits.MOST_REWARD)
    is_poisson = checks.choice("demand", demand, ("poisson", "geometric")) == "poisson"
    one, lead = (
        stats.poisson(n * mean) if is_poisson else stats.nbinom(n, 1 / (1 + mean))
        for n in (1, lead_time + 1)
    )

    # Morton's bounds: no more than a newsvendor would stock. A fixed cost adds a batch to them.
    batch = SPARE + math.ceil(1.5 * math.sqrt(2 * fixed * mean))
    most, room = (
        max(whole_quantile(each.ppf(penalty / (penalty + 1)), penalty), 1) + batch
        for each in (one, lead)
    )
    if lookahead > lead_time:  # the demand that an order will meet is then known
        unmet = 1e-5 / (1 + penalty * (1 if is_poisson else mean / 4))
        most = whole_quantile(one.isf(unmet), penalty) + 1 + batch
        room = most + batch

    def period(stock: tuple[int, ...], order: int, sales: float) -> tuple[tuple[float, ...], float]:
        left = max(stock[0] - sales, 0)
        coming = (*stock[1:], order)
        shelf = min(left + coming[0], room)
        cost = left + penalty * max(sales - stock[0], 0) + (fixed if order else 0.0)
        return (shelf, *coming[1:]), -cost - (left + coming[0] - shelf) * (1 + room / mean)

    smaller = "mean_demand, lead_time, order_cost or penalty"
    if lookahead > lead_time:
        smaller += f", or lookahead={lead_time}"
    with building(room + 1, (most + 1) ** lead_time, room + 1, smaller=smaller):
        # Any demand that would empty a full shelf is one outcome, at its mean.
        top = min(room, int(one.isf(1e-12)) + 1)
        distribution: dict[float, float] = dict(enumerate(one.pmf(range(top)).tolist()))
        beyond = float(sum(one.sf(range(top, top + int(40 * mean) + 40))) / one.sf(top - 1))
        distribution[top + beyond if top == room else float(top)] = one.sf(top - 1)
        orders = range(most + 1)
        states = list(itertools.product(range(room + 1), *[orders] * (lead_time - 1)))
        mdp = System(period, states, orders).mdp(distribution, horizon)
    if lookahead <= lead_time:
        mark_sized_for(mdp, lead_time)
    demands = [each for each in distribution if distribution[each]]
    return Problem(mdp, StockScene([stock[0] for stock in states], orders, demands))
