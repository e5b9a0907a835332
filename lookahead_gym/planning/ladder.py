"""The value of each kind of policy in one problem, from no lookahead to perfect foresight."""

from contextlib import suppress
from typing import Any

from lookahead_gym._base.limits import TooLargeError
from lookahead_gym.model.mdp import TabularMDP, changed, objective_of, tables_of
from lookahead_gym.model.outcomes import COUPLINGS
from lookahead_gym.planning import planners
from lookahead_gym.planning.foresight import clairvoyant
from lookahead_gym.planning.results import Estimate, Plan
from lookahead_gym.planning.rolling.bounds import WORK, bounds_within
from lookahead_gym.planning.rolling.optimum import QUICK, RollingOptimum

RUNGS = {
    "markov": "no lookahead",
    "fixed_batching": "best fixed batching",
    "adaptive_batching": "adaptive batching",
    "optimal_rolling": "optimal rolling",
    "rolling_lower": "optimal rolling, at least",
    "rolling_upper": "optimal rolling, at most",
    "clairvoyant": "clairvoyant",
}


def ladder(
    mdp: TabularMDP, lookahead: int, cost: float, **options: Any
) -> tuple[dict[str, dict[str, Any]], Plan]:
    """Each kind of policy's value, standard error and exactness, and the adaptive batching plan.

    Only the batching policies pay `cost`. If the rolling optimum is too large to compute, bounds
    take its place, with a tenth of the effort of `rolling_bounds`. Partial windows get only an
    upper bound, which is that of whole windows. The clairvoyant value is left out for an infinite
    horizon, and for a model that was sized for a short lookahead.
    """
    adaptive = planners.adaptive_batching(mdp, lookahead, cost, **options)
    # If adaptive batching was too large to enumerate, so is any policy that sees as far.
    far = options if adaptive.exact else options | {"method": "sample"}
    longest = min(lookahead, mdp.horizon)
    fixed = {
        B: _summary(planners.fixed_batching(mdp, B, cost, **(far if longest == B else options)))
        for B in range(1, longest + 1)
    }
    batch = max(fixed, key=lambda batch: round(fixed[batch]["value"], 12))
    rungs = {
        "markov": _summary(planners.markov(mdp)),
        "fixed_batching": fixed[batch] | {"batch": batch},
        "adaptive_batching": _summary(adaptive),
    }
    try:
        optimum = RollingOptimum(mdp, lookahead, QUICK).value
        rungs["optimal_rolling"] = _summary(Estimate(optimum, 0.0, True))
    except TooLargeError:
        with suppress(TooLargeError):
            seed = options.get("seed", 0)
            progress = options.get("progress", False)
            bounds = bounds_within(WORK / 10, mdp, lookahead, None, seed, progress)
            rungs["rolling_lower"] = _summary(bounds.lower)
            rungs["rolling_upper"] = _summary(bounds.upper)
    if "reveals" in options:
        rungs.pop("rolling_lower", None)
        if "optimal_rolling" in rungs:
            rungs["rolling_upper"] = rungs.pop("optimal_rolling")
    elif objective_of(mdp).is_finite and tables_of(mdp).sized_for is None:
        rungs["clairvoyant"] = _summary(clairvoyant(mdp, **far))
    return rungs, adaptive


def under_each_coupling(
    mdp: TabularMDP, lookahead: int, cost: float, **options: Any
) -> dict[str, dict[str, Any]]:
    """Adaptive batching's value, were the noise shared in each of the three usual ways."""
    return {
        coupling: _summary(
            planners.adaptive_batching(changed(mdp, groups=coupling), lookahead, cost, **options)
        )
        for coupling in COUPLINGS
    }


def _summary(estimate: Estimate) -> dict[str, Any]:
    return {"value": estimate.value, "stderr": estimate.stderr, "exact": estimate.exact}
