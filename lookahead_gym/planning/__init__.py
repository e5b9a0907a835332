"""Optimal values and policies of a known model, from no lookahead up to perfect foresight."""

from lookahead_gym.planning.competitive import competitive_ratio
from lookahead_gym.planning.foresight import clairvoyant
from lookahead_gym.planning.planners import adaptive_batching, fixed_batching, markov
from lookahead_gym.planning.results import Bounds, Estimate, Plan
from lookahead_gym.planning.rolling.bounds import rolling_bounds
from lookahead_gym.planning.rolling.optimum import optimal_rolling

__all__ = [
    "Bounds",
    "Estimate",
    "Plan",
    "adaptive_batching",
    "clairvoyant",
    "competitive_ratio",
    "fixed_batching",
    "markov",
    "optimal_rolling",
    "rolling_bounds",
]
