"""Electricity prices: reading a history, and fitting a model of a day to it."""
