"""A user's step function with its states and actions, and the tables of its outcomes."""
