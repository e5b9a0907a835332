"""The tabular model, the worlds drawn from it, and windows onto those worlds."""
