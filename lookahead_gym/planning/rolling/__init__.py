"""Policies whose window is always open: the optimum, its bounds, hedging and rollout."""
