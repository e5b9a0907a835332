"""What the learners that keep sampled windows share."""
