"""A user's step function, with its states and actions, as tables."""
