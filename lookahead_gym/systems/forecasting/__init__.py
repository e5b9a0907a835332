"""Forecasting the exogenous inputs, and making scenarios from the forecasts' past errors."""
