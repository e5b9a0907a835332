"""The tabular model, its objective, its sample paths and the windows that reveal them."""
