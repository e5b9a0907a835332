"""The classics of inventory theory, each a `System` with an infinite horizon."""
