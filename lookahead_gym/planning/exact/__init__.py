"""Exact expectations over one step without lookahead, one visible step, or a whole batch."""
