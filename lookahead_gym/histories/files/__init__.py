"""Finding the header, the times and the values in a file as people keep it."""
