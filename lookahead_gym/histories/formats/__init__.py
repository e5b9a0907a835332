"""Stage 1: a file or a frame, as people keep it, becomes a `Table` of named columns."""
