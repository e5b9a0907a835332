"""The parts of `FittedSearch`: its record, its network, and the episodes that it imagines."""
