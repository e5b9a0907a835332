"""Finding code by name: our environments and agents, and a user's own modules."""
