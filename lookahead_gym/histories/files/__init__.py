"""Finding the header, the times and the values in a file or a frame as people keep it."""
