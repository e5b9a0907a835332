"""Intervals, printed tables and the style of charts."""
