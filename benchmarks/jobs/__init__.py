"""Four operations on real histories, each beside what a practitioner would run."""
