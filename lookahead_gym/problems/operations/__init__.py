"""The classics of operations research, each a `System` with no end."""
