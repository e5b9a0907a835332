import itertools
import math

from lookahead_gym._base import checks
from lookahead_gym.model.problem import Problem, StockScene
from lookahead_gym.problems.operations.sizing import building, mark_sized_for
from lookahead_gym.systems.system import System

SPARE = 0  # units added to the range


def perishables(
    lookahead: int, life: int = 2, mean_demand: float = 5, horizon: float = math.inf
) -> Problem:
    """Stock goods that spoil, as in Hendrix and others (2019).

    - States: the units that can be sold for one more period, for two, and so on up to `life`.
    - Actions: the units to order, which arrive for the next period.
    - Rewards: 1 per unit sold, the oldest first, less 0.5 per unit ordered.
    - Noise: one draw per period, a Poisson demand, which is lost if unmet.
    - Ranges: an order can be as large as a good policy needs at this lookahead.

    Args:
        lookahead: The environment's ℓ.
        life: The periods for which a unit can be sold.
        mean_demand: The mean of a period's demand.
        horizon: The periods in an episode, or `math.inf` for the average reward.
    """
    from scipy import stats

    life = checks.integer("life", life, 1, 20)
    mean = checks.number("mean_demand", mean_demand, 1e-6, 1e4)
    distribution = stats.poisson(mean)
    top = int(distribution.isf(1e-6)) + 1 + SPARE
    # Unless its first day's demand is known, a unit is worth ordering only if it is likely to sell.
    most = top if lookahead > 1 else min(top, math.ceil(mean * life) + SPARE)

    def period(stock: tuple[int, ...], order: int, demand: int) -> tuple[tuple[int, ...], float]:
        unmet = max(demand - stock[0], 0)
        after = stock
        for units in stock[1:]:
            after = (*after[1:], max(units - unmet, 0))
            unmet = max(unmet - units, 0)
        return (*after[1:], order), demand - unmet - 0.5 * order

    with building((most + 1) ** (life + 1), top + 1, smaller="life or mean_demand"):
        probs = dict(enumerate(distribution.pmf(range(top)))) | {top: distribution.sf(top - 1)}
        orders = range(most + 1)
        states = list(itertools.product(orders, repeat=life))
        mdp = System(period, states, orders).mdp(probs, horizon)
    if most < top:
        mark_sized_for(mdp, 1)
    return Problem(mdp, StockScene(list(map(sum, states)), orders, [x for x in probs if probs[x]]))
