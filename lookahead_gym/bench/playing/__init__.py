"""Playing an agent on a seed's sample paths, and counting what it earns."""
