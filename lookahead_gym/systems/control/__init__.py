"""Scenario-based MPC: from a step function and a history of its inputs to an action."""
