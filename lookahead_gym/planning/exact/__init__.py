"""Exact expectations over one move, one visible step or a whole batch."""
