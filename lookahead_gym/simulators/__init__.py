"""Lookahead for any Gymnasium environment, by stepping copies of it."""
