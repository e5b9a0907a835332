"""Series of demand, flow, load or prices, from files, frames and arrays."""
