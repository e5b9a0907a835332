"""How `ModelLearner` gets a model: what it counts, the structure in that, and the tables."""
