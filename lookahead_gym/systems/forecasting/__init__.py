"""What the inputs known so far say of those to come."""
