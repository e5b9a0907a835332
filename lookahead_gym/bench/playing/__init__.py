"""Playing an agent on a seed's worlds, and counting what it earns."""
