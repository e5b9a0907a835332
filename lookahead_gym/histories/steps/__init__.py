"""Stage 4: rows are combined into the steps of a calendar, filled, and cut into episodes."""
