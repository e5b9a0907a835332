"""Stage 2: the columns of times, inputs and forecasts are found, and become `Rows`."""
