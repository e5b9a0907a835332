"""Policies with a rolling window: the exact optimum, bounds on it, hedged MPC and rollout."""
