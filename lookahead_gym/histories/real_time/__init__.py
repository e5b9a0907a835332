"""Stage 3: each row gets its instant, across changes of the clocks, and they are sorted."""
