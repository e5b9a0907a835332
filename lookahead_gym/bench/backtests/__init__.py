"""Back-tests: a controller and the user's baselines, played through held-out data."""
