"""Lookahead for any Gymnasium environment, by stepping branches of it."""
