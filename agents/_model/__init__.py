"""How `ModelLearner` estimates a model: its counts, the structure found in them, and the tables."""
