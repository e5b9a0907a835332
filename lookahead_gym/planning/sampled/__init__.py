"""Expectations from samples, by one backward sweep, with their standard errors."""
