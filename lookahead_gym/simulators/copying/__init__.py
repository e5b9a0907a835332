"""Copying an environment, many times as quickly as `copy.deepcopy`, and more faithfully."""
