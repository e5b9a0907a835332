"""What the learners that keep frontiers share: their store, and the bookkeeping round it."""
