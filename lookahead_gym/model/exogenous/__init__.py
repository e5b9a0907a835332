"""`ExogenousMDP`, the checks on what a user's gives, and the spaces of its environment."""
