"""Systems with a known step function and exogenous inputs: their models, forecasts and control."""
