"""From a rule and a history to today's action."""
