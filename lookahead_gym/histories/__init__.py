"""Series of demand, flow, load or prices, from files, frames and arrays.

`reader.py` takes a series through the stages `formats`, `parsing`, `real_time` and `steps`.
"""
