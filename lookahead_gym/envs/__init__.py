"""The Gymnasium environments: one copy, or many stepped by one kernel call."""
