"""Foundations that know nothing of MDPs: checks, limits, storage, kernels and threads."""
