"""Benchmarks: describe a `Study`, `run` it, and write its `report`."""

from lookahead_gym.bench.claims import reproduce
from lookahead_gym.bench.forecasts import Worth, worth
from lookahead_gym.bench.reporting.page import report
from lookahead_gym.bench.runner import Results, run
from lookahead_gym.bench.running.regret import RegretMeter
from lookahead_gym.bench.running.study import Study

__all__ = ["RegretMeter", "Results", "Study", "Worth", "report", "reproduce", "run", "worth"]
