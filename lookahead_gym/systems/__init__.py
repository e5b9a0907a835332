"""A known rule driven by an outside input: its tables, its history, and decisions from both."""
