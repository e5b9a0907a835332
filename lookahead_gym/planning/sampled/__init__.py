"""The same expectations from samples, by one backward sweep, with their errors."""
