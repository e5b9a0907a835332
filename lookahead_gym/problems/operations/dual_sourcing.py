import itertools
import math

from lookahead_gym._base import checks
from lookahead_gym.model.problem import Problem, StockScene
from lookahead_gym.problems.operations.sizing import building, mark_sized_for
from lookahead_gym.systems.system import System

SPARE = 0  # units added to each range
_HOLDING = 5


def dual_sourcing(
    lookahead: int,
    lead_time: int = 2,
    express_cost: float = 10,
    penalty: float = 95,
    most_demand: int = 4,
    horizon: float = math.inf,
    discount: float | None = None,
) -> Problem:
    """Buy from a slow supplier and an expensive one, as in Böttcher, Asikis and Fragkos (2023).

    - States: the units in stock, or below 0 those owed, and then the regular orders on their way.
    - Actions: a pair of orders. The regular one is free and can be sold `lead_time` periods later.
      The express one arrives at once.
    - Rewards: −`express_cost` per express unit; and at the period's end, −5 per unit held and
      −`penalty` per unit owed.
    - Noise: one draw per period, the demand, uniform on 0 to `most_demand`. Customers wait.
    - Ranges: they hold all that a good policy needs. Stock beyond them is written off, at a cost
      that no policy would choose.

    Args:
        lookahead: The environment's ℓ.
        lead_time: The periods until a regular order can be sold.
        express_cost: The cost of an express unit.
        penalty: The cost of owing a unit for a period.
        most_demand: The largest demand in a period.
        horizon: The periods in an episode, or `math.inf` for the average reward.
        discount: The discount per period. By default there is none.
    """
    lead_time = checks.integer("lead_time", lead_time, 1, 20)
    top = checks.integer("most_demand", most_demand, 1)
    express = checks.number("express_cost", express_cost, 0)
    penalty = checks.number("penalty", penalty, 0)
    # What is foreseen in the lead time may all be ordered at once.
    most = top + (1 if lookahead > 1 else 0) + SPARE
    most_regular = most
    discount = 1.0 if discount is None else checks.number("discount", discount, 0, 1)
    if checks.horizon(horizon) < math.inf or discount < 1:  # the first order then counts too
        most_regular = max(most, _first_order(lead_time, express, penalty, top, most) + SPARE)
    reach = top * (lead_time + 1) + SPARE
    write_off = express + (penalty + _HOLDING) * (lead_time + reach)

    def period(
        stock: tuple[int, ...], orders: tuple[int, int], demand: int
    ) -> tuple[tuple[int, ...], float]:
        left = stock[0] + orders[1] - demand
        coming = (*stock[1:], orders[0])
        net = min(max(left + coming[0], -reach), reach)
        cost = express * orders[1] + max(_HOLDING * left, -penalty * left)
        return (net, *coming[1:]), -cost - write_off * abs(left + coming[0] - net)

    shape = 2 * reach + 1, (most_regular + 1) ** lead_time, most + 1, top + 1
    with building(*shape, smaller="lead_time or most_demand"):
        regular = range(most_regular + 1)
        demands = range(top + 1)
        states = list(itertools.product(range(-reach, reach + 1), *[regular] * (lead_time - 1)))
        actions = list(itertools.product(regular, range(most + 1)))
        system = System(period, states, actions, initial=(0,) * lead_time)
        mdp = system.mdp(dict.fromkeys(demands, 1 / len(demands)), horizon, discount=discount)
    if lookahead == 1:
        mark_sized_for(mdp, 1)
    scene = StockScene([stock[0] for stock in states], list(map(sum, actions)), demands)
    return Problem(mdp, scene)


def _first_order(lead_time: int, express: float, penalty: float, top: int, usual: int) -> int:
    """A bound on the regular order that fills an empty pipeline: `usual`, if that is enough.

    Where express orders cost less than a period's penalty, they keep the stock up to a newsvendor's
    level. The regular order then adds at most the rest of a newsvendor's stock for two periods.
    Otherwise it must also clear the debts of as many periods as are cheaper than an express order.
    """
    if express < penalty:
        kept = math.ceil((top + 1) * (penalty - express) / (penalty + _HOLDING)) - 1
        # Of the (top + 1)² pairs of demands, n·(n + 1)/2 add up to more than 2·top − n.
        n = max(2 * top - kept - usual, 0)
        if n * (n + 1) / 2 <= (top + 1) ** 2 * _HOLDING / (penalty + _HOLDING):
            return usual
    periods_owed = min(lead_time, express // penalty + 1) if penalty else lead_time
    return top * (int(periods_owed) + 1)
